#include "common/lanes_portable.h"
#include "motion/compensate.h"
#include "wavelet.h"

#define narrow_many(...) 0
#define widen_many(...) 0
#define split_many(...) 0
#define merge_many(...) 0

/* The differences of 2 * LANES samples from their prediction, which may be null. */
ALWAYS_INLINE void split_lanes(int16_t *even, int16_t *odd, const uint8_t *samples,
                               const int16_t *prediction)
{
    for (int i = 0; i < 2 * LANES; i++) {
        int16_t difference =
            (int16_t)((samples[i] - 128) * (1 << SAMPLE_BITS) - (prediction ? prediction[i] : 0));
        (i & 1 ? odd : even)[i / 2] = (int16_t)((difference + (i & 1)) >> 1);
    }
}

#define emit_many(...) 0

#include "lifting.h"
#include "reconstruction.h"
#include "deringing.h"

size_t wavelet_scratch_floats(int height, int width)
{
    return LINE + ring_floats(width) + low_floats(height, width, 1) + low_floats(height, width, 2);
}

DEFINE_KERNELS(WaveletKernels, wavelet)

void wavelet_fill_portable(WaveletKernels *table)
{
    table->forward = wavelet_forward;
    table->inverse = wavelet_inverse;
    table->reconstruct = reconstruct;
    table->dering = dering;
    table->temporal_forward = temporal_forward;
    table->temporal_inverse = temporal_inverse;
}
