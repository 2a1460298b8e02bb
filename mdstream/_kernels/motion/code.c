/* Each block codes: whether it splits in four; else whether it copies a candidate, and which;
 * else its mode and how each vector that it uses departs from the expected one.
 */
#include "code.h"

#include <stdlib.h>

#include "common/range_coder.h"

#define ADAPTATION 5
#define REACHES 4 /* how far a frame's references are: 1, 2, 3 to 5, or more frames */
#define SIZES 4
#define MAX_EXPONENT 12

typedef struct {
    uint16_t split[SIZES][3];
    uint16_t merge[SIZES][3], merge_index[3][2];
    uint16_t both, one[2], second;
    uint16_t zero[2][3], exponent[2][MAX_EXPONENT];
} ReachChances;

typedef struct {
    RangeCoder coder;
    ReachChances *chances;
    const Field *field;
    int decoding;
} Walk;

int motion_chance_count(void) { return REACHES * sizeof(ReachChances) / sizeof(uint16_t); }

static int code_flag(Walk *walk, int bit, uint16_t *chance)
{
    return range_code_adaptive(&walk->coder, bit, chance, ADAPTATION, walk->decoding);
}

static int code_difference(Walk *walk, int difference, int is_second, int context)
{
    if (!code_flag(walk, difference != 0, &walk->chances->zero[is_second][context])) return 0;
    unsigned magnitude = (unsigned)abs(difference);
    int exponent = 0;
    while (exponent < MAX_EXPONENT && code_flag(walk, magnitude >> exponent > 1,
                                                &walk->chances->exponent[is_second][exponent]))
        exponent++;
    magnitude = 1u << exponent | range_code_bits(&walk->coder, magnitude, exponent, walk->decoding);
    return range_code_bits(&walk->coder, difference < 0, 1, walk->decoding) ? -(int)magnitude
                                                                            : (int)magnitude;
}

static Vector code_vector(Walk *walk, Vector actual, Vector expected, int is_second)
{
    int x = code_difference(walk, actual.x - expected.x, is_second, 0);
    int y = code_difference(walk, actual.y - expected.y, is_second, 1 + (x != 0));
    return vector(expected.x + x, expected.y + y);
}

static int code_mode(Walk *walk, int mode)
{
    ReachChances *chances = walk->chances;
    int has_two = walk->field->distance[1] != 0;
    if (has_two && code_flag(walk, mode == MODE_BOTH, &chances->both)) return MODE_BOTH;
    if (!code_flag(walk, mode != MODE_NONE, &chances->one[has_two])) return MODE_NONE;
    return has_two && code_flag(walk, mode == MODE_SECOND, &chances->second) ? MODE_SECOND
                                                                             : MODE_FIRST;
}

static Cell code_leaf(Walk *walk, int row, int column, int span, Cell cell)
{
    const Field *field = walk->field;
    Prediction prediction = predict_block(field, row, column, span);
    int last = prediction.merge_count - 1, match = last;
    cell.span = 0;
    while (match >= 0 && memcmp(&prediction.merges[match], &cell, sizeof cell)) match--;
    if (code_flag(walk, match >= 0, &walk->chances->merge[__builtin_ctz(span)][last])) {
        int index = 0;
        while (index < last &&
               code_flag(walk, match > index, &walk->chances->merge_index[last][index]))
            index++;
        return prediction.merges[index];
    }
    cell.mode = (int16_t)code_mode(walk, cell.mode);
    for (int side = 0; side < 2; side++) {
        if (!uses(cell.mode, side)) continue;
        int is_second = side && cell.mode == MODE_BOTH;
        Vector expected = is_second ? expected_opposite(field, &prediction, 1, cell.to[0])
                                    : prediction.expected[side];
        cell.to[side] = code_vector(walk, cell.to[side], expected, is_second);
    }
    return completed(field, &prediction, cell);
}

