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
    ptrdiff_t stride;
    /* For each quarter-sample phase, from a whole sample to the two half samples around it. */
    ptrdiff_t pairs[16][2];
} Search;

typedef struct {
    const Search *search;
    MatchBlock match, sparse; /* all its rows, and the one in 2^`sparse_shift` that is matched */
    int sparse_shift, top, left;
    int least_x, most_x, least_y, most_y; /* the vectors that stay within the margin */
    const uint8_t *origins[2];            /* its own place in each reference */
    Prediction prediction;
    Cell best;
    int cost;
} Block;

/* One vector on the move. Its costs are doubled, so that with a partner a mismatch can count half. */
typedef struct {
    const Block *block;
    MatchBlock match;
    int side, shift, cost;
    int is_thorough; /* by Hadamard transform */
    Vector best, expected;
} Descent;

ALWAYS_INLINE int price(const Search *search, int quarter_bits)
{
    return quarter_bits * search->settings.bit_cost >> 6;
}

ALWAYS_INLINE int difference_bits(int difference)
{
    return 4 + 7 * (31 - __builtin_clz(2u * (unsigned)abs(difference) + 1));
}

ALWAYS_INLINE int vector_bits(Vector actual, Vector expected)
{
    return difference_bits(actual.x - expected.x) + difference_bits(actual.y - expected.y);
}

static void find_pairs(Search *search)
{
    const Pyramid *layout = search->picture;
    for (int phase = 0; phase < 16; phase++) {
        /* On a diagonal, take the pair that are each half a sample off in just one direction. */
        int x = phase & 3, y = phase >> 2, flip = x & y & 1 & ~((x ^ y) >> 1);
        for (int i = 0; i < 2; i++) {
            int half_x = (x + (i ^ flip)) >> 1, half_y = (y + i) >> 1;
            search->pairs[phase][i] = layout->phases[(half_x & 1) + 2 * (half_y & 1)] - layout->phases[0] +
                                      (half_y >> 1) * search->stride + (half_x >> 1);
        }
    }
}

/* The two planes whose mean is the block that a vector within the margin points to. */
ALWAYS_INLINE void find_planes(const Block *block, int side, int x, int y, const uint8_t **planes)
{
    const uint8_t *whole = block->origins[side] + (y >> 2) * block->search->stride + (x >> 2);
    const ptrdiff_t *pair = block->search->pairs[(x & 3) + 4 * (y & 3)];
    planes[0] = whole + pair[0], planes[1] = whole + pair[1];
}

ALWAYS_INLINE void find_clamped_planes(const Block *block, int side, Vector to, const uint8_t **planes)
{
    find_planes(block, side, clamp(to.x, block->least_x, block->most_x),
                clamp(to.y, block->least_y, block->most_y), planes);
}

static void try_vector(Descent *descent, Vector to)
{
    const Block *block = descent->block;
    const Matchers *matchers = block->search->matchers;
    const uint8_t *planes[2];
    find_clamped_planes(block, descent->side, to, planes);
    int cost = 2 * price(block->search, vector_bits(to, descent->expected));
    cost += (descent->is_thorough ? matchers->hadamard[0] : matchers->absolute)(&descent->match, planes) << descent->shift;
    descent->best = cost < descent->cost ? to : descent->best;
    descent->cost = smaller(cost, descent->cost);
}

