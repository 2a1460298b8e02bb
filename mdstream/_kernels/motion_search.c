/* From each superblock down: a block tries the candidates that it could copy, then searches each
 * reference alone, then both together, and splits if four smaller blocks cost less. A block that
 * is already cheap stops early, which is what keeps the search fast.
 *
 * Quarter samples are means of the two nearest half samples here, which is close enough to choose by.
 */
#include "motion_search.h"

#include <stdlib.h>

#include "block_match.h"

/* Costs of the syntax, in quarters of a bit. */
#define MERGE_BITS 4
#define MERGE_INDEX_BITS 3
#define CODED_BITS 10
#define NONE_BITS 40
#define SPLIT_BITS 4

/* A block that its search improved by under this many 256ths is not split, unless it is poor. */
#define PROMISING_GAIN 12

typedef struct {
    const Field *field;
    const Pyramid *picture, *references;
    const Vector *const *coarse;
    const Matchers *matchers;
    SearchSettings settings;
} Search;

typedef struct {
    const Search *search;
    MatchBlock match, sparse; /* all its rows, and the one in 2^`sparse_shift` that is matched */
    int sparse_shift, top, left;
    Prediction prediction;
    Cell best;
    int cost;
} Block;

/* One vector on the move. `others` has room for its two planes, after those of a fixed partner. */
typedef struct {
    const Block *block;
    int side, has_partner, cost;
    int is_thorough; /* by Hadamard transform */
    Vector best, expected;
    const uint8_t *others[4];
} Descent;

ALWAYS_INLINE int price(const Search *search, int quarter_bits)
{
    return quarter_bits * search->settings.bit_cost >> 6;
}

ALWAYS_INLINE int difference_bits(int difference)
{
    return difference ? 11 + 7 * (31 - __builtin_clz((unsigned)abs(difference))) : 4;
}

ALWAYS_INLINE int vector_bits(Vector actual, Vector expected)
{
    return difference_bits(actual.x - expected.x) + difference_bits(actual.y - expected.y);
}

ALWAYS_INLINE const uint8_t *half_sample(const Pyramid *reference, int x, int y)
{
    return reference->phases[(x & 1) + 2 * (y & 1)] + (ptrdiff_t)(y >> 1) * reference->full.stride + (x >> 1);
}

/* The two planes whose mean is the block that a vector points to. */
ALWAYS_INLINE void find_planes(const Block *block, int side, Vector to, const uint8_t **planes)
{
    const Pyramid *reference = &block->search->references[side];
    int x = clamp(4 * block->left + to.x, 4 * (1 - MARGIN), 4 * reference->full.width);
    int y = clamp(4 * block->top + to.y, 4 * (1 - MARGIN), 4 * reference->full.height);
    /* On a diagonal, take the pair that are each half a sample off in just one direction. */
    int flip = x & y & 1 & ~((x ^ y) >> 1);
    planes[0] = half_sample(reference, (x + flip) >> 1, y >> 1);
    planes[1] = half_sample(reference, (x + 1 - flip) >> 1, (y + 1) >> 1);
}

ALWAYS_INLINE void try_vector(Descent *descent, Vector to)
{
    const Block *block = descent->block;
    int cost = price(block->search, vector_bits(to, descent->expected));
    if (cost >= descent->cost) return;
    const uint8_t **planes = descent->others;
    find_planes(block, descent->side, to, planes);
    const Matchers *matchers = block->search->matchers;
    int others = descent->has_partner ? 2 : planes[0] != planes[1];
    Matcher match = (descent->is_thorough ? matchers->hadamard : matchers->absolute)[others];
    cost += match(&block->sparse, planes) << block->sparse_shift;
    if (cost < descent->cost) descent->cost = cost, descent->best = to;
}

static void descend(Descent *descent, int step, int rounds)
{
    Vector previous = descent->best;
    while (rounds--) {
        Vector from = descent->best;
        const Vector around[4] = {vector(from.x - step, from.y), vector(from.x + step, from.y),
                                  vector(from.x, from.y - step), vector(from.x, from.y + step)};
        for (int i = 0; i < 4; i++)
            if (!same_vector(around[i], previous)) try_vector(descent, around[i]);
        if (same_vector(from, descent->best)) return;
        previous = from;
    }
}

