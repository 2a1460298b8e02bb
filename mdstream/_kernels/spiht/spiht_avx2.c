#include <immintrin.h>
#include <stddef.h>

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

#include "survey_loops.h"

void spiht_fill_avx2(SpihtKernels *table) { table->survey = survey_trees; }
