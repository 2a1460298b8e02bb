#include "common/lanes_avx2.h"
#include "motion/compensate.h"
#include "wavelet.h"

/* Compilers make slow work of rounding and narrowing. Returns how many it did. */
static int narrow_many(int16_t *to, const float *from, int count, float gain)
{
    const __m256 by = _mm256_set1_ps(gain), top = _mm256_set1_ps(32767);
    int i = 0;
    for (; i + 16 <= count; i += 16) {
        __m256i a =
            _mm256_cvtps_epi32(_mm256_min_ps(_mm256_mul_ps(_mm256_loadu_ps(from + i), by), top));
        __m256i b = _mm256_cvtps_epi32(
            _mm256_min_ps(_mm256_mul_ps(_mm256_loadu_ps(from + i + 8), by), top));
        __m256i packed = _mm256_permute4x64_epi64(_mm256_packs_epi32(a, b), 0xD8);
        _mm256_storeu_si256((__m256i *)(to + i),
                            _mm256_max_epi16(packed, _mm256_set1_epi16(-32767)));
    }
    return i;
}

static int widen_many(float *to, const int16_t *from, int count, float gain)
{
    ptrdiff_t i = 0;
#pragma GCC unroll 2
    for (; i + 8 <= count; i += 8) {
        __m256i wide = _mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)(from + i)));
        _mm256_storeu_ps(to + i, _mm256_cvtepi32_ps(wide) * gain);
    }
    return (int)i;
}

#define LOAD(at) _mm256_loadu_si256((const __m256i *)(at))

static int split_many(float *even, float *odd, Image from, ptrdiff_t at, int width)
{
    ptrdiff_t x = 0;
    for (; x + 16 <= width; x += 16, at += 16) {
        __m256i row;
        if (from.kind == IMAGE_INT16) {
            row = LOAD((const int16_t *)from.data + at);
        } else {
            __m128i centred = _mm_loadu_si128((const __m128i *)((const uint8_t *)from.data + at)) ^
                              _mm_set1_epi8(-128);
            row = _mm256_slli_epi16(_mm256_cvtepi8_epi16(centred), SAMPLE_BITS);
            if (from.prediction) row = _mm256_sub_epi16(row, LOAD(from.prediction + at));
        }
        _mm256_storeu_ps(even + (x >> 1),
                         _mm256_cvtepi32_ps(_mm256_madd_epi16(row, _mm256_set1_epi32(1))));
        _mm256_storeu_ps(odd + (x >> 1), _mm256_cvtepi32_ps(_mm256_srai_epi32(row, 16)));
    }
    return (int)x;
}

static int merge_many(Image to, ptrdiff_t at, const float *even, const float *odd, int width)
{
    const __m256 top = _mm256_set1_ps(32767);
    const __m256i turns = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15));
    ptrdiff_t x = 0;
    for (; x + 16 <= width; x += 16, at += 16) {
        __m256i packed = _mm256_packs_epi32(
            _mm256_cvtps_epi32(_mm256_min_ps(_mm256_loadu_ps(even + (x >> 1)), top)),
            _mm256_cvtps_epi32(_mm256_min_ps(_mm256_loadu_ps(odd + (x >> 1)), top)));
        __m256i row =
            _mm256_max_epi16(_mm256_shuffle_epi8(packed, turns), _mm256_set1_epi16(-32767));
        if (to.kind == IMAGE_INT16) {
            _mm256_storeu_si256((__m256i *)((int16_t *)to.data + at), row);
            continue;
        }
        if (to.prediction) row = _mm256_adds_epi16(row, LOAD(to.prediction + at));
        row = _mm256_mulhrs_epi16(row, _mm256_set1_epi16(1 << (15 - SAMPLE_BITS)));
        __m128i centred =
            _mm_packs_epi16(_mm256_castsi256_si128(row), _mm256_extracti128_si256(row, 1));
        _mm_storeu_si128((__m128i *)((uint8_t *)to.data + at), centred ^ _mm_set1_epi8(-128));
    }
    return (int)x;
}

ALWAYS_INLINE void split_lanes(int16_t *even, int16_t *odd, const uint8_t *samples,
                               const int16_t *prediction)
{
    __m256i centred = _mm256_loadu_si256((const __m256i *)samples) ^ _mm256_set1_epi8(-128);
    Lanes evens = (Lanes)_mm256_slli_epi16(centred, 8) >> (8 - SAMPLE_BITS);
    Lanes odds = ((Lanes)centred & -256) >> (8 - SAMPLE_BITS);
    if (prediction) {
        const __m128i *quarters = (const __m128i *)prediction;
        const __m256i apart = _mm256_broadcastsi128_si256(
            _mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
        __m256i first = _mm256_shuffle_epi8(_mm256_loadu2_m128i(quarters + 2, quarters), apart);
        __m256i second =
            _mm256_shuffle_epi8(_mm256_loadu2_m128i(quarters + 3, quarters + 1), apart);
        evens -= (Lanes)_mm256_unpacklo_epi64(first, second),
            odds -= (Lanes)_mm256_unpackhi_epi64(first, second);
    }
    /* One rounds down and one up, so that the low band has no bias. */
    LANES_AT(*even) = evens >> 1, LANES_AT(*odd) = odds - (odds >> 1);
}

ALWAYS_INLINE size_t emit_many(uint8_t *samples, const int16_t *even, const int16_t *odd,
                               const int16_t *prediction, size_t half)
{
    size_t i = 0;
    for (; i + 16 <= half; i += 16) {
        __m256i sums[2] = {_mm256_unpacklo_epi16(LOAD(even + i), LOAD(odd + i)),
                           _mm256_unpackhi_epi16(LOAD(even + i), LOAD(odd + i))};
        for (int k = 0; k < 2; k++) {
            if (prediction) {
                const __m128i *quarter = (const __m128i *)(prediction + 2 * i) + k;
                __m256i predicted = _mm256_loadu2_m128i(quarter + 2, quarter);
                sums[k] = _mm256_add_epi16(sums[k], _mm256_srai_epi16(predicted, 1));
            }
            sums[k] = _mm256_srai_epi16(_mm256_add_epi16(sums[k], _mm256_set1_epi16(SAMPLE_BIAS)),
                                        PICTURE_LEVEL_BITS);
        }
        if (prediction) __builtin_prefetch(prediction + 2 * i + 4 * half);
        __builtin_prefetch(samples + 2 * i + 4 * half, 1);
        _mm256_storeu_si256((__m256i *)(samples + 2 * i), _mm256_packus_epi16(sums[0], sums[1]));
    }
    return i;
}

#include "lifting.h"
#include "reconstruction.h"
#include "deringing.h"

void wavelet_fill_avx2(WaveletKernels *table)
{
    table->forward = wavelet_forward;
    table->inverse = wavelet_inverse;
    table->reconstruct = reconstruct;
    table->dering = dering;
    table->temporal_forward = temporal_forward;
    table->temporal_inverse = temporal_inverse;
}