static Vector search_alone(const Block *block, int side, const Cell *parent)
{
    const Search *search = block->search;
    int thoroughness = search->settings.thoroughness, count = 0;
    Descent descent = {block, side, 0, INT32_MAX, .expected = block->prediction.expected[side]};
    Vector starts[10];
    starts[count++] = descent.expected;
    for (int i = 0; i < block->prediction.merge_count; i++) starts[count++] = block->prediction.merges[i].to[side];
    if (parent) starts[count++] = parent->to[side];
    for (int i = 0; i < 4; i++) {
        int y = block->top + block->match.height * (1 + i / 2 * 2) / 4;
        int x = block->left + block->match.width * (1 + i % 2 * 2) / 4;
        starts[count++] = search->coarse[side][y / 16 * (search->field->columns / 2) + x / 16];
    }
    int from_coarse = 0;
    for (int i = 0; i < count; i++) {
        int seen = 0, before = descent.cost;
        int near = thoroughness < 2 && i >= count - 4 ? 4 : 0; /* a coarse vector is no better than this */
        for (int j = 0; j < i; j++)
            seen |= abs(starts[i].x - starts[j].x) <= near && abs(starts[i].y - starts[j].y) <= near;
        if (!seen) try_vector(&descent, starts[i]);
        if (descent.cost < before) from_coarse = i >= count - 4;
    }
    /* A vector that a neighbour has refined already needs only a nudge. */
    if (thoroughness < 2 && parent && !from_coarse) {
        descend(&descent, 1, 2 + thoroughness);
        return descent.best;
    }
    descend(&descent, 4, thoroughness ? 8 : 2);
    if (thoroughness > 1) {
        descent.is_thorough = 1, descent.cost = INT32_MAX;
        try_vector(&descent, descent.best);
        try_vector(&descent, descent.expected);
    }
    descend(&descent, 2, 1 + thoroughness);
    descend(&descent, 1, 1 + thoroughness);
    return descent.best;
}

/* Moves one vector of a pair to suit the other. */
static void search_with_partner(const Block *block, int side, Cell *cell)
{
    const Search *search = block->search;
    int thorough = search->settings.thoroughness > 1;
    Descent descent = {block, side, 1, INT32_MAX, thorough,
                       .expected = expected_opposite(search->field, &block->prediction, side, cell->to[!side])};
    find_planes(block, !side, cell->to[!side], descent.others + 2);
    try_vector(&descent, cell->to[side]);
    if (!same_vector(descent.expected, descent.best)) try_vector(&descent, descent.expected);
    if (thorough) descend(&descent, 2, 4);
    descend(&descent, 1, 2);
    cell->to[side] = descent.best;
}

/* What modes and sizes are chosen by. */
static int mismatch(const Block *block, int others, const uint8_t *const *planes)
{
    return block->search->matchers->hadamard[others](&block->sparse, planes) << block->sparse_shift;
}

static void try_cell(Block *block, Cell cell, int bits)
{
    const uint8_t *planes[4];
    int count = 0, cost = price(block->search, bits);
    if (cost >= block->cost || cell.mode == MODE_NONE) return;
    for (int side = 0; side < 2; side++)
        if (uses(cell.mode, side)) find_planes(block, side, cell.to[side], planes + 2 * count++);
    cost += mismatch(block, count, planes);
    if (cost < block->cost) block->cost = cost, block->best = cell;
}

static void try_coded(Block *block, Cell cell, int mode)
{
    const Field *field = block->search->field;
    const Prediction *prediction = &block->prediction;
    int first = mode == MODE_SECOND, bits = CODED_BITS + vector_bits(cell.to[first], prediction->expected[first]);
    if (mode == MODE_BOTH) bits += vector_bits(cell.to[1], expected_opposite(field, prediction, 1, cell.to[0]));
    cell.mode = (int16_t)mode;
    try_cell(block, completed(field, prediction, cell), bits);
}

/* What a block costs with no prediction. Its mean and slopes are nearly free for a wavelet, so
 * it is matched against a blurred copy of itself. */
static void try_none(Block *block)
{
    MatchBlock match = block->match;
    const Layer *full = &block->search->picture->full;
    int dx = block->left + match.width < full->width, dy = block->top + match.height < full->height;
    ptrdiff_t right = 2 * dx, left = block->left ? -2 : 0;
    ptrdiff_t down = 2 * dy * match.stride, up = block->top ? -2 * match.stride : 0;
    const uint8_t *at = match.samples, *planes[4] = {at + left + up, at + right + down, at + right + up, at + left + down};
    int cost = mismatch(block, 2, planes) * 5 / 4 + price(block->search, NONE_BITS) +
               price(block->search, (match.width + match.height) * 4);
    if (cost >= block->cost) return;
    block->cost = cost;
    block->best = completed(block->search->field, &block->prediction, (Cell){.mode = MODE_NONE});
}

