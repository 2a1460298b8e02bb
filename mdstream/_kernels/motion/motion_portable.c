#include <stdlib.h>

#include "interpolation.h"
#include "common/lanes_portable.h"
#include "motion.h"

ALWAYS_INLINE int difference(const MatchBlock *block, const uint8_t *const *others, int y, int x,
                             const int count)
{
    ptrdiff_t at = y * block->stride + x;
    int mean = (others[0][at] + others[1][at] + 1) >> 1;
    if (count == 4) mean = (mean + ((others[2][at] + others[3][at] + 1) >> 1) + 1) >> 1;
    return block->samples[at] - mean;
}

typedef struct {
    uint8_t samples[32];
} Piece;
typedef int Differences;

ALWAYS_INLINE Piece piece_at(const uint8_t *at, ptrdiff_t stride, const int across)
{
    Piece piece;
    for (int i = 0; i < 32; i += across, at += stride) memcpy(piece.samples + i, at, across);
    return piece;
}

ALWAYS_INLINE Piece mean_of_pieces(Piece a, Piece b)
{
    for (int i = 0; i < 32; i++) a.samples[i] = (uint8_t)((a.samples[i] + b.samples[i] + 1) >> 1);
    return a;
}

/* Each sample as far on the other side of the centre's. */
ALWAYS_INLINE Piece mirrored(Piece piece, Piece centre)
{
    for (int i = 0; i < 32; i++)
        piece.samples[i] = (uint8_t)clamp(2 * centre.samples[i] - piece.samples[i], 0, 255);
    return piece;
}

ALWAYS_INLINE Differences add_differences(Differences sum, Piece a, Piece b)
{
#pragma GCC unroll 1 /* so that it is vectorised instead */
    for (int i = 0; i < 32; i++) sum += abs(a.samples[i] - b.samples[i]);
    return sum;
}

#define total_of(sum) (sum)

ALWAYS_INLINE void butterflies(int *values, int step)
{
    int a = values[0] + values[step], b = values[0] - values[step];
    int c = values[2 * step] + values[3 * step], d = values[2 * step] - values[3 * step];
    values[0] = a + c, values[step] = b + d, values[2 * step] = a - c, values[3 * step] = b - d;
}

ALWAYS_INLINE int hadamard(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    int sum = 0, values[16];
    for (int y = 0; y < block->height; y += block->band)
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

ALWAYS_INLINE Lanes lanes_of_row(Row row)
{
    return ((Lanes){row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[0], row[1],
                    row[2], row[3], row[4], row[5], row[6], row[7]});
}

#include "blend.h"
#include "block_search.h"
#include "search_loops.h"

DEFINE_KERNELS(MotionKernels, motion)

void motion_fill_portable(MotionKernels *table)
{
    table->search = search_rows;
    table->pyramid_fill = pyramid_fill;
    table->search_layer = search_layer;
    table->blend = blend_block;
    table->relight = relight;
}
