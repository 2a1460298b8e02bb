#include "block_match.h"

#include <stdlib.h>

#include "cpu.h"

ALWAYS_INLINE int difference(const MatchBlock *block, const uint8_t *const *others, int y, int x,
                             const int count)
{
    ptrdiff_t at = y * block->others_stride + x;
    int mean = (others[0][at] + others[1][at] + 1) >> 1;
    if (count == 4) mean = (mean + ((others[2][at] + others[3][at] + 1) >> 1) + 1) >> 1;
    return block->samples[y * block->stride + x] - mean;
}

static int absolute_portable(const MatchBlock *block, const uint8_t *const *others)
{
    int sum = 0;
    for (int y = 0; y < block->height; y++)
        for (int x = 0; x < block->width; x++) sum += abs(difference(block, others, y, x, 2));
    return sum;
}

static void absolute_four_portable(const MatchBlock *block, const uint8_t *const *pairs, int *sums)
{
    for (int i = 0; i < 4; i++) sums[i] = absolute_portable(block, pairs + 2 * i);
}

static void complement_portable(const MatchBlock *block, const uint8_t *const *others,
                                uint8_t *wanted)
{
    for (int y = 0; y < block->height; y++)
        for (int x = 0; x < block->width; x++) {
            int value = block->samples[y * block->stride + x] + difference(block, others, y, x, 2);
            *wanted++ = (uint8_t)(value < 0 ? 0 : value > 255 ? 255 : value);
        }
}

ALWAYS_INLINE void butterflies(int *values, int step)
{
    int a = values[0] + values[step], b = values[0] - values[step];
    int c = values[2 * step] + values[3 * step], d = values[2 * step] - values[3 * step];
    values[0] = a + c, values[step] = b + d, values[2 * step] = a - c, values[3 * step] = b - d;
}

ALWAYS_INLINE int hadamard_portable(const MatchBlock *block, const uint8_t *const *others,
                                    const int count)
{
    int sum = 0, values[16];
    for (int y = 0; y < block->height; y += 4)
        for (int x = 0; x < block->width; x += 4) {
            for (int i = 0; i < 16; i++)
                values[i] = difference(block, others, y + i / 4, x + i % 4, count);
            for (int i = 0; i < 4; i++) butterflies(values + i, 4);
            for (int i = 0; i < 4; i++) butterflies(values + 4 * i, 1);
            for (int i = 0; i < 16; i++) sum += abs(values[i]);
        }
    return sum / 2;
}

#define HADAMARD(target, set, count)                                         \
    target static int hadamard_##set##_##count(const MatchBlock *block,      \
                                               const uint8_t *const *others) \
    {                                                                        \
        return hadamard_##set(block, others, count);                         \
    }
