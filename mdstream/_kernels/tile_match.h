/* The sum of absolute differences of an 8x8 tile, which stays in registers between matches. */
#ifndef MDSTREAM_TILE_MATCH_H
#define MDSTREAM_TILE_MATCH_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "cpu.h"

#if CPU_X86
#include <emmintrin.h>
#endif

#define TILE 8

typedef uint64_t TwoRows __attribute__((vector_size(2 * TILE)));

typedef struct {
    TwoRows pairs[TILE / 2];
} Tile;

ALWAYS_INLINE Tile tile_at(const uint8_t *samples, ptrdiff_t stride)
{
    Tile tile;
#pragma GCC unroll 4
    for (int i = 0; i < TILE / 2; i++, samples += 2 * stride) {
        uint64_t upper, lower;
        memcpy(&upper, samples, TILE), memcpy(&lower, samples + stride, TILE);
        tile.pairs[i] = (TwoRows){upper, lower};
    }
    return tile;
}

ALWAYS_INLINE int match_tile(const Tile *tile, const uint8_t *samples, ptrdiff_t stride,
                             const int vectors)
{
    Tile other = tile_at(samples, stride);
#if CPU_X86
    if (vectors) {
        TwoRows sums = {0, 0};
#pragma GCC unroll 4
        for (int i = 0; i < TILE / 2; i++)
            sums += (TwoRows)_mm_sad_epu8((__m128i)tile->pairs[i], (__m128i)other.pairs[i]);
        return (int)(sums[0] + sums[1]);
    }
#endif
    int sum = 0;
    for (int i = 0; i < TILE * TILE; i++)
        sum += abs(((const uint8_t *)tile)[i] - ((const uint8_t *)&other)[i]);
    return sum;
}

#endif