static void code_block(Walk *walk, int row, int column, int span)
{
    const Field *field = walk->field;
    if (row >= field->rows || column >= field->columns) return;
    Cell cell = *cell_at(field, row, column);
    const Cell *left = left_of(field, row, column), *above = above_of(field, row, column);
    int finer = (left && left->span < span) + (above && above->span < span) +
                (field->hint && field->hint[(size_t)row * field->columns + column].span < span);
    if (span > 1 && code_flag(walk, cell.span < span,
                              &walk->chances->split[__builtin_ctz(span)][smaller(finer, 2)])) {
        for (int i = 0, half = span / 2; i < 4; i++)
            code_block(walk, row + i / 2 * half, column + i % 2 * half, half);
        return;
    }
    cell = code_leaf(walk, row, column, span, cell);
    if (walk->decoding) fill_block(field, row, column, span, cell);
}

static void code_fields(Walk *walk, const Field *fields, int field_count,
                        const int32_t *superblocks, int count, uint16_t *chances)
{
    for (const Field *field = fields; field < fields + field_count; field++) {
        int span = field->span, across = (field->columns + span - 1) / span;
        int reach = abs(field->distance[0]);
        walk->field = field;
        walk->chances = (ReachChances *)chances + (reach > 1) + (reach > 2) + (reach > 5);
        for (int i = 0; i < count; i++) {
            int row = superblocks[i] / across * span, column = superblocks[i] % across * span;
            code_block(walk, row, column, span);
            if (!walk->coder.exhausted) continue;
            if (walk->decoding) fill_block(field, row, column, span, (Cell){.mode = MODE_LOST});
            return;
        }
    }
}

size_t motion_encode(const Field *fields, int field_count, const int32_t *superblocks, int count,
                     uint16_t *chances, uint8_t *bytes, size_t capacity)
{
    Walk walk = {.coder = range_start(bytes, capacity, 0)};
    code_fields(&walk, fields, field_count, superblocks, count, chances);
    return range_finish(&walk.coder);
}

void motion_decode(const Field *fields, int field_count, const int32_t *superblocks, int count,
                   uint16_t *chances, const uint8_t *bytes, size_t size)
{
    Walk walk = {.coder = range_start((uint8_t *)bytes, size, 1), .decoding = 1};
    code_fields(&walk, fields, field_count, superblocks, count, chances);
}

/* Of the hint and the nearest known cell in each direction, the one closest to all the others. */
static Cell guess_block(const Field *field, int row, int column)
{
    static const int STEPS[4][2] = {{0, -1}, {-1, 0}, {0, 1}, {1, 0}};
    const int reach = 2 * MAX_SPAN;
    Cell options[5] = {hinted(field, row, column, 2)};
    int weights[5] = {field->hint ? 256 / reach : 0}, count = 1, best = 0, least = INT32_MAX;
    for (int i = 0; i < 4; i++)
        for (int far = 1; far <= reach; far++) {
            /* The block is two cells each way, and distances are from its edges. */
            int steps = far + (i >= 2), y = row + STEPS[i][0] * steps,
                x = column + STEPS[i][1] * steps;
            if (y < 0 || x < 0 || y >= field->rows || x >= field->columns) break;
            if (cell_at(field, y, x)->mode == MODE_LOST) continue;
            options[count] = *cell_at(field, y, x), weights[count++] = 256 / far;
            break;
        }
    for (int i = 0; i < count; i++) {
        int sum = 0;
        for (int j = 0; j < count; j++)
            for (int side = 0; side < 2; side++)
                sum += weights[j] * (abs(options[i].to[side].x - options[j].to[side].x) +
                                     abs(options[i].to[side].y - options[j].to[side].y));
        if (sum < least) least = sum, best = i;
    }
    options[best].mode = MODE_LOST; /* until all are guessed, so that no guess feeds another */
    return options[best];
}

void motion_conceal(const Field *field)
{
    for (int row = 0; row < field->rows; row += 2)
        for (int column = 0; column < field->columns; column += 2)
            if (cell_at(field, row, column)->mode == MODE_LOST)
                fill_block(field, row, column, 2, guess_block(field, row, column));
    for (Cell *cell = field->cells; cell < cell_at(field, field->rows, 0); cell++)
        if (cell->mode == MODE_LOST) cell->mode = (int16_t)full_mode(field);
}
