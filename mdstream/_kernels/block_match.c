#include "block_match.h"

#include <stdlib.h>

#include "cpu.h"

ALWAYS_INLINE int difference(const MatchBlock *block, const uint8_t *const *others, ptrdiff_t at,
                             const int count)
{
    int mean = count == 1 ? others[0][at] : (others[0][at] + others[1][at] + 1) >> 1;
    if (count == 4) mean = (mean + ((others[2][at] + others[3][at] + 1) >> 1) + 1) >> 1;
    return block->samples[at] - mean;
}

ALWAYS_INLINE int absolute_portable(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    int sum = 0;
    for (int y = 0; y < block->height; y++)
        for (int x = 0; x < block->width; x++) sum += abs(difference(block, others, y * block->stride + x, count));
    return sum;
}

ALWAYS_INLINE void butterflies(int *values, int step)
{
    int a = values[0] + values[step], b = values[0] - values[step];
    int c = values[2 * step] + values[3 * step], d = values[2 * step] - values[3 * step];
    values[0] = a + c, values[step] = b + d, values[2 * step] = a - c, values[3 * step] = b - d;
}

ALWAYS_INLINE int hadamard_portable(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    int sum = 0, values[16];
    for (int y = 0; y < block->height; y += 4)
        for (int x = 0; x < block->width; x += 4) {
            for (int i = 0; i < 16; i++)
                values[i] = difference(block, others, (y + i / 4) * block->stride + x + i % 4, count);
            for (int i = 0; i < 4; i++) butterflies(values + i, 4);
            for (int i = 0; i < 4; i++) butterflies(values + 4 * i, 1);
            for (int i = 0; i < 16; i++) sum += abs(values[i]);
        }
    return sum / 2;
}

#define MATCHER(target, name, count) \
    target static int name##_##count(const MatchBlock *block, const uint8_t *const *others) { return name(block, others, count); }
