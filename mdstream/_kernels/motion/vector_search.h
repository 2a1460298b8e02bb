/* Finds the best vector for one block and one reference, alone or with a partner. A descent keeps
 * to half samples, which take half the work, until its last step. */
#include "trials.h"

#define WHOLE_ROUNDS 6
#define HALF_ROUNDS 2
#define FIRST_HALF_ROUNDS 3 /* most starts are near, and come to rest within these */
/* Of a descent and a partner's, in quarter samples. The margin has room for it. */
#define MOST_TRAVEL (4 * WHOLE_ROUNDS + 2 * (FIRST_HALF_ROUNDS + HALF_ROUNDS) + 6)
#define COARSE_ERROR 4 /* a coarse vector is no better than this */

typedef struct {
    const Field *field;
    const Pyramid *picture, *references;
    const Vector *const *coarse;
    SearchSettings settings;
    Phases phases;
} Search;

typedef struct {
    const Search *search;
    MatchBlock match;
    const Matcher *matcher;
    int top, left;
    int least_x, most_x, least_y, most_y; /* beyond these, a vector sees the same */
    const uint8_t *origins[2];            /* its own place in each reference */
    Prediction prediction;
    Vector tried[6][2]; /* the merges and the three modes */
    Cell best;
    int tried_count, cost;
} Block;

ALWAYS_INLINE int price(const Search *search, int quarter_bits)
{
    return quarter_bits * search->settings.bit_cost >> 6;
}

ALWAYS_INLINE int vector_bits(Vector actual, Vector expected)
{
    return DIFFERENCE_BITS[actual.x - expected.x] + DIFFERENCE_BITS[actual.y - expected.y];
}

ALWAYS_INLINE Vector within_reach(const Block *block, Vector to)
{
    return (Vector){(int16_t)smaller(larger(to.x, block->least_x), block->most_x),
                    (int16_t)smaller(larger(to.y, block->least_y), block->most_y)};
}

ALWAYS_INLINE void find_clamped_planes(const Block *block, int side, Vector to,
                                       const uint8_t **planes)
{
    to = within_reach(block, to);
    find_planes(&block->search->phases, block->origins[side], to.x, to.y, planes);
}

ALWAYS_INLINE ptrdiff_t trial_step(const Block *block)
{
    return block->match.stride * (block->match.height >> block->matcher->rows_log);
}

ALWAYS_INLINE Matching matching_for(const Block *block, int side, const Piece *wanted, int halves,
                                    Vector expected)
{
    return (Matching){wanted,
                      &block->search->phases,
                      block->origins[side],
                      DIFFERENCE_BITS - expected.x,
                      DIFFERENCE_BITS - expected.y,
                      trial_step(block),
                      halves * (block->match.height >> block->matcher->rows_log),
                      block->search->settings.bit_cost};
}

ALWAYS_INLINE Trial try_vector(const Block *block, const Matching *matching, Vector to)
{
    to = within_reach(block, to);
    return block->matcher->at_quarter(matching, to.x, to.y);
}

/* Moves by `step` while that helps. Returns whether it came to rest. Of the last neighbours that it
 * tried, `leans` has the better one across, and the better one down. */
ALWAYS_INLINE int walk(TrialAt *trial, const Matching *matching, Trial *best, int step, int rounds,
                       Trial leans[2])
{
    do {
        ptrdiff_t x = vector_of(*best).x, y = vector_of(*best).y;
        leans[0] = better(trial(matching, x - step, y), trial(matching, x + step, y));
        leans[1] = better(trial(matching, x, y - step), trial(matching, x, y + step));
        Trial next = better(leans[0], leans[1]);
        if (cost_of(next) >= cost_of(*best)) return 1;
        *best = next;
    } while (--rounds);
    return 0;
}

/* `is_rough` says that nobody has refined the start. */
static Trial descend(const Matcher *matcher, const Matching *matching, Trial start, int is_rough)
{
    Trial half = start, leans[2];
    ptrdiff_t x = vector_of(start).x, y = vector_of(start).y;
    if ((x | y) & 1) { /* towards the even values that are cheaper to code */
        x += matching->bits_x[x + 1] < matching->bits_x[x - 1];
        y += matching->bits_y[y + 1] < matching->bits_y[y - 1];
        half = matcher->at_half(matching, x & ~1, y & ~1);
    }
    if (is_rough || !walk(matcher->at_half, matching, &half, 2, FIRST_HALF_ROUNDS, leans)) {
        walk(matcher->at_half, matching, &half, 4, WHOLE_ROUNDS, leans);
        walk(matcher->at_half, matching, &half, 2, HALF_ROUNDS, leans);
    }
    Vector centre = vector_of(half);
    x = (centre.x + vector_of(leans[0]).x) >> 1, y = (centre.y + vector_of(leans[1]).y) >> 1;
    Trial quarter = better(matcher->at_quarter(matching, x, centre.y),
                           matcher->at_quarter(matching, centre.x, y));
    if (cost_of(quarter) < cost_of(half))
        quarter = better(quarter, matcher->at_quarter(matching, x, y));
    return better(start, better(half, quarter));
}

