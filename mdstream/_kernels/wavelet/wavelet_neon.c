#include "wavelet.h"

#if HAVE_NEON
#include "common/lanes_neon.h"
#include "motion/compensate.h"

/* Eight floats to the nearest integers, ties to even, from -32767 to 32767. */
ALWAYS_INLINE int16x8_t rounded(const float *from, float gain)
{
    int16x4_t first = vqmovn_s32(vcvtnq_s32_f32(vld1q_f32(from) * gain));
    int16x8_t both = vqmovn_high_s32(first, vcvtnq_s32_f32(vld1q_f32(from + 4) * gain));
    return vmaxq_s16(both, vdupq_n_s16(-32767));
}

ALWAYS_INLINE void store_floats(float *to, int16x8_t values, float gain)
{
    vst1q_f32(to, vcvtq_f32_s32(vmovl_s16(vget_low_s16(values))) * gain);
    vst1q_f32(to + 4, vcvtq_f32_s32(vmovl_high_s16(values)) * gain);
}

static int narrow_many(int16_t *to, const float *from, int count, float gain)
{
    ptrdiff_t i = 0;
    for (; i + 8 <= count; i += 8) vst1q_s16(to + i, rounded(from + i, gain));
    return (int)i;
}

#define widen_many(...) 0 /* The compiler does as well. */

/* Sixteen samples less their prediction, which may be null, as the even ones and the odd ones. */
ALWAYS_INLINE int16x8x2_t differences(const uint8_t *samples, const int16_t *prediction)
{
    uint8x8x2_t bytes = vld2_u8(samples);
    int16x8x2_t halves;
    for (int i = 0; i < 2; i++)
        halves.val[i] = vshll_n_s8(vreinterpret_s8_u8(bytes.val[i] ^ 128), SAMPLE_BITS);
    if (!prediction) return halves;
    int16x8x2_t predicted = vld2q_s16(prediction);
    for (int i = 0; i < 2; i++) halves.val[i] = vsubq_s16(halves.val[i], predicted.val[i]);
    return halves;
}

static int split_many(float *even, float *odd, Image from, ptrdiff_t at, int width)
{
    ptrdiff_t x = 0;
    for (; x + 16 <= width; x += 16, at += 16, even += 8, odd += 8) {
        int16x8x2_t halves = from.kind == IMAGE_INT16
                                 ? vld2q_s16((const int16_t *)from.data + at)
                                 : differences((const uint8_t *)from.data + at,
                                               from.prediction ? from.prediction + at : NULL);
        store_floats(even, halves.val[0], 1), store_floats(odd, halves.val[1], 1);
    }
    return (int)x;
}

static int merge_many(Image to, ptrdiff_t at, const float *even, const float *odd, int width)
{
    ptrdiff_t x = 0;
    for (; x + 16 <= width; x += 16, at += 16, even += 8, odd += 8) {
        int16x8_t evens = rounded(even, 1), odds = rounded(odd, 1);
        int16x8_t first = vzip1q_s16(evens, odds), second = vzip2q_s16(evens, odds);
        if (to.kind == IMAGE_INT16) {
            vst1q_s16((int16_t *)to.data + at, first),
                vst1q_s16((int16_t *)to.data + at + 8, second);
            continue;
        }
        if (to.prediction) {
            first = vqaddq_s16(first, vld1q_s16(to.prediction + at));
            second = vqaddq_s16(second, vld1q_s16(to.prediction + at + 8));
        }
        int8x16_t centred =
            vqrshrn_high_n_s16(vqrshrn_n_s16(first, SAMPLE_BITS), second, SAMPLE_BITS);
        vst1q_u8((uint8_t *)to.data + at, vreinterpretq_u8_s8(centred) ^ 128);
    }
    return (int)x;
}

ALWAYS_INLINE void split_lanes(int16_t *even, int16_t *odd, const uint8_t *samples,
                               const int16_t *prediction)
{
    int16x8x2_t halves = differences(samples, prediction);
    vst1q_s16(even, vshrq_n_s16(halves.val[0], 1)), vst1q_s16(odd, vrshrq_n_s16(halves.val[1], 1));
}

ALWAYS_INLINE size_t emit_many(uint8_t *samples, const int16_t *even, const int16_t *odd,
                               const int16_t *prediction, size_t half)
{
    size_t i = 0;
    for (; i + 8 <= half; i += 8) {
        int16x8x2_t sums = {{vld1q_s16(even + i), vld1q_s16(odd + i)}}, predicted = {{{0}}};
        uint8x8x2_t bytes;
        if (prediction) predicted = vld2q_s16(prediction + 2 * i);
        for (int k = 0; k < 2; k++) {
            int16x8_t sum = vsraq_n_s16(sums.val[k], predicted.val[k], 1);
            bytes.val[k] =
                vqshrun_n_s16(vaddq_s16(sum, vdupq_n_s16(SAMPLE_BIAS)), PICTURE_LEVEL_BITS);
        }
        vst2_u8(samples + 2 * i, bytes);
    }
    return i;
}

#include "lifting.h"
#include "reconstruction.h"
#include "deringing.h"

void wavelet_fill_neon(WaveletKernels *table)
{
    table->forward = wavelet_forward;
    table->inverse = wavelet_inverse;
    table->reconstruct = reconstruct;
    table->dering = dering;
    table->temporal_forward = temporal_forward;
    table->temporal_inverse = temporal_inverse;
}
#endif
