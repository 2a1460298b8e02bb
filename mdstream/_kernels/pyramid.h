/* A picture laid out for motion search, and a coarse search that finds large motion. */
#ifndef MDSTREAM_PYRAMID_H
#define MDSTREAM_PYRAMID_H

#include "motion_field.h"

#define MARGIN 80 /* more than the largest block, so that clamping a position changes nothing */
#define PYRAMID_LEVELS 3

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
void pyramid_fill(const Pyramid *pyramid, const uint8_t *plane, int with_phases);

/* A vector for each 16x16 block, good to two samples. `vectors` has room for twice that many. */
void pyramid_search(const Pyramid *picture, const Pyramid *reference, int distance,
                    Vector *vectors);

/* The total mismatch of the same search at a quarter of the size. */
int64_t pyramid_mismatch(const Pyramid *picture, const Pyramid *reference, int distance,
                         Vector *vectors);

#endif
