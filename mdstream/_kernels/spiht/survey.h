/* Packs each tree of a frame into a run of its own, in one sweep, while the frame is in the cache.
 *
 * A description takes trees from all over a frame, and a tree's rows lie all over its subbands,
 * so a coder that read them in place would spend most of its time waiting for memory.
 */
#ifndef MDSTREAM_SURVEY_H
#define MDSTREAM_SURVEY_H

#include <stdint.h>

#include "common/cpu.h"

#define SURVEY_MAX_WIDTH 4096
#define SURVEY_MAX_LEVELS 4

typedef struct {
    uint32_t start; /* of its run: the root, then the children of node i at 4i to 4i + 3 */
    uint16_t peak;  /* the OR of the run's magnitudes */
    uint16_t
        levels; /* in the run. Finer ones have nothing as large as the floor, and are left out */
} PackedTree;

typedef struct QuadLoops QuadLoops;

typedef struct {
    /* A run holds twice each magnitude, plus 1 if it is negative.
     * Both sides are multiples of 2^levels, and `runs` has room for the whole frame. Adds each
     * tree's sum of squares to `energies`, and sets `used` to the length of all the runs. */
    void (*survey)(const int16_t *values, int height, int width, int levels, int floor,
                   PackedTree *trees, uint16_t *runs, float *energies, uint32_t *used);
    const QuadLoops *quad_loops[2]; /* to encode, and to decode */
} SpihtKernels;

DECLARE_KERNELS(SpihtKernels, spiht)

#endif