/* Tries the four vectors a step away, all at once, and moves to the best while that helps. */
static void descend(Descent *descent, int step, int rounds)
{
    static const int8_t ACROSS[5] = {0, -1, 1, 0, 0}, DOWN[5] = {0, 0, 0, -1, 1};
    const Block *block = descent->block;
    const Search *search = block->search;
    while (rounds--) {
        int x = descent->best.x, y = descent->best.y, sums[4];
        if (x - step < block->least_x || x + step > block->most_x || y - step < block->least_y || y + step > block->most_y)
            return;
        const uint8_t *planes[8];
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++)
            find_planes(block, descent->side, x + step * ACROSS[i + 1], y + step * DOWN[i + 1], planes + 2 * i);
        if (descent->is_thorough)
            for (int i = 0; i < 4; i++) sums[i] = search->matchers->hadamard[0](&descent->match, planes + 2 * i);
        else
            search->matchers->absolute_four(&descent->match, planes, sums);
        int dx = x - descent->expected.x, dy = y - descent->expected.y, least = 8 * descent->cost;
#pragma GCC unroll 4
        for (int i = 1; i < 5; i++) {
            int bits = difference_bits(dx + step * ACROSS[i]) + difference_bits(dy + step * DOWN[i]);
            least = smaller(least, 8 * (2 * price(search, bits) + (sums[i - 1] << descent->shift)) + i);
        }
        if (!(least & 7)) return;
        descent->best = (Vector){(int16_t)(x + step * ACROSS[least & 7]), (int16_t)(y + step * DOWN[least & 7])};
        descent->cost = least >> 3;
    }
}

ALWAYS_INLINE int is_near(Vector a, Vector b, int distance)
{
    return ((unsigned)(a.x - b.x + distance) <= 2u * distance) & ((unsigned)(a.y - b.y + distance) <= 2u * distance);
}

/* Returns the cost, roughly. */
static int search_alone(const Block *block, int side, const Cell *parent, Vector *found)
{
    const Search *search = block->search;
    const Prediction *prediction = &block->prediction;
    int thoroughness = search->settings.thoroughness, count = 1;
    Descent descent = {block, block->sparse, side, block->sparse_shift + 1, INT32_MAX,
                       .expected = prediction->expected[side]};
    Vector starts[5] = {descent.expected};
    for (int i = 0; i < prediction->merge_count + (parent != NULL); i++) {
        Vector to = starts[count] = i < prediction->merge_count ? prediction->merges[i].to[side] : parent->to[side];
        int is_seen = 0;
        for (int j = 0; j < 4; j++) is_seen |= (j < count) & !memcmp(&to, &starts[j], sizeof to);
        count += !is_seen;
    }
    for (int i = 0; i < count; i++) try_vector(&descent, starts[i]);
    int inherited = descent.cost, columns = search->field->columns / 2;
    int near = thoroughness < 2 ? 4 : 0; /* a coarse vector is no better than this */
    Vector before = descent.expected;
    for (int i = 0; i < (block->match.width > 16 || block->match.height > 16 ? 4 : 1); i++) {
        int y = block->top + block->match.height * (1 + i / 2 * 2) / 4;
        int x = block->left + block->match.width * (1 + i % 2 * 2) / 4;
        Vector to = search->coarse[side][(unsigned)y / 16 * columns + (unsigned)x / 16];
        if (!(is_near(to, descent.best, near) | is_near(to, before, near))) try_vector(&descent, before = to);
    }
    /* A vector that a neighbour has refined already needs only a nudge. */
    if (thoroughness < 2 && parent && descent.cost == inherited) {
        descend(&descent, 1, 2 + thoroughness);
    } else {
        descend(&descent, 4, thoroughness ? 8 : 2);
        if (thoroughness > 1) {
            descent.is_thorough = 1, descent.cost = INT32_MAX;
            try_vector(&descent, descent.best);
            try_vector(&descent, descent.expected);
        }
        descend(&descent, 2, 1 + thoroughness);
        descend(&descent, 1, 1 + thoroughness);
    }
    *found = descent.best;
    return descent.cost;
}

