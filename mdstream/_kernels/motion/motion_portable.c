#include <stdlib.h>

#include "interpolation.h"
#include "common/lanes_portable.h"
#include "motion.h"

ALWAYS_INLINE int difference(const MatchBlock *block, const uint8_t *const *others, int y, int x,
                             const int count)
{
    ptrdiff_t at = y * block->others_stride + x;
    int mean = (others[0][at] + others[1][at] + 1) >> 1;
    if (count == 4) mean = (mean + ((others[2][at] + others[3][at] + 1) >> 1) + 1) >> 1;
    return block->samples[y * block->stride + x] - mean;
}

static int absolute(const MatchBlock *block, const uint8_t *const *others)
{
    int sum = 0;
    for (int y = 0; y < block->height; y++)
        for (int x = 0; x < block->width; x++) sum += abs(difference(block, others, y, x, 2));
    return sum;
}

static void absolute_four(const MatchBlock *block, const uint8_t *const *pairs, int *sums)
{
    for (int i = 0; i < 4; i++) sums[i] = absolute(block, pairs + 2 * i);
}

static void complement(const MatchBlock *block, const uint8_t *const *others, uint8_t *wanted)
{
    for (int y = 0; y < block->height; y++)
        for (int x = 0; x < block->width; x++) {
            int value = block->samples[y * block->stride + x] + difference(block, others, y, x, 2);
            *wanted++ = (uint8_t)(value < 0 ? 0 : value > 255 ? 255 : value);
        }
}

ALWAYS_INLINE void butterflies(int *values, int step)
{
    int a = values[0] + values[step], b = values[0] - values[step];
    int c = values[2 * step] + values[3 * step], d = values[2 * step] - values[3 * step];
    values[0] = a + c, values[step] = b + d, values[2 * step] = a - c, values[3 * step] = b - d;
}

ALWAYS_INLINE int hadamard(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    int sum = 0, values[16];
    for (int y = 0; y < block->height; y += 4)
        for (int x = 0; x < block->width; x += 4) {
            for (int i = 0; i < 16; i++)
                values[i] = difference(block, others, y + i / 4, x + i % 4, count);
            for (int i = 0; i < 4; i++) butterflies(values + i, 4);
            for (int i = 0; i < 4; i++) butterflies(values + 4 * i, 1);
            for (int i = 0; i < 16; i++) sum += abs(values[i]);
        }
    return sum / 2;
}

ALWAYS_INLINE int match_tiles(Tile tile, Tile other)
{
    int sum = 0;
    for (int i = 0; i < TILE * TILE; i++)
        sum += abs(((const uint8_t *)&tile)[i] - ((const uint8_t *)&other)[i]);
    return sum;
}

/* Samples filtered along their rows, centred, with SAMPLE_BITS - `halvings` fractional bits. */
ALWAYS_INLINE void filter_across(Row *rows, int count, Source from, const int8_t *filter,
                                 const int taps, const int halvings)
{
    typedef uint8_t Bytes __attribute__((vector_size(BLEND_STRIP), aligned(1), may_alias));
    for (int y = 0; y < count; y++) {
        const uint8_t *first = from.samples + y * from.stride - (taps / 2 - 1);
        Row sum = (Row){0} - CENTRE;
        for (int k = 0; k < taps; k++)
            sum += __builtin_convertvector(*(const Bytes *)(first + k), Row) * (int16_t)filter[k];
        rows[y] = sum >> halvings;
    }
}

#include "blend.h"
#include "search_loops.h"

DEFINE_KERNELS(MotionKernels, motion)

void motion_fill_portable(MotionKernels *table)
{
    table->absolute = absolute;
    table->absolute_four = absolute_four;
    table->hadamard[0] = hadamard_of_two;
    table->hadamard[1] = hadamard_of_four;
    table->complement = complement;
    table->pyramid_fill = pyramid_fill;
    table->search_layer = search_layer;
    table->blend = blend_block;
    table->relight = relight;
}
