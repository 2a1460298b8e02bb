/* The functions that motion search and compensation spend their time in. */
#ifndef MDSTREAM_MOTION_H
#define MDSTREAM_MOTION_H

#include "compensate.h"
#include "search.h"

/* A block to match against rounded means of others. The width is 8 or a multiple of 16, and so is
 * the height. A wide one is transformed only in the first four of every `band` rows. */
typedef struct {
    const uint8_t *samples;
    ptrdiff_t stride;
    int height, width, band;
} MatchBlock;

typedef struct {
    SearchRows *search;
    void (*pyramid_fill)(const Pyramid *pyramid, const uint8_t *plane, int with_phases);
    /* A vector for each 8x8 tile, and their total cost. It starts from the four nearest tiles of
     * the layer `above`, or with none, tries all within `reach`. */
    int64_t (*search_layer)(Layer picture, Layer reference, const Vector *above, int reach,
                            Vector *found);

    void (*blend)(const OverlappedBlock *block, int is_chroma);
    void (*relight)(const uint8_t *samples, uint8_t *relit, size_t count, float gain, float offset);
} MotionKernels;

DECLARE_KERNELS(MotionKernels, motion)

#endif
