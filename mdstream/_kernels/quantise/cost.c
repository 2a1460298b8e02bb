#include <math.h>

#include "quantise.h"

/* Small magnitudes are counted exactly, and the rest in steps. */
#define EXACT_SIZES 1024
#define SIZE_STEP 32
#define BINS (2 * EXACT_SIZES)

ALWAYS_INLINE unsigned bin_of(unsigned size)
{
    unsigned stepped = EXACT_SIZES + size / SIZE_STEP;
    return size < EXACT_SIZES ? size : stepped;
}

void estimate_cost(const int16_t *values, size_t count, size_t stride, const int32_t *thresholds,
                   int threshold_count, int octave, double *bytes)
{
    int32_t at_least[BINS] = {0};
    for (size_t i = 0; i < count; i += stride)
        at_least[bin_of((values[i] < 0 ? -values[i] : values[i]) & INT16_MAX)]++;
    for (int bin = BINS - 1; bin > 0; bin--) at_least[bin - 1] += at_least[bin];
    for (int first = threshold_count - octave; first < threshold_count; first++) {
        double refinements = 0;
        for (int i = first; i >= 0; i -= octave) {
            double share = (double)at_least[bin_of(thresholds[i] & INT16_MAX)] / at_least[0];
            /* Fitted on nine clips at several rates. It is good to about 4%. */
            double bits = share ? share * (4.5 - 0.24 * log2(share)) + 0.85 * refinements : 0;
            bytes[i] = bits * count / 8, refinements += share;
        }
    }
}
