/* Moves an image's rows to and from the floats that lifting works on. */
#ifndef MDSTREAM_IMAGE_ROWS_H
#define MDSTREAM_IMAGE_ROWS_H

#include "compensate.h"
#include "wavelet.h"

ALWAYS_INLINE int round_within(float value, float low, float high)
{
    value = value < low ? low : value;
    value = value > high ? high : value;
    /* Adding 1.5 * 2^23 leaves the nearest integer in the low bits. */
    union {
        float real;
        int32_t bits;
    } sum = {value + 12582912.0f};
    return sum.bits - 0x4B400000;
}

#if CPU_X86
#include <immintrin.h>

/* Compilers make slow work of rounding and narrowing. Returns how many it did. */
TARGET_AVX2 static int narrow_avx2(int16_t *to, const float *from, int count, float gain)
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

TARGET_AVX2 static int widen_avx2(float *to, const int16_t *from, int count, float gain)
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

TARGET_AVX2 static int split_avx2(float *even, float *odd, Image from, ptrdiff_t at, int width)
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

TARGET_AVX2 static int merge_avx2(Image to, ptrdiff_t at, const float *even, const float *odd,
                                  int width)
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
#else
#define widen_avx2(...) 0
#define split_avx2(...) 0
#define merge_avx2(...) 0
#define narrow_avx2(to, from, count, gain) 0
#endif

ALWAYS_INLINE void narrow(int16_t *to, const float *restrict from, int count, float gain)
{
    for (int i = cpu_has_avx2() ? narrow_avx2(to, from, count, gain) : 0; i < count; i++)
        to[i] = (int16_t)round_within(from[i] * gain, -32767, 32767);
}

ALWAYS_INLINE void widen(float *restrict to, const int16_t *from, int count, float gain)
{
    for (int i = cpu_has_avx2() ? widen_avx2(to, from, count, gain) : 0; i < count; i++)
        to[i] = from[i] * gain;
}

ALWAYS_INLINE void load(float *restrict to, Image from, int y, int x, int count, float gain)
{
    ptrdiff_t at = y * from.stride + x;
    if (from.kind == IMAGE_FLOAT)
        for (int i = 0; i < count; i++) to[i] = ((const float *)from.data)[at + i] * gain;
    else
        widen(to, (const int16_t *)from.data + at, count, gain);
}

ALWAYS_INLINE void store(Image to, int y, int x, const float *restrict from, int count, float gain)
{
    ptrdiff_t at = y * to.stride + x;
    if (to.kind == IMAGE_FLOAT)
        for (int i = 0; i < count; i++) ((float *)to.data)[at + i] = from[i] * gain;
    else
        narrow((int16_t *)to.data + at, from, count, gain);
}

/* A picture's samples are lifted with SAMPLE_BITS fractional bits. */
ALWAYS_INLINE float units_of(Image image)
{
    return image.kind == IMAGE_PICTURE ? 1 << SAMPLE_BITS : 1;
}

ALWAYS_INLINE float integer_at(Image from, ptrdiff_t at)
{
    if (from.kind == IMAGE_INT16) return ((const int16_t *)from.data)[at];
    int centred = (((const uint8_t *)from.data)[at] - 128) * (1 << SAMPLE_BITS);
    return (int16_t)(centred - (from.prediction ? from.prediction[at] : 0));
}

ALWAYS_INLINE void put_integer(Image to, ptrdiff_t at, float real)
{
    int value = round_within(real, -32767, 32767);
    if (to.kind == IMAGE_INT16) {
        ((int16_t *)to.data)[at] = (int16_t)value;
        return;
    }
    value += (to.prediction ? to.prediction[at] : 0) + (1 << (SAMPLE_BITS - 1));
    ((uint8_t *)to.data)[at] = (uint8_t)clamp((value >> SAMPLE_BITS) + 128, 0, 255);
}

/* Loads a row as its even samples and its odd ones. */
ALWAYS_INLINE void split(float *restrict even, float *restrict odd, Image from, int y, int width)
{
    ptrdiff_t at = y * from.stride;
    if (from.kind == IMAGE_FLOAT) {
        const float *row = (const float *)from.data + at;
        for (int i = 0; i < width / 2; i++) even[i] = row[2 * i], odd[i] = row[2 * i + 1];
        if (width & 1) even[width / 2] = row[width - 1];
        return;
    }
    for (int i = cpu_has_avx2() ? split_avx2(even, odd, from, at, width) / 2 : 0; i < width / 2;
         i++)
        even[i] = integer_at(from, at + 2 * i), odd[i] = integer_at(from, at + 2 * i + 1);
    if (width & 1) even[width / 2] = integer_at(from, at + width - 1);
}

ALWAYS_INLINE void merge(Image to, int y, const float *restrict even, const float *restrict odd,
                         int width)
{
    ptrdiff_t at = y * to.stride;
    if (to.kind == IMAGE_FLOAT) {
        float *restrict row = (float *)to.data + at;
        for (int i = 0; i < width / 2; i++) row[2 * i] = even[i], row[2 * i + 1] = odd[i];
        if (width & 1) row[width - 1] = even[width / 2];
        return;
    }
    for (int i = cpu_has_avx2() ? merge_avx2(to, at, even, odd, width) / 2 : 0; i < width / 2; i++)
        put_integer(to, at + 2 * i, even[i]), put_integer(to, at + 2 * i + 1, odd[i]);
    if (width & 1) put_integer(to, at + width - 1, even[width / 2]);
}

#endif
