/* Each block predicts a margin beyond itself, and fades out across its edges along one ramp, so
 * the weights at any sample sum to one whatever the sizes of the blocks that meet there. Block
 * edges would otherwise be expensive for the wavelet that follows.
 */
#include "compensate.h"

#include "lanes.h"

#define STRIP 8
#define OVERLAP 4 /* luma samples on each side of an edge */
#define MAX_SIDE (MAX_SPAN * CELL + 2 * OVERLAP)
#define PATCH_SIDE (MAX_SIDE + 8)
#define FULL_WEIGHT 32767
#define CENTRE (128 << SAMPLE_BITS)

typedef int16_t Row __attribute__((vector_size(2 * STRIP)));
typedef int16_t LooseRow __attribute__((vector_size(2 * STRIP), aligned(2), may_alias));

/* Interpolation by the discrete cosine transform, in 64ths, at quarters and at eighths. */
static const int8_t LUMA_FILTERS[4][8] = {{0, 0, 0, 64, 0, 0, 0, 0},
                                          {-1, 4, -10, 58, 17, -5, 1, 0},
                                          {-1, 4, -11, 40, 40, -11, 4, -1},
                                          {0, 1, -5, 17, 58, -10, 4, -1}};
static const int8_t CHROMA_FILTERS[8][4] = {{0, 64, 0, 0},    {-2, 58, 10, -2}, {-4, 54, 16, -2},
                                            {-6, 46, 28, -4}, {-4, 36, 36, -4}, {-4, 28, 46, -6},
                                            {-2, 16, 54, -4}, {-2, 10, 58, -2}};

/* The weight of the block after an edge, for luma and for chroma: most of a raised cosine. */
static const int16_t RAMPS[2][2 * OVERLAP] = {
    {1142, 4035, 8354, 13600, 19167, 24413, 28732, 31625},
    {2385, 10897, 21870, 30382, FULL_WEIGHT, FULL_WEIGHT, FULL_WEIGHT, FULL_WEIGHT}};

typedef struct {
    const uint8_t *samples;
    ptrdiff_t stride;
    int x, y; /* the fractions of its vector */
} Source;

typedef struct {
    Source sources[2];
    int source_count, height, width;
    int16_t across[MAX_SIDE + STRIP], down[MAX_SIDE];
    int16_t *target;
    int stride, room; /* `room` is the columns left in the target's row */
} Block;

__attribute__((noinline)) static void add_some(int16_t *target, Row row, int count)
{
    for (int i = 0; i < count; i++) target[i] = (int16_t)(target[i] + row[i]);
}

/* Samples filtered along their rows, centred, with SAMPLE_BITS - `halvings` fractional bits. */
ALWAYS_INLINE void filter_across_portable(Row *rows, int count, Source from, const int8_t *filter,
                                          const int taps, const int halvings)
{
    typedef uint8_t Bytes __attribute__((vector_size(STRIP), aligned(1), may_alias));
    for (int y = 0; y < count; y++) {
        const uint8_t *first = from.samples + y * from.stride - (taps / 2 - 1);
        Row sum = (Row){0} - CENTRE;
        for (int k = 0; k < taps; k++)
            sum += __builtin_convertvector(*(const Bytes *)(first + k), Row) * (int16_t)filter[k];
        rows[y] = sum >> halvings;
    }
}

#define NAME(name) name##_portable
#define TARGET
#include "compensate_block.h"

#if CPU_X86
TARGET_AVX2 ALWAYS_INLINE void filter_across_avx2(Row *rows, int count, Source from,
                                                  const int8_t *filter, const int taps,
                                                  const int halvings)
{
    const __m256i pairs =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
    const uint8_t *first = from.samples - (from.x ? taps / 2 - 1 : 0);
    __m256i weights[4];
    for (int k = 0; k < taps / 2; k++)
        weights[k] = _mm256_set1_epi16((int16_t)((uint8_t)filter[2 * k] + 256 * filter[2 * k + 1]));
#define TWO_ROWS _mm256_loadu2_m128i((const __m128i *)(first + from.stride), (const __m128i *)first)
    for (int y = 0; !from.x && y < count; y += 2, first += 2 * from.stride)
        LANES_AT(rows[y]) = ((Lanes)_mm256_unpacklo_epi8(TWO_ROWS, _mm256_setzero_si256()) - 128) *
                            (int16_t)(1 << (SAMPLE_BITS - halvings));
    for (int y = 0; from.x && y < count; y += 2, first += 2 * from.stride) {
        __m256i samples = TWO_ROWS;
        Lanes sum = (Lanes){0} - CENTRE;
#pragma GCC unroll 4
        for (int k = 0; k < taps / 2; k++)
            sum += (Lanes)_mm256_maddubs_epi16(
                _mm256_shuffle_epi8(samples,
                                    _mm256_add_epi8(pairs, _mm256_set1_epi8((char)(2 * k)))),
                weights[k]);
        LANES_AT(rows[y]) = sum >> halvings;
    }
#undef TWO_ROWS
}