static void search_vectors(Block *block, const Cell *parent)
{
    const Search *search = block->search;
    Cell cell = {.to = {search_alone(block, 0, parent)}};
    try_coded(block, cell, MODE_FIRST);
    if (!search->field->distance[1]) return;
    cell.to[1] = search_alone(block, 1, parent);
    try_coded(block, cell, MODE_SECOND);
    for (int round = 0; round < search->settings.thoroughness; round++) search_with_partner(block, !round, &cell);
    try_coded(block, cell, MODE_BOTH);
}

static int search_block(const Search *search, int row, int column, int span, const Cell *parent)
{
    const Field *field = search->field;
    if (row >= field->rows || column >= field->columns) return 0;
    const Layer *full = &search->picture->full;
    int rows = smaller(span, field->rows - row), columns = smaller(span, field->columns - column);
    const uint8_t *samples = full->samples + (ptrdiff_t)row * CELL * full->stride + column * CELL;
    int shift = search->settings.thoroughness < 2 ? (rows > 1) + (rows == 8) : 0;
    Block block = {search, {samples, full->stride, rows * CELL, columns * CELL},
                   {samples, full->stride << shift, rows * CELL >> shift, columns * CELL}, shift,
                   row * CELL, column * CELL, predict_block(field, row, column, span), .cost = INT32_MAX};
    for (int i = 0; i < block.prediction.merge_count; i++)
        try_cell(&block, block.prediction.merges[i], MERGE_BITS + i * MERGE_INDEX_BITS);
    int inherited = block.cost;
    int enough = (rows * columns + 4) * price(search, 4 * search->settings.good_enough) / 16;
    if (block.cost > enough / 2) search_vectors(&block, parent);
    if (block.cost > 2 * enough && span > 1 && search->settings.may_skip_prediction) try_none(&block);
    int is_promising = !parent || search->settings.thoroughness > 1 || block.cost > 4 * enough ||
                       block.cost < inherited - inherited * PROMISING_GAIN / 256;
    if (block.cost > enough && is_promising && span > search->settings.least_span) {
        int cost = price(search, SPLIT_BITS), half = span / 2;
        for (int i = 0; i < 4 && cost < block.cost; i++)
            cost += search_block(search, row + i / 2 * half, column + i % 2 * half, half, &block.best);
        if (cost < block.cost) return cost;
    }
    fill_block(field, row, column, span, block.best);
    return block.cost;
}

/* A superblock reads a line or two from each of hundreds of rows, which no processor foresees. */
static void prefetch_superblock(const Search *search, int row, int column)
{
    const Field *field = search->field;
    const Layer *full = &search->picture->full;
    if (column >= field->columns) return;
    int rows = smaller(field->span, field->rows - row) * CELL;
    for (int y = 0; y < rows; y++) __builtin_prefetch(full->samples + (ptrdiff_t)(row * CELL + y) * full->stride + column * CELL + 63, 0, 2);
    for (int side = 0; side < 1 + (field->distance[1] != 0); side++) {
        Vector to = search->coarse[side][row / 2 * (field->columns / 2) + column / 2];
        int x = clamp(column * CELL + to.x / 4 + 68, 0, full->width), top = clamp(row * CELL + to.y / 4, 0, full->height - rows);
        for (int phase = 0; phase < 4; phase++)
            for (int y = top; y < top + rows; y++)
                __builtin_prefetch(search->references[side].phases[phase] + (ptrdiff_t)y * full->stride + x, 0, 2);
    }
    __asm__ volatile(""); /* or the compiler drops a function that only prefetches */
}

int64_t motion_search(const Field *field, const Pyramid *picture, const Pyramid references[2],
                      const Vector *const coarse[2], SearchSettings settings)
{
    Search search = {field, picture, references, coarse, choose_matchers(), settings};
    int64_t total = 0;
    for (int row = 0; row < field->rows; row += field->span)
        for (int column = 0; column < field->columns; column += field->span) {
            prefetch_superblock(&search, row, column + field->span);
            total += search_block(&search, row, column, field->span, NULL);
        }
    return total;
}