#define MATCHERS(target, set)                                                                             \
    MATCHER(target, absolute_##set, 1) MATCHER(target, absolute_##set, 2) MATCHER(target, absolute_##set, 4) \
    MATCHER(target, hadamard_##set, 1) MATCHER(target, hadamard_##set, 2) MATCHER(target, hadamard_##set, 4) \
    static const Matchers set##_matchers = {{absolute_##set##_1, absolute_##set##_2, absolute_##set##_4}, \
                                            {hadamard_##set##_1, hadamard_##set##_2, hadamard_##set##_4}};

MATCHERS(, portable)

#if CPU_X86
#include <immintrin.h>

/* Sixteen samples of a row, or if `below` is set, eight of it and eight from that far below. */
TARGET_AVX2 ALWAYS_INLINE __m128i load_samples(const uint8_t *at, ptrdiff_t below)
{
    if (!below) return _mm_loadu_si128((const __m128i *)at);
    return _mm_unpacklo_epi64(_mm_loadl_epi64((const __m128i *)at), _mm_loadl_epi64((const __m128i *)(at + below)));
}

TARGET_AVX2 ALWAYS_INLINE __m128i load_mean(const uint8_t *const *others, ptrdiff_t at, ptrdiff_t below,
                                            const int count)
{
    __m128i mean = load_samples(others[0] + at, below);
    if (count > 1) mean = _mm_avg_epu8(mean, load_samples(others[1] + at, below));
    if (count > 2)
        mean = _mm_avg_epu8(mean, _mm_avg_epu8(load_samples(others[2] + at, below), load_samples(others[3] + at, below)));
    return mean;
}

TARGET_AVX2 ALWAYS_INLINE __m256i load_wide(const uint8_t *at) { return _mm256_loadu_si256((const __m256i *)at); }

TARGET_AVX2 ALWAYS_INLINE int add_up(__m256i lanes)
{
    __m128i sum = _mm_add_epi32(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256(lanes, 1));
    sum = _mm_add_epi32(sum, _mm_unpackhi_epi64(sum, sum));
    return _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_epi64(sum, 32)));
}

TARGET_AVX2 ALWAYS_INLINE __m128i absolute_rows(const MatchBlock *block, const uint8_t *const *others,
                                                ptrdiff_t at, ptrdiff_t below, const int count)
{
    __m128i sum = _mm_setzero_si128();
    for (int y = 0; y < 4; y++, at += block->stride)
        sum = _mm_add_epi32(sum, _mm_sad_epu8(load_samples(block->samples + at, below), load_mean(others, at, below, count)));
    return sum;
}

TARGET_AVX2 ALWAYS_INLINE int absolute_avx2(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    ptrdiff_t stride = block->stride, end = block->height * stride;
    __m256i wide = _mm256_setzero_si256();
    __m128i narrow = _mm_setzero_si128();
    int x = 0;
    if (stride <= 0) __builtin_unreachable();
    for (; x + 32 <= block->width; x += 32)
        for (ptrdiff_t at = x; at < end; at += stride) {
            __m256i mean = load_wide(others[0] + at);
            if (count > 1) mean = _mm256_avg_epu8(mean, load_wide(others[1] + at));
            if (count > 2) mean = _mm256_avg_epu8(mean, _mm256_avg_epu8(load_wide(others[2] + at), load_wide(others[3] + at)));
            wide = _mm256_add_epi32(wide, _mm256_sad_epu8(load_wide(block->samples + at), mean));
        }
    if (block->width == 8)
        for (ptrdiff_t at = 0; at < end; at += 8 * stride)
            narrow = _mm_add_epi32(narrow, absolute_rows(block, others, at, 4 * stride, count));
    else if (x < block->width)
        for (ptrdiff_t at = x; at < end; at += 4 * stride)
            narrow = _mm_add_epi32(narrow, absolute_rows(block, others, at, 0, count));
    return add_up(_mm256_add_epi32(wide, _mm256_zextsi128_si256(narrow)));
}

/* Four 4x4 transforms. The last butterfly is free, as |a + b| + |a - b| = 2 max(|a|, |b|). */
TARGET_AVX2 ALWAYS_INLINE __m256i hadamard_rows(const MatchBlock *block, const uint8_t *const *others,
                                                ptrdiff_t at, ptrdiff_t below, const int count)
{
    /* The low lane gets the sums of pairs of samples, and the high lane their differences. */
    const __m256i pairs = _mm256_set_m128i(_mm_set1_epi16(-255), _mm_set1_epi16(257));
    __m256i rows[4];
    for (int y = 0; y < 4; y++, at += block->stride) {
        __m256i own = _mm256_broadcastsi128_si256(load_samples(block->samples + at, below));
        __m256i mean = _mm256_broadcastsi128_si256(load_mean(others, at, below, count));
        rows[y] = _mm256_sub_epi16(_mm256_maddubs_epi16(own, pairs), _mm256_maddubs_epi16(mean, pairs));
    }
    __m256i a = _mm256_add_epi16(rows[0], rows[1]), b = _mm256_sub_epi16(rows[0], rows[1]);
    __m256i c = _mm256_add_epi16(rows[2], rows[3]), d = _mm256_sub_epi16(rows[2], rows[3]);
    __m256i out[4] = {_mm256_add_epi16(a, c), _mm256_add_epi16(b, d), _mm256_sub_epi16(a, c), _mm256_sub_epi16(b, d)};
    __m256i sum = _mm256_setzero_si256();
    for (int i = 0; i < 4; i++) {
        __m256i magnitudes = _mm256_abs_epi16(out[i]);
        sum = _mm256_add_epi16(sum, _mm256_max_epi16(magnitudes, _mm256_srli_epi32(magnitudes, 16)));
    }
    return _mm256_and_si256(sum, _mm256_set1_epi32(0xFFFF));
}

TARGET_AVX2 ALWAYS_INLINE int hadamard_avx2(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    ptrdiff_t stride = block->stride, end = block->height * stride;
    __m256i sum = _mm256_setzero_si256();
    if (stride <= 0) __builtin_unreachable();
    if (block->width == 8)
        for (ptrdiff_t at = 0; at < end; at += 8 * stride)
            sum = _mm256_add_epi32(sum, hadamard_rows(block, others, at, 4 * stride, count));
    else
        for (ptrdiff_t row = 0; row < end; row += 4 * stride)
            for (int x = 0; x < block->width; x += 16)
                sum = _mm256_add_epi32(sum, hadamard_rows(block, others, row + x, 0, count));
    return add_up(sum);
}

MATCHERS(TARGET_AVX2, avx2)
#else
#define avx2_matchers portable_matchers
#endif

const Matchers *choose_matchers(void) { return cpu_has_avx2() ? &avx2_matchers : &portable_matchers; }