#define MATCHERS(target, set)                                                         \
    HADAMARD(target, set, 2)                                                          \
    HADAMARD(target, set, 4)                                                          \
    static const Matchers set##_matchers = {absolute_##set,                           \
                                            absolute_four_##set,                      \
                                            {hadamard_##set##_2, hadamard_##set##_4}, \
                                            complement_##set};

MATCHERS(, portable)

#if CPU_X86
#include <immintrin.h>

#define VECTOR TARGET_AVX2 ALWAYS_INLINE

/* Sixteen samples of a row, or if `below` is set, eight of it and eight from that far below. */
VECTOR __m128i load_samples(const uint8_t *at, ptrdiff_t below)
{
    if (!below) return _mm_loadu_si128((const __m128i *)at);
    return _mm_unpacklo_epi64(_mm_loadl_epi64((const __m128i *)at),
                              _mm_loadl_epi64((const __m128i *)(at + below)));
}

VECTOR __m128i load_mean(const uint8_t *const *others, ptrdiff_t at, ptrdiff_t below,
                         const int count)
{
    __m128i mean =
        _mm_avg_epu8(load_samples(others[0] + at, below), load_samples(others[1] + at, below));
    if (count == 2) return mean;
    return _mm_avg_epu8(mean, _mm_avg_epu8(load_samples(others[2] + at, below),
                                           load_samples(others[3] + at, below)));
}

/* Adds each of `count` pairs' differences from the block to the two halves of its sum. */
VECTOR void absolute_pairs(const MatchBlock *block, const uint8_t *const *pairs, __m128i *sums,
                           const int count, const int is_narrow)
{
    ptrdiff_t stride = block->stride, step = block->others_stride;
    if (stride <= 0 || step <= 0) __builtin_unreachable();
    for (int x = 0; x < block->width; x += 16) {
        const uint8_t *row = block->samples + x;
        for (ptrdiff_t at = x, end = block->height * step; at < end;
             at += 2 * step, row += 2 * stride)
#pragma GCC unroll 2
            for (int y = 0; y < 2 - is_narrow; y++) {
                __m128i own = load_samples(row + y * stride, is_narrow * stride);
#pragma GCC unroll 4
                for (int i = 0; i < count; i++)
                    sums[i] += _mm_sad_epu8(
                        load_mean(pairs + 2 * i, at + y * step, is_narrow * step, 2), own);
            }
    }
}

TARGET_AVX2 static int absolute_avx2(const MatchBlock *block, const uint8_t *const *others)
{
    __m128i sum = {0};
    block->width == 8 ? absolute_pairs(block, others, &sum, 1, 1)
                      : absolute_pairs(block, others, &sum, 1, 0);
    return (int)(sum[0] + sum[1]);
}

TARGET_AVX2 static void absolute_four_avx2(const MatchBlock *block, const uint8_t *const *pairs,
                                           int *sums)
{
    __m128i each[4] = {{0}};
    block->width == 8 ? absolute_pairs(block, pairs, each, 4, 1)
                      : absolute_pairs(block, pairs, each, 4, 0);
    __m128i first = each[0] | each[1] << 32, second = each[2] | each[3] << 32;
    _mm_storeu_si128((__m128i *)sums,
                     _mm_unpacklo_epi64(first, second) + _mm_unpackhi_epi64(first, second));
}

TARGET_AVX2 static void complement_avx2(const MatchBlock *block, const uint8_t *const *others,
                                        uint8_t *wanted)
{
    const MatchBlock copy = *block;
    const uint8_t *pair[2] = {others[0], others[1]};
    int is_narrow = copy.width == 8;
    for (int y = 0; y < copy.height; y += 1 + is_narrow)
        for (int x = 0; x < copy.width; x += 16, wanted += 16) {
            __m128i own = load_samples(copy.samples + y * copy.stride + x, is_narrow * copy.stride);
            __m128i mean =
                load_mean(pair, y * copy.others_stride + x, is_narrow * copy.others_stride, 2);
            __m128i raised = _mm_adds_epu8(own, _mm_subs_epu8(own, mean));
            _mm_storeu_si128((__m128i *)wanted, _mm_subs_epu8(raised, _mm_subs_epu8(mean, own)));
        }
}

/* Four 4x4 transforms. The last butterfly is free, as |a + b| + |a - b| = 2 max(|a|, |b|). */
VECTOR __m256i hadamard_rows(const MatchBlock *block, const uint8_t *const *others, int top,
                             int left, const int is_narrow, const int count)
{
    /* The low lane gets the sums of pairs of samples, and the high lane their differences. */
    const __m256i pairs = _mm256_set_m128i(_mm_set1_epi16(-255), _mm_set1_epi16(257));
    ptrdiff_t stride = block->stride, step = block->others_stride;
    __m256i rows[4];
    for (int y = 0; y < 4; y++) {
        __m128i own =
            load_samples(block->samples + (top + y) * stride + left, is_narrow * 4 * stride);
        __m128i mean = load_mean(others, (top + y) * step + left, is_narrow * 4 * step, count);
        rows[y] = _mm256_sub_epi16(_mm256_maddubs_epi16(_mm256_broadcastsi128_si256(own), pairs),
                                   _mm256_maddubs_epi16(_mm256_broadcastsi128_si256(mean), pairs));
    }
    __m256i a = _mm256_add_epi16(rows[0], rows[1]), b = _mm256_sub_epi16(rows[0], rows[1]);
    __m256i c = _mm256_add_epi16(rows[2], rows[3]), d = _mm256_sub_epi16(rows[2], rows[3]);
    __m256i out[4] = {_mm256_add_epi16(a, c), _mm256_add_epi16(b, d), _mm256_sub_epi16(a, c),
                      _mm256_sub_epi16(b, d)};
    __m256i sum = _mm256_setzero_si256();
    for (int i = 0; i < 4; i++) {
        __m256i magnitudes = _mm256_abs_epi16(out[i]);
        sum =
            _mm256_add_epi16(sum, _mm256_max_epi16(magnitudes, _mm256_srli_epi32(magnitudes, 16)));
    }
    return _mm256_and_si256(sum, _mm256_set1_epi32(0xFFFF));
}

VECTOR int hadamard_avx2(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    __m256i lanes = _mm256_setzero_si256();
    if (block->stride <= 0 || block->others_stride <= 0) __builtin_unreachable();
    if (block->width == 8)
        for (int y = 0; y < block->height; y += 8)
            lanes = _mm256_add_epi32(lanes, hadamard_rows(block, others, y, 0, 1, count));
    else
        for (int y = 0; y < block->height; y += 4)
            for (int x = 0; x < block->width; x += 16)
                lanes = _mm256_add_epi32(lanes, hadamard_rows(block, others, y, x, 0, count));
    __m128i sum = _mm_add_epi32(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256(lanes, 1));
    sum = _mm_add_epi32(sum, _mm_unpackhi_epi64(sum, sum));
    return _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_epi64(sum, 32)));
}

MATCHERS(TARGET_AVX2, avx2)
#else
#define avx2_matchers portable_matchers
#endif

const Matchers *choose_matchers(void)
{
    return cpu_has_avx2() ? &avx2_matchers : &portable_matchers;
}
