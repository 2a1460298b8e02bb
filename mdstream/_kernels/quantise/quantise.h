/* Scales coefficients to integers, for a coder that is expected to stop after `last_plane`. */
#ifndef MDSTREAM_QUANTISE_H
#define MDSTREAM_QUANTISE_H

#include <stddef.h>
#include <stdint.h>

#include "common/cpu.h"

#define QUANTISE_MAX_WIDTH 4096

/* What a decoder adds to a magnitude that is known down to `plane`. It is short of the interval's
 * middle, since small magnitudes are the likelier. */
static inline int reconstruction_offset(int plane) { return (27 << plane) >> 6; }

typedef struct {
    /* Works in place, with a gain of at most 1.
     * `decoded`, unless null, gets what a decoder holds after `last_plane`. It may be `values`.
     * `dead_zone` is in 64ths of that plane's threshold: the least magnitude that is worth coding
     * with no neighbours, how far each threshold's worth of neighbours lowers it, and its floor. */
    void (*plane)(int16_t *values, int16_t *decoded, int height, int width, float gain,
                  int last_plane, const int16_t *dead_zone);
} QuantiseKernels;

DECLARE_KERNELS(QuantiseKernels, quantise)

/* Samples one value in `stride`. For each threshold, rising by `octave` steps to a doubling, gives
 * about how many bytes SPIHT takes to code down to it. */
void estimate_cost(const int16_t *values, size_t count, size_t stride, const int32_t *thresholds,
                   int threshold_count, int octave, double *bytes);

#endif
