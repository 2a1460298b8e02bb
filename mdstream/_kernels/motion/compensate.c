/* Each block predicts a margin beyond itself, and fades out across its edges along one ramp, so
 * the weights at any sample sum to one whatever the sizes of the blocks that meet there. Block
 * edges would otherwise be expensive for the wavelet that follows.
 */
#include "motion.h"

#define PATCH_SIDE (MAX_SIDE + 8)
#define SPANS 4
#define FULL_WEIGHT 32767

/* The weight of the block after an edge, for luma and for chroma: most of a raised cosine. */
static const int16_t RAMPS[2][2 * OVERLAP] = {{1142, 4035, 8354, 13600, 19167, 24413, 28732, 31625},
                                              {2385, 10897, 21870, 30382}};

/* A block's weights along one side. Across, they lie between a strip of zeros at either end. */
typedef struct {
    int16_t across[BLEND_STRIP + MAX_SIDE + BLEND_STRIP];
    _Alignas(32) int16_t down[MAX_SIDE][BLEND_STRIP];
} Window;

/* By chroma, the span's logarithm, and whether there is a block before it, and one after it. */
static Window windows[2][SPANS][2][2];

static void build_window(int is_chroma, int span_log, int rises, int falls)
{
    Window *window = &windows[is_chroma][span_log][rises][falls];
    int overlap = OVERLAP >> is_chroma, side = CELL << span_log >> is_chroma;
    int16_t *weights = window->across + BLEND_STRIP;
    for (int i = 0; i < side + (rises + falls) * overlap; i++) {
        int past_end = i - (rises * overlap + side - overlap);
        weights[i] = rises && i < 2 * overlap ? RAMPS[is_chroma][i] : FULL_WEIGHT;
        if (falls && past_end >= 0) weights[i] -= RAMPS[is_chroma][past_end];
        for (int x = 0; x < BLEND_STRIP; x++) window->down[i][x] = weights[i];
    }
}

__attribute__((constructor)) static void build_windows(void)
{
    for (int i = 0; i < 2 * SPANS * 4; i++)
        build_window(i / (4 * SPANS), i / 4 % SPANS, i / 2 % 2, i % 2);
}

/* The samples that a block covers along one side of a plane. */
typedef struct {
    const Window *window;
    int first, end;
} Extent;

ALWAYS_INLINE Extent extent_of(int cell, int span, int length, int is_chroma)
{
    int overlap = OVERLAP >> is_chroma, side = CELL >> is_chroma;
    int start = cell * side, end = (cell + span) * side;
    return (Extent){&windows[is_chroma][__builtin_ctz(span)][start > 0][end < length],
                    larger(start - overlap, 0), smaller(end + overlap, length)};
}

/* Finds a block's samples in a reference. Near an edge they are copied out, with it repeated. */
static Source find_source(const uint8_t *plane, int height, int width, int top, int left,
                          const OverlappedBlock *block, Vector to, int is_chroma, uint8_t *patch)
{
    int bits = 2 + is_chroma, mask = (1 << bits) - 1;
    int y = top + (to.y >> bits) - 3, x = left + (to.x >> bits) - 3;
    int rows = block->height + 8, columns = block->width + 8;
    /* Vector loads read up to three samples more than they use. */
    if (y >= 0 && x >= 0 && y + rows <= height && x + columns + 3 <= width)
        return (Source){plane + (ptrdiff_t)(y + 3) * width + x + 3, width, to.x & mask,
                        to.y & mask};
    int before = clamp(-x, 0, columns), inside = clamp(width - x, before, columns);
    for (int i = 0; i < rows; i++) {
        const uint8_t *from = plane + (ptrdiff_t)clamp(y + i, 0, height - 1) * width;
        uint8_t *row = patch + i * PATCH_SIDE;
        if (before) memset(row, from[0], before);
        if (inside > before) memcpy(row + before, from + x + before, inside - before);
        if (inside < columns) memset(row + inside, from[width - 1], columns - inside);
    }
    return (Source){patch + 3 * PATCH_SIDE + 3, PATCH_SIDE, to.x & mask, to.y & mask};
}

/* Blocks read a line or two from each of many rows, which no processor foresees. So each asks for
 * its own area of the next row of superblocks. Returns how far that has come. */
ALWAYS_INLINE int prefetch(const uint8_t *const references[2], int from, int count, int most)
{
    int end = smaller(from + count, most);
    for (int at = (from + CACHE_LINE - 1) & -CACHE_LINE; at < end; at += CACHE_LINE)
        __builtin_prefetch(references[0] + at, 0, 2), __builtin_prefetch(references[1] + at, 0, 2);
    return from + count;
}

void compensate(const Field *field, const uint8_t *const references[2], int is_chroma, Strip strip,
                int16_t *prediction)
{
    int side = CELL >> is_chroma, height = field->rows * side, width = field->columns * side;
    int end_row = smaller(strip.end / side + 1, field->rows);
    uint8_t patches[2][PATCH_SIDE * PATCH_SIDE + 3];
    int asked = 0;
    OverlappedBlock block = {.stride = width};
    for (int row = larger(strip.top / side - MAX_SPAN, 0), cleared = strip.top; row < end_row;
         row++) {
        int needed = clamp((row + MAX_SPAN + 1) * side, cleared, strip.end);
        memset(prediction + (size_t)cleared * width, 0,
               (size_t)(needed - cleared) * width * sizeof(int16_t));
        cleared = needed;
        if (row % field->span == 0) asked = (row + field->span + 1) * side * width;
        for (int column = 0, span; column < field->columns; column += span) {
            const Cell *cell = cell_at(field, row, column);
            span = clamp(cell->span, 1, MAX_SPAN);
            if (row & (span - 1) || cell->mode == MODE_NONE) continue;
            Extent down = extent_of(row, span, height, is_chroma);
            Extent across = extent_of(column, span, width, is_chroma);
            int top = larger(down.first, strip.top);
            block.height = smaller(down.end, strip.end) - top;
            if (block.height <= 0) continue;
            /* Whole strips, which reach to the left where the right has no room. */
            block.width = (across.end - across.first + BLEND_STRIP - 1) & -BLEND_STRIP;
            int left = smaller(across.first, width - block.width);
            block.down = down.window->down + (top - down.first);
            block.across = across.window->across + BLEND_STRIP + (left - across.first);
            block.target = prediction + (size_t)top * width + left;
            asked = prefetch(references, asked, span * span * side * side, strip.fence * width);
            block.source_count = 0;
            for (int i = 0; i < 2; i++)
                if (uses(cell->mode, i))
                    block.sources[block.source_count++] = find_source(
                        references[i] + (size_t)strip.top * width, strip.fence - strip.top, width,
                        top - strip.top, left, &block, cell->to[i], is_chroma, patches[i]);
            if (block.source_count) motion_kernels()->blend(&block, is_chroma);
        }
    }
}
