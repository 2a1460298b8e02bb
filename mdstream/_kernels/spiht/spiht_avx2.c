#include <stddef.h>

#include "common/lanes_avx2.h"
#include "survey.h"

static int measure_many(const int16_t *const bands[3], int width, int count, int side,
                        uint16_t *peaks, float *pair_energies)
{
    int x = 0;
    for (; x + 16 <= count; x += 16) {
        __m256i peak = _mm256_setzero_si256();
        __m256 energy = _mm256_setzero_ps();
        for (ptrdiff_t at = x; at < side * width; at += width) {
            __m256 squares[3];
#pragma GCC unroll 3
            for (int i = 0; i < 3; i++) {
                __m256i values = _mm256_loadu_si256((const __m256i *)(bands[i] + at));
                __builtin_prefetch(bands[i] + at + side * width, 0, 2);
                peak |= _mm256_abs_epi16(values);
                squares[i] = _mm256_cvtepi32_ps(_mm256_madd_epi16(values, values));
            }
            energy += squares[0] + squares[1] + squares[2];
        }
        _mm256_storeu_si256((__m256i *)(peaks + x), peak),
            _mm256_storeu_ps(pair_energies + x / 2, energy);
    }
    return x;
}

ALWAYS_INLINE Lanes spread_members(uint64_t sums, int first)
{
    const Lanes bytes = (Lanes){0, 0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3} * 0x202 + 0x100;
    return (Lanes)_mm256_shuffle_epi8(_mm256_set1_epi64x((int64_t)sums), (__m256i)bytes);
}

#include "quad_loops.h"
#include "survey_loops.h"

void spiht_fill_avx2(SpihtKernels *table)
{
    table->survey = survey_trees;
    table->quad_loops[0] = &encoding_loops, table->quad_loops[1] = &decoding_loops;
}
