/* From each superblock down: a block tries the candidates that it could copy, then searches each
 * reference alone, then both together, and splits if four smaller blocks cost less. A block that
 * is already cheap stops early, which is what keeps the search fast.
 *
 * An instruction set first defines hadamard(): half the sum of the magnitudes of the 4x4 Hadamard
 * transforms of a block less the mean of two or four others, which is nearer to bits than a plain
 * sum.
 */
#include "vector_search.h"

/* Costs of the syntax, in quarters of a bit. */
#define MERGE_BITS 4
#define MERGE_INDEX_BITS 3
#define CODED_BITS 10
#define NONE_BITS 40
#define SPLIT_BITS 8

/* A block that its search improved by under this many 256ths is not split, unless it is poor. */
#define PROMISING_GAIN 12
/* A block that costs under so many bits seldom pays for vectors of its own, or for a split. */
#define LEAST_SEARCHED_BITS 30
#define LEAST_SPLIT_BITS 50

/* What modes and sizes are chosen by. */
static int mismatch(const Block *block, int pairs, const uint8_t *const *planes)
{
    const MatchBlock *match = &block->match;
    return (pairs == 1 ? hadamard(match, planes, 2) : hadamard(match, planes, 4)) *
           (match->band / 4);
}

/* Candidates come cheapest first, so one that predicts the same as an earlier one cannot win. */
static void try_cell(Block *block, Cell cell, int bits)
{
    const uint8_t *planes[4];
    int count = 0, cost = price(block->search, bits), is_repeat = 0;
    if (cost >= block->cost || cell.mode & ~block->search->settings.sides) return;
    const Vector unused = {INT16_MAX, INT16_MAX};
    Vector used[2] = {uses(cell.mode, 0) ? cell.to[0] : unused,
                      uses(cell.mode, 1) ? cell.to[1] : unused};
    for (int i = 0; i < block->tried_count; i++)
        is_repeat |= !memcmp(block->tried[i], used, sizeof used);
    if (is_repeat) return;
    memcpy(block->tried[block->tried_count++], used, sizeof used);
    for (int side = 0; side < 2; side++)
        if (uses(cell.mode, side))
            find_clamped_planes(block, side, cell.to[side], planes + 2 * count++);
    cost += mismatch(block, count, planes);
    if (cost < block->cost) block->cost = cost, block->best = cell;
}

static void try_coded(Block *block, Cell cell, int mode)
{
    const Field *field = block->search->field;
    const Prediction *prediction = &block->prediction;
    int first = mode == MODE_SECOND,
        bits = CODED_BITS + vector_bits(cell.to[first], prediction->expected[first]);
    if (mode == MODE_BOTH)
        bits += vector_bits(cell.to[1], expected_opposite(field, prediction, 1, cell.to[0]));
    cell.mode = (int16_t)mode;
    try_cell(block, completed(field, prediction, cell), bits);
}

/* What a block costs with no prediction. Its mean and slopes are nearly free for a wavelet, so
 * it is matched against a blurred copy of itself. */
static int mismatch_with_blur(const Block *block)
{
    MatchBlock match = block->match;
    const Layer *full = &block->search->picture->full;
    int dx = block->left + match.width < full->width, dy = block->top + match.height < full->height;
    ptrdiff_t right = 2 * dx, left = block->left ? -2 : 0;
    ptrdiff_t down = 2 * dy * match.stride, up = block->top ? -2 * match.stride : 0;
    const uint8_t *at = match.samples, *planes[4] = {at + left + up, at + right + down,
                                                     at + right + up, at + left + down};
    return mismatch(block, 2, planes);
}

static void try_none(Block *block, int quarters)
{
    int cost = mismatch_with_blur(block) * quarters / 4 + price(block->search, NONE_BITS) +
               price(block->search, (block->match.width + block->match.height) * 4);
    if (cost >= block->cost) return;
    block->cost = cost;
    block->best = completed(block->search->field, &block->prediction, (Cell){.mode = MODE_NONE});
}

__attribute__((noinline)) static void search_vectors(Block *block, const Cell *parent)
{
    Piece own[MOST_PIECES];
    Trial bests[2];
    block->matcher->take(own, block->match.samples, trial_step(block));
    search_alone(block, own, parent, bests);
    Cell alone = {{vector_of(bests[0]), vector_of(bests[1])}}, both = alone;
    int costs[3] = {cost_of(bests[0]), cost_of(bests[1]), cost_of(NO_TRIAL)};
    int least = smaller(costs[0], costs[1]);
    const SearchSettings *settings = &block->search->settings;
    if (settings->sides == MODE_BOTH) {
        int side = costs[0] == least;
        costs[2] = search_with_partner(block, own, side, &both, least);
        for (int turn = 0; turn < settings->extra_turns; turn++)
            costs[2] = search_with_partner(block, own, side ^= 1, &both, cost_of(NO_TRIAL));
    }
    /* A mode that is well behind by absolute differences is not worth a Hadamard transform. */
    least = smaller(least, costs[2]);
    for (int i = 0; i < 3; i++)
        if (costs[i] <= least + least / 32 ||
            (settings->extra_turns && costs[i] < cost_of(NO_TRIAL)))
            try_coded(block, i < 2 ? alone : both, MODE_FIRST + i);
}

