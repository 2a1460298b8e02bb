/* A picture laid out for motion search, and a coarse search that finds large motion. */
#ifndef MDSTREAM_PYRAMID_H
#define MDSTREAM_PYRAMID_H

#include "field.h"

#define MARGIN 80 /* more than the largest block, so that clamping a position changes nothing */
#define REDUCED_MARGIN 16
#define PYRAMID_LEVELS 3
#define TILE 8

/* A tile stays in registers between matches. */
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

ALWAYS_INLINE int tiles_in(int length) { return (length + TILE - 1) / TILE; }

typedef struct {
    uint8_t *samples; /* the top left one, inside the margin */
    int height, width, stride;
} Layer;

typedef struct {
    Layer full;
    uint8_t *phases[4];            /* `full`, then shifted by half a sample: right, down, both */
    Layer reduced[PYRAMID_LEVELS]; /* by 2, 4 and 8 */
} Pyramid;

/* Both sides are multiples of 16. */
size_t pyramid_bytes(int height, int width);
Pyramid pyramid_in(uint8_t *memory, int height, int width);

/* For each quarter-sample phase, from a whole sample to the two half samples around it. */
typedef struct {
    ptrdiff_t stride, pairs[2][16];
} Phases;

Phases pyramid_phases(const Pyramid *pyramid);

/* A vector for each 16x16 block, good to two samples. `vectors` has room for twice that many. */
void pyramid_search(const Pyramid *picture, const Pyramid *reference, int distance,
                    Vector *vectors);

/* The total mismatch of the same search at a quarter of the size. */
int64_t pyramid_mismatch(const Pyramid *picture, const Pyramid *reference, int distance,
                         Vector *vectors);

#endif
