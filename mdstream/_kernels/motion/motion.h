/* The functions that motion search and compensation spend their time in. */
#ifndef MDSTREAM_MOTION_H
#define MDSTREAM_MOTION_H

#include "compensate.h"
#include "pyramid.h"

/* A block to match against rounded means of others. The width is 8 or a multiple of 16, and the
 * height a multiple of 8. */
typedef struct {
    const uint8_t *samples;
    ptrdiff_t stride, others_stride;
    int height, width;
} MatchBlock;

typedef int (*Matcher)(const MatchBlock *block, const uint8_t *const *others);

typedef struct {
    Matcher absolute; /* the sum of absolute differences from the mean of two */
    void (*absolute_four)(const MatchBlock *block, const uint8_t *const *pairs, int *sums);
    /* Half that sum for the 4x4 Hadamard transforms, which is nearer to bits: of two, and of four.
     */
    Matcher hadamard[2];
    /* Twice the block less the mean of two, in rows of its width: what their partner should be. */
    void (*complement)(const MatchBlock *block, const uint8_t *const *others, uint8_t *wanted);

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
