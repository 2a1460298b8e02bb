#include "common/range_coder.h"
#include "quad_model.h"

#define LONGEST_ODDS (7 * NAT)

QuadTables quad_tables;

/* Only products and quotients, which every processor rounds alike; exp() is not as sure. */
static void build_chances(uint16_t *even)
{
    double odds = 1.0;
    for (int i = 0; i <= ODDS_STEPS / 2; i++) {
        uint16_t unlikely = (uint16_t)(CHANCE_ONE / (1.0 + odds) + 0.5);
        if (i < ODDS_STEPS / 2) even[i] = unlikely;
        even[-i] = (uint16_t)(CHANCE_ONE - unlikely);
        if (i < LONGEST_ODDS >> ODDS_SHIFT) odds *= 1.0157477085866857; /* e^(1/64) */
    }
}

/* In a block of 2^`depth` quads each way. Returns 0 outside it. */
static int quad_at(int depth, int orientation, int y, int x)
{
    int quad = orientation;
    if (y < 0 || x < 0 || (y | x) >> depth) return 0;
    while (depth--) quad = 4 * quad + 2 * (y >> depth & 1) + (x >> depth & 1);
    return quad;
}

static void build_place(int depth, int orientation, int y, int x)
{
    int quad = quad_at(depth, orientation, y, x);
    int left = quad_at(depth, orientation, y, x - 1), right = quad_at(depth, orientation, y, x + 1);
    int up = quad_at(depth, orientation, y - 1, x), down = quad_at(depth, orientation, y + 1, x);
#define TO(other) (int8_t)((other) - quad)
    QuadPlace place = {TO(left),
                       TO(right),
                       TO(up),
                       TO(down),
                       .parent = TO(quad / 4),
                       .left_mask = left ? 0xCC : 0,
                       .right_mask = right ? 0x33 : 0,
                       .up_mask = up ? 0xF0 : 0,
                       .down_mask = down ? 0x0F : 0,
                       .edge_row = (uint16_t)(256 * (orientation - 1)),
                       .parent_row = (uint16_t)(256 * (quad % 4))};
    for (int i = 0; i < 2; i++)
        place.cousins[i] = TO(quad_at(depth, (orientation + i) % 3 + 1, y, x));
    if (quad) quad_tables.places[quad] = place;
    for (int member = 0; member < 4; member++) {
        int beside = member & 1 ? right : left, over = member & 2 ? down : up;
        quad_tables.member_places[4 * quad + member] =
            (MemberPlace){TO(beside),
                          TO(over),
                          (uint8_t)(beside ? 3 << 2 * (member ^ 1) : 0),
                          (uint8_t)(over ? 3 << 2 * (member ^ 2) : 0),
                          (uint16_t)(256 * member),
                          (uint8_t)(orientation * SIGN_SUMS + SIGN_SUMS / 2),
                          (uint8_t)(2 * member)};
    }
#undef TO
}

static void build_byte(int byte)
{
    static const int MASSES[4] = {0, 1, 2, 4}, SIGNS[4] = {0, 1, -1, 0};
    static const uint8_t ACTIVITY[17] = {0, 1, 2, 3, 4, 5, 6, 7, 7, 8, 8, 9, 9, 10, 10, 10, 11};
    int mass = 0;
    for (int member = 0; member < 4; member++) {
        int age = byte >> 2 * member & 3;
        mass += MASSES[age];
        quad_tables.pattern_of[byte] |= age ? 8 >> member : 0;
        quad_tables.sign_sums[member][byte] =
            (int8_t)(SIGNS[byte >> 2 * (member ^ 1) & 3] + 5 * SIGNS[byte >> 2 * (member ^ 2) & 3]);
    }
    quad_tables.activity_of[byte] = ACTIVITY[mass];
}

static void build_pattern(int pattern)
{
    for (uint32_t member = 0; member < 4; member++) {
        int node = (16 + pattern) >> (4 - member);
        quad_tables.visited[pattern][node] = -1;
        if (pattern & 8 >> member) {
            quad_tables.ruled_out[pattern] |= (Four)(uint16_t)(-16 * NAT) << 16 * member;
            quad_tables.members[pattern][quad_tables.counts[pattern]++] = member;
            quad_tables.ages[pattern] |= 1 << 2 * member;
        } else {
            quad_tables.missed[pattern][node] = INT16_MIN;
        }
    }
}

__attribute__((constructor)) static void build_tables(void)
{
    build_chances(quad_tables.zero_chances + ODDS_STEPS / 2);
    for (int depth = 0; depth < SPIHT_MAX_LEVELS - 1; depth++)
        for (int orientation = 1; orientation < 4; orientation++)
            for (int i = 0, side = 1 << depth; i < side * side; i++)
                build_place(depth, orientation, i / side, i % side);
    build_place(0, 0, 0, 0);
    for (int byte = 0; byte < 256; byte++) build_byte(byte);
    for (int pattern = 0; pattern < 16; pattern++) build_pattern(pattern);
}
