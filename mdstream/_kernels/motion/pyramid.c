#include <stdlib.h>

#include "motion.h"

static size_t place_layer(Layer *layer, uint8_t *memory, size_t at, int height, int width,
                          int margin)
{
    int stride = width + 2 * margin;
    *layer = (Layer){memory ? memory + at + (size_t)margin * stride + margin : NULL, height, width,
                     stride};
    return at + (size_t)(height + 2 * margin) * stride;
}

static size_t lay_out(Pyramid *pyramid, uint8_t *memory, int height, int width)
{
    size_t at = 0;
    for (int level = 0; level < PYRAMID_LEVELS; level++)
        at = place_layer(&pyramid->reduced[level], memory, at, height >> (level + 1),
                         width >> (level + 1), REDUCED_MARGIN);
    for (int phase = 3; phase >= 0; phase--) {
        at = place_layer(&pyramid->full, memory, at, height, width, MARGIN);
        pyramid->phases[phase] = pyramid->full.samples;
    }
    return at;
}

size_t pyramid_bytes(int height, int width)
{
    Pyramid unused;
    return lay_out(&unused, NULL, height, width);
}

Pyramid pyramid_in(uint8_t *memory, int height, int width)
{
    Pyramid pyramid;
    lay_out(&pyramid, memory, height, width);
    return pyramid;
}

Phases pyramid_phases(const Pyramid *pyramid)
{
    Phases phases = {pyramid->full.stride};
    for (int phase = 0; phase < 16; phase++) {
        /* On a diagonal, take the pair that are each half a sample off in just one direction. */
        int x = phase & 3, y = phase >> 2, flip = x & y & 1 & ~((x ^ y) >> 1);
        for (int i = 0; i < 2; i++) {
            int half_x = (x + (i ^ flip)) >> 1, half_y = (y + i) >> 1;
            phases.pairs[i][phase] = pyramid->phases[(half_x & 1) + 2 * (half_y & 1)] -
                                     pyramid->phases[0] + (half_y >> 1) * phases.stride +
                                     (half_x >> 1);
        }
    }
    return phases;
}

static int tile_count(const Pyramid *picture)
{
    return tiles_in(picture->reduced[0].height) * tiles_in(picture->reduced[0].width);
}

/* Leaves the vectors of the two smallest layers at the start and the middle of `vectors`. */
int64_t pyramid_mismatch(const Pyramid *picture, const Pyramid *reference, int distance,
                         Vector *vectors)
{
    int reach = smaller(3 + abs(distance) * 3 / 2, 16);
    motion_kernels()->search_layer(picture->reduced[2], reference->reduced[2], NULL, reach,
                                   vectors);
    return motion_kernels()->search_layer(picture->reduced[1], reference->reduced[1], vectors, 0,
                                          vectors + tile_count(picture));
}

void pyramid_search(const Pyramid *picture, const Pyramid *reference, int distance, Vector *vectors)
{
    int count = tile_count(picture);
    pyramid_mismatch(picture, reference, distance, vectors);
    motion_kernels()->search_layer(picture->reduced[0], reference->reduced[0], vectors + count, 0,
                                   vectors);
    for (int i = 0; i < count; i++) vectors[i] = vector(8 * vectors[i].x, 8 * vectors[i].y);
}