/* The best of what the neighbours and the parent suggest. */
ALWAYS_INLINE Trial try_inherited(const Block *block, const Matching *matching, int side,
                                  const Cell *parent)
{
    const Prediction *prediction = &block->prediction;
    Vector expected = prediction->expected[side],
           starts[5] = {expected, expected, expected, expected};
    size_t count = 1;
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        const Cell *from =
            i == 3 && parent ? parent : &prediction->merges[i < prediction->merge_count ? i : 0];
        int is_new = 1;
        for (int j = 0; j <= i; j++) is_new &= !same_vector(from->to[side], starts[j]);
        starts[count] = from->to[side], count += is_new;
    }
    Trial best = NO_TRIAL;
    for (size_t i = 0; i < count; i++) best = better(best, try_vector(block, matching, starts[i]));
    return best;
}

ALWAYS_INLINE int is_near(Vector a, Vector b)
{
    return ((unsigned)(a.x - b.x + COARSE_ERROR) <= 2u * COARSE_ERROR) &
           ((unsigned)(a.y - b.y + COARSE_ERROR) <= 2u * COARSE_ERROR);
}

/* The coarse search's vector in the middle of each quarter of a block, where it is news. */
ALWAYS_INLINE Trial try_coarse(const Block *block, const Matching *matching, int side, Trial best)
{
    unsigned height = (unsigned)block->match.height, width = (unsigned)block->match.width;
    size_t columns = (size_t)block->search->field->columns / 2;
    Vector before = block->prediction.expected[side];
    for (unsigned i = 0, count = width > 16 || height > 16 ? 4 : 1; i < count; i++) {
        unsigned y = block->top + height * (1 + i / 2 * 2) / 4,
                 x = block->left + width * (1 + i % 2 * 2) / 4;
        Vector to = block->search->coarse[side][y / 16 * columns + x / 16];
        if (!(is_near(to, vector_of(best)) | is_near(to, before)))
            best = better(best, try_vector(block, matching, before = to));
    }
    return best;
}

/* Gives each reference that may be used its best vector alone. */
ALWAYS_INLINE void search_alone(const Block *block, const Piece *own, const Cell *parent,
                                Trial bests[2])
{
    int sides = block->search->settings.sides, is_rough[2];
    Matching matchings[2];
    bests[0] = bests[1] = NO_TRIAL;
    for (int side = sides == MODE_SECOND; side <= (sides != MODE_FIRST); side++) {
        matchings[side] = matching_for(block, side, own, 2, block->prediction.expected[side]);
        Trial inherited = try_inherited(block, &matchings[side], side, parent);
        bests[side] = try_coarse(block, &matchings[side], side, inherited);
        is_rough[side] = bests[side] != inherited;
    }
    int lead = bests[1] < bests[0];
    bests[lead] = descend(block->matcher, &matchings[lead], bests[lead], is_rough[lead]);
    if (sides == MODE_BOTH && cost_of(bests[!lead]) / 2 <= cost_of(bests[lead]))
        bests[!lead] = descend(block->matcher, &matchings[!lead], bests[!lead], is_rough[!lead]);
}

/* Moves one vector of a pair to suit the other, if they come near a rival. Returns their cost. */
ALWAYS_INLINE int search_with_partner(const Block *block, const Piece *own, int side, Cell *cell,
                                      int rival_cost)
{
    const Search *search = block->search;
    const uint8_t *partner[2];
    Piece wanted[MOST_PIECES];
    find_clamped_planes(block, !side, cell->to[!side], partner);
    block->matcher->mirror(wanted, own, partner, trial_step(block));
    Vector expected = expected_opposite(search->field, &block->prediction, side, cell->to[!side]);
    Matching matching = matching_for(block, side, wanted, 1, expected);
    Vector guess = block->prediction.expected[!side];
    int partner_cost = 2 * price(search, vector_bits(cell->to[!side], guess));
    Trial leans[2], best = try_vector(block, &matching, cell->to[side]);
    if (!same_vector(expected, cell->to[side]))
        best = better(best, try_vector(block, &matching, expected));
    int is_thorough = search->settings.is_thorough;
    if (cost_of(best) + partner_cost < rival_cost + (rival_cost >> (is_thorough ? 3 : 4)))
        walk(block->matcher->at_quarter, &matching, &best, 1, is_thorough ? 3 : 1, leans);
    cell->to[side] = vector_of(best);
    return cost_of(best) + partner_cost;
}
