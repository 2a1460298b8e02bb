#ifndef MDSTREAM_TRELLIS_H
#define MDSTREAM_TRELLIS_H

#include "common/cpu.h"
#include "viterbi.h"

#define STATES 64
#define HALF (STATES / 2)
#define UNREACHABLE (-12000)

extern int16_t signs[VITERBI_OUTPUTS][HALF]; /* of each output from state j, on a 0 */

typedef struct {
    int16_t metrics[VITERBI_STEPS + 1][STATES];
    int16_t branches[VITERBI_STEPS][HALF];
} Trellis;

typedef struct {
    void (*forward)(Trellis *trellis, const int8_t *soft);
} ViterbiKernels;

DECLARE_KERNELS(ViterbiKernels, viterbi)

#endif