/* Field by field, since clearing the rest would take as long as a trial. */
ALWAYS_INLINE void place_block(Block *block, const Search *search, int top, int left, int height,
                               int width)
{
    const Layer *full = &search->picture->full;
    const int reach = MAX_VECTOR - MOST_TRAVEL - 1, beyond = MAX_SPAN * CELL + 4;
    int is_skimmed = height == MAX_SPAN * CELL && !search->settings.is_thorough;
    ptrdiff_t at = (ptrdiff_t)top * full->stride + left;
    block->search = search, block->matcher = matcher_for(width, search->settings.is_thorough),
    block->top = top, block->left = left;
    block->match = (MatchBlock){full->samples + at, full->stride, height, width, 4 << is_skimmed};
    block->least_x = larger(-4 * (beyond + left), -reach);
    block->least_y = larger(-4 * (beyond + top), -reach);
    block->most_x = smaller(4 * (full->width - left), reach);
    block->most_y = smaller(4 * (full->height - top), reach);
    block->origins[0] = search->references[0].phases[0] + at;
    block->origins[1] = search->references[search->field->distance[1] != 0].phases[0] + at;
    block->cost = INT32_MAX, block->tried_count = 0;
}

static int search_block(const Search *search, int row, int column, int span, const Cell *parent)
{
    const Field *field = search->field;
    if (row >= field->rows || column >= field->columns) return 0;
    int rows = smaller(span, field->rows - row), columns = smaller(span, field->columns - column);
    Block block;
    place_block(&block, search, row * CELL, column * CELL, rows * CELL, columns * CELL);
    block.prediction = predict_block(field, row, column, span);
    if (!search->settings.sides) {
        fill_block(field, row, column, span,
                   completed(field, &block.prediction, (Cell){.mode = MODE_NONE}));
        return mismatch_with_blur(&block) * 5 / 4;
    }
    for (int i = 0; i < block.prediction.merge_count; i++)
        try_cell(&block, block.prediction.merges[i], MERGE_BITS + i * MERGE_INDEX_BITS);
    int inherited = block.cost;
    int enough = (rows * columns + 4) * price(search, 4 * search->settings.good_enough) / 16;
    if (block.cost > larger(enough * 2 / 3, price(search, 4 * LEAST_SEARCHED_BITS)))
        search_vectors(&block, parent);
    /* Patches with no prediction have dear edges, but a whole new scene has none. */
    if (block.cost > (parent ? 8 : 2) * enough && span > 1 && search->settings.may_skip_prediction)
        try_none(&block, parent ? 5 : 6);
    int is_promising = !parent || search->settings.is_thorough || block.cost > 2 * enough ||
                       block.cost < inherited - (int64_t)inherited * PROMISING_GAIN / 256;
    if (block.cost > larger(enough, price(search, 4 * LEAST_SPLIT_BITS)) && is_promising &&
        span > search->settings.least_span) {
        int cost = price(search, SPLIT_BITS), half = span / 2;
        for (int i = 0; i < 4 && cost < block.cost; i++)
            cost +=
                search_block(search, row + i / 2 * half, column + i % 2 * half, half, &block.best);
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
    for (int y = 0; y < rows; y++)
        __builtin_prefetch(
            full->samples + (ptrdiff_t)(row * CELL + y) * full->stride + column * CELL + 63, 0, 2);
    for (int side = 0; side < 1 + (field->distance[1] != 0); side++) {
        Vector to = search->coarse[side][row / 2 * (field->columns / 2) + column / 2];
        int x = clamp(column * CELL + to.x / 4 + 68, 0, full->width),
            top = clamp(row * CELL + to.y / 4, 0, full->height - rows);
        for (int phase = 0; phase < 4; phase++)
            for (int y = top; y < top + rows; y++)
                __builtin_prefetch(
                    search->references[side].phases[phase] + (ptrdiff_t)y * full->stride + x, 0, 2);
    }
    __asm__ volatile(""); /* or the compiler drops a function that only prefetches */
}

static int64_t search_rows(const Field *field, const Pyramid *picture, const Pyramid references[2],
                           const Vector *const coarse[2], SearchSettings settings, int first_row,
                           int end_row)
{
    settings.sides &= full_mode(field);
    Search search = {field, picture, references, coarse, settings, pyramid_phases(picture)};
    int64_t total = 0;
    for (int row = first_row; row < smaller(end_row, field->rows); row += field->span)
        for (int column = 0; column < field->columns; column += field->span) {
            prefetch_superblock(&search, row, column + field->span);
            total += search_block(&search, row, column, field->span, NULL);
        }
    return total;
}
