#include "interpolation.h"
#include "common/lanes_avx2.h"
#include "motion.h"

/* Sixteen samples of a row, or if `below` is set, eight of it and eight from that far below. */
ALWAYS_INLINE __m128i load_samples(const uint8_t *at, ptrdiff_t below)
{
    if (!below) return _mm_loadu_si128((const __m128i *)at);
    return _mm_unpacklo_epi64(_mm_loadl_epi64((const __m128i *)at),
                              _mm_loadl_epi64((const __m128i *)(at + below)));
}

ALWAYS_INLINE __m128i load_mean(const uint8_t *const *others, ptrdiff_t at, ptrdiff_t below,
                                const int count)
{
    __m128i mean =
        _mm_avg_epu8(load_samples(others[0] + at, below), load_samples(others[1] + at, below));
    if (count == 2) return mean;
    return _mm_avg_epu8(mean, _mm_avg_epu8(load_samples(others[2] + at, below),
                                           load_samples(others[3] + at, below)));
}

/* Adds each of `count` pairs' differences from the block to the two halves of its sum. */
ALWAYS_INLINE void absolute_pairs(const MatchBlock *block, const uint8_t *const *pairs,
                                  __m128i *sums, const int count, const int is_narrow)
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

static int absolute(const MatchBlock *block, const uint8_t *const *others)
{
    __m128i sum = {0};
    block->width == 8 ? absolute_pairs(block, others, &sum, 1, 1)
                      : absolute_pairs(block, others, &sum, 1, 0);
    return (int)(sum[0] + sum[1]);
}

static void absolute_four(const MatchBlock *block, const uint8_t *const *pairs, int *sums)
{
    __m128i each[4] = {{0}};
    block->width == 8 ? absolute_pairs(block, pairs, each, 4, 1)
                      : absolute_pairs(block, pairs, each, 4, 0);
    __m128i first = each[0] | each[1] << 32, second = each[2] | each[3] << 32;
    _mm_storeu_si128((__m128i *)sums,
                     _mm_unpacklo_epi64(first, second) + _mm_unpackhi_epi64(first, second));
}

static void complement(const MatchBlock *block, const uint8_t *const *others, uint8_t *wanted)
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
ALWAYS_INLINE __m256i hadamard_rows(const MatchBlock *block, const uint8_t *const *others, int top,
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

ALWAYS_INLINE int hadamard(const MatchBlock *block, const uint8_t *const *others, const int count)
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

ALWAYS_INLINE int match_tiles(Tile tile, Tile other)
{
    TwoRows sums = {0, 0};
#pragma GCC unroll 4
    for (int i = 0; i < TILE / 2; i++)
        sums += (TwoRows)_mm_sad_epu8((__m128i)tile.pairs[i], (__m128i)other.pairs[i]);
    return (int)(sums[0] + sums[1]);
}

ALWAYS_INLINE void filter_across(Row *rows, int count, Source from, const int8_t *filter,
                                 const int taps, const int halvings)
{
    const __m256i pairs =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
    const uint8_t *first = from.samples - (from.x ? taps / 2 - 1 : 0);
    __m256i weights[4];
    for (int k = 0; k < taps / 2; k++)
        weights[k] = _mm256_set1_epi16((int16_t)((uint8_t)filter[2 * k] + 256 * filter[2 * k + 1]));
#define TWO_ROWS _mm256_loadu2_m128i((const __m128i *)(first + from.stride), (const __m128i *)first)
    for (int y = 0; !from.x && y < count; y += 2, first += 2 * from.stride)
        LANES_AT(rows[y]) = ((Lanes)_mm256_unpacklo_epi8(TWO_ROWS, _mm256_setzero_si256()) - 128) *
                            (int16_t)(1 << (SAMPLE_BITS - halvings));
    for (int y = 0; from.x && y < count; y += 2, first += 2 * from.stride) {
        __m256i samples = TWO_ROWS;
        Lanes sum = (Lanes){0} - CENTRE;
#pragma GCC unroll 4
        for (int k = 0; k < taps / 2; k++)
            sum += (Lanes)_mm256_maddubs_epi16(
                _mm256_shuffle_epi8(samples,
                                    _mm256_add_epi8(pairs, _mm256_set1_epi8((char)(2 * k)))),
                weights[k]);
        LANES_AT(rows[y]) = sum >> halvings;
    }
#undef TWO_ROWS
}

#include "blend.h"
#include "search_loops.h"

void motion_fill_avx2(MotionKernels *table)
{
    table->absolute = absolute;
    table->absolute_four = absolute_four;
    table->hadamard[0] = hadamard_of_two;
    table->hadamard[1] = hadamard_of_four;
    table->complement = complement;
    table->pyramid_fill = pyramid_fill;
    table->search_layer = search_layer;
    table->blend = blend_block;
    table->relight = relight;
}