#define NAME(name) name##_avx2
#define TARGET TARGET_AVX2
#include "compensate_block.h"
#else
#define blend_block_avx2 blend_block_portable
#endif

/* The window of the block from `start` to `end` of a side, over what it covers of the plane.
 * Returns the first sample covered, and sets `count`. */
static int window(int16_t *weights, int start, int end, int length, int is_chroma, int *count)
{
    int overlap = OVERLAP >> is_chroma, first = larger(start - overlap, 0);
    *count = smaller(end + overlap, length) - first;
    for (int i = 0; i < MAX_SIDE; i++) weights[i] = FULL_WEIGHT;
    if (start) memcpy(weights, RAMPS[is_chroma], sizeof *RAMPS);
    int16_t *fall = weights + (end - overlap - first);
    if (end < length && is_chroma)
        for (int i = 0; i < OVERLAP; i++) fall[i] -= RAMPS[1][i];
    else if (end < length)
        for (int i = 0; i < 2 * OVERLAP; i++) fall[i] -= RAMPS[0][i];
    return first;
}

/* Finds a block's samples in a reference. Near an edge they are copied out, with it repeated. */
static Source find_source(const uint8_t *plane, int height, int width, int top, int left,
                          const Block *block, Vector to, int is_chroma, uint8_t *patch)
{
    int bits = 2 + is_chroma, mask = (1 << bits) - 1;
    int y = top + (to.y >> bits) - 3, x = left + (to.x >> bits) - 3;
    int rows = block->height + 8, columns = (block->width + STRIP - 1) / STRIP * STRIP + 8;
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

void compensate(const Field *field, const uint8_t *const references[2], int is_chroma,
                int16_t *prediction)
{
    int side = CELL >> is_chroma, height = field->rows * side, width = field->columns * side;
    uint8_t patches[2][PATCH_SIDE * PATCH_SIDE + 3];
    Block block = {.stride = width};
    for (int row = 0, cleared = 0; row < field->rows; row++) {
        int needed = smaller((row + MAX_SPAN + 1) * side, height);
        memset(prediction + (size_t)cleared * width, 0,
               (size_t)(needed - cleared) * width * sizeof(int16_t));
        cleared = needed;
        for (int column = 0, span; column < field->columns; column += span) {
            const Cell *cell = cell_at(field, row, column);
            span = clamp(cell->span, 1, MAX_SPAN);
            if (row & (span - 1) || cell->mode == MODE_NONE) continue;
            int top = window(block.down, row * side, (row + span) * side, height, is_chroma,
                             &block.height);
            int left = window(block.across, column * side, (column + span) * side, width, is_chroma,
                              &block.width);
            memset(block.across + block.width, 0, STRIP * sizeof(int16_t));
            block.target = prediction + (size_t)top * width + left, block.room = width - left;
            block.source_count = 0;
            for (int i = 0; i < 2; i++)
                if (uses(cell->mode, i))
                    block.sources[block.source_count++] =
                        find_source(references[i], height, width, top, left, &block, cell->to[i],
                                    is_chroma, patches[i]);
            if (block.source_count)
                (cpu_has_avx2() ? blend_block_avx2 : blend_block_portable)(&block, is_chroma);
        }
    }
}

ALWAYS_INLINE void relight_body(const uint8_t *samples, uint8_t *restrict relit, size_t count,
                                float gain, float offset)
{
    for (size_t i = 0; i < count; i++) {
        float value = samples[i] * gain + (offset + 0.5f);
        relit[i] = (uint8_t)(int)(value < 0 ? 0 : value > 255 ? 255 : value);
    }
}

CPU_DISPATCH(relight,
             (const uint8_t *samples, uint8_t *relit, size_t count, float gain, float offset),
             (samples, relit, count, gain, offset))
