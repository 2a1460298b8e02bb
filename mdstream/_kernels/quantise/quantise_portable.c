#include "gain.h"

#define scale_many(...) 0
#define nudge_and_decode_many(...) 0

#include "nudging.h"

void count_sizes(const int16_t *values, size_t count, size_t stride, int32_t *counts)
{
    for (size_t i = 0; i < count; i += stride) {
        int size = (values[i] < 0 ? -values[i] : values[i]) & INT16_MAX;
        counts[size < EXACT_SIZES ? size : EXACT_SIZES + size / SIZE_STEP]++;
    }
}

DEFINE_KERNELS(QuantiseKernels, quantise)

void quantise_fill_portable(QuantiseKernels *table) { table->plane = quantise_plane; }