/* Moves one vector of a pair to suit the other. Returns the cost, as search_alone() does. */
static int search_with_partner(const Block *block, int side, Cell *cell)
{
    const Search *search = block->search;
    int thorough = search->settings.thoroughness > 1;
    const uint8_t *partner[2];
    _Alignas(16) uint8_t wanted[MAX_SPAN * CELL * MAX_SPAN * CELL];
    find_clamped_planes(block, !side, cell->to[!side], partner);
    search->matchers->complement(&block->sparse, partner, wanted);
    Descent descent = {block, block->sparse, side, block->sparse_shift, INT32_MAX, thorough,
                       .expected = expected_opposite(search->field, &block->prediction, side, cell->to[!side])};
    descent.match.samples = wanted, descent.match.stride = block->sparse.width;
    try_vector(&descent, cell->to[side]);
    if (!same_vector(descent.expected, descent.best)) try_vector(&descent, descent.expected);
    if (thorough) descend(&descent, 2, 4);
    descend(&descent, 1, 2);
    cell->to[side] = descent.best;
    return descent.cost + 2 * price(search, vector_bits(cell->to[!side], block->prediction.expected[!side]));
}

/* What modes and sizes are chosen by. */
static int mismatch(const Block *block, int pairs, const uint8_t *const *planes)
{
    return block->search->matchers->hadamard[pairs - 1](&block->sparse, planes) << block->sparse_shift;
}

static void try_cell(Block *block, Cell cell, int bits)
{
    const uint8_t *planes[4];
    int count = 0, cost = price(block->search, bits);
    if (cost >= block->cost || cell.mode == MODE_NONE) return;
    for (int side = 0; side < 2; side++)
        if (uses(cell.mode, side)) find_clamped_planes(block, side, cell.to[side], planes + 2 * count++);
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
    int thoroughness = search->settings.thoroughness;
    Cell alone = {0};
    int costs[3] = {search_alone(block, 0, parent, &alone.to[0]), INT32_MAX, 0};
    if (!search->field->distance[1]) {
        try_coded(block, alone, MODE_FIRST);
        return;
    }
    costs[1] = search_alone(block, 1, parent, &alone.to[1]);
    Cell both = alone;
    costs[2] = smaller(costs[0], costs[1]);
    for (int round = 0; round < thoroughness; round++) costs[2] = search_with_partner(block, !round, &both);
    /* A mode that is well behind by absolute differences is not worth a Hadamard transform. */
    int least = smaller(smaller(costs[0], costs[1]), costs[2]);
    int most = thoroughness > 1 ? INT32_MAX : least + least / 16;
    for (int i = 0; i < 3; i++)
        if (costs[i] <= most) try_coded(block, i < 2 ? alone : both, MODE_FIRST + i);
}

static int search_block(const Search *search, int row, int column, int span, const Cell *parent)
{
    const Field *field = search->field;
    if (row >= field->rows || column >= field->columns) return 0;
    const Layer *full = &search->picture->full;
    int rows = smaller(span, field->rows - row), columns = smaller(span, field->columns - column);
    int top = row * CELL, left = column * CELL;
    ptrdiff_t stride = search->stride, at = top * stride + left;
    int shift = search->settings.thoroughness < 2 ? (rows > 1) + (rows == 8) : 0;
    Block block = {search, {full->samples + at, stride, stride, rows * CELL, columns * CELL},
                   {full->samples + at, stride << shift, stride << shift, rows * CELL >> shift, columns * CELL},
                   shift, top, left,
                   larger(4 * (1 - MARGIN - left), -MAX_VECTOR), smaller(4 * (full->width - left), MAX_VECTOR),
                   larger(4 * (1 - MARGIN - top), -MAX_VECTOR), smaller(4 * (full->height - top), MAX_VECTOR),
                   {search->references[0].phases[0] + at, search->references[field->distance[1] != 0].phases[0] + at},
                   predict_block(field, row, column, span), .cost = INT32_MAX};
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
                      const Vector *const coarse[2], SearchSettings settings, int first_row, int end_row)
{
    Search search = {field, picture, references, coarse, choose_matchers(), settings, picture->full.stride, {{0}}};
    find_pairs(&search);
    int64_t total = 0;
    for (int row = first_row; row < smaller(end_row, field->rows); row += field->span)
        for (int column = 0; column < field->columns; column += field->span) {
            prefetch_superblock(&search, row, column + field->span);
            total += search_block(&search, row, column, field->span, NULL);
        }
    return total;
}
