#include "survey.h"

#if HAVE_NEON
#include <stddef.h>

#include "common/lanes_neon.h"

static int measure_many(const int16_t *const bands[3], int width, int count, int side,
                        uint16_t *peaks, float *pair_energies)
{
    int x = 0;
    for (; x + 8 <= count; x += 8) {
        int16x8_t peak = {0};
        float32x4_t energy = {0};
        for (ptrdiff_t at = x; at < side * width; at += width) {
            float32x4_t squares[3];
#pragma GCC unroll 3
            for (int i = 0; i < 3; i++) {
                int16x8_t values = vld1q_s16(bands[i] + at);
                int16x4_t first = vget_low_s16(values);
                peak |= vabsq_s16(values);
                squares[i] = vcvtq_f32_s32(
                    vpaddq_s32(vmull_s16(first, first), vmull_high_s16(values, values)));
            }
            energy += squares[0] + squares[1] + squares[2];
        }
        vst1q_u16(peaks + x, vreinterpretq_u16_s16(peak)), vst1q_f32(pair_energies + x / 2, energy);
    }
    return x;
}

ALWAYS_INLINE Lanes spread_members(uint64_t sums, int first)
{
    const Lanes members = first ? (Lanes){0} + 3 : (Lanes){0, 0, 1, 1, 2, 2, 2, 2};
    return (Lanes)vqtbl1q_u8((uint8x16_t)vdupq_n_u64(sums), (uint8x16_t)(members * 0x202 + 0x100));
}

#include "quad_loops.h"
#include "survey_loops.h"

void spiht_fill_neon(SpihtKernels *table)
{
    table->survey = survey_trees;
    table->quad_loops[0] = &encoding_loops, table->quad_loops[1] = &decoding_loops;
}
#endif
