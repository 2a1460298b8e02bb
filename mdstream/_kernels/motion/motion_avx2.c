#include "interpolation.h"
#include "common/lanes_avx2.h"
#include "motion.h"

/* Sixteen samples of a row, or for a narrow block, eight and the eight that lie `below`. */
ALWAYS_INLINE __m128i load_samples(const uint8_t *at, ptrdiff_t below, const int is_narrow)
{
    if (!is_narrow) return _mm_loadu_si128((const __m128i *)at);
    return (__m128i)_mm_loadh_pi((__m128)_mm_loadl_epi64((const __m128i *)at),
                                 (const __m64 *)(at + below));
}

ALWAYS_INLINE __m128i load_mean(const uint8_t *const *pair, ptrdiff_t at, ptrdiff_t below)
{
    return _mm_avg_epu8(load_samples(pair[0] + at, below, 1), load_samples(pair[1] + at, below, 1));
}

typedef __m256i Piece, Differences;

ALWAYS_INLINE Piece piece_at(const uint8_t *at, ptrdiff_t stride, const int across)
{
    if (across == 32) return _mm256_loadu_si256((const __m256i *)at);
    return _mm256_set_m128i(load_samples(at + 16 / across * stride, stride, across == 8),
                            load_samples(at, stride, across == 8));
}

#define mean_of_pieces _mm256_avg_epu8
#define add_differences(sum, a, b) ((sum) + _mm256_sad_epu8(a, b))

ALWAYS_INLINE Piece mirrored(Piece piece, Piece centre)
{
    Piece raised = _mm256_adds_epu8(centre, _mm256_subs_epu8(centre, piece));
    return _mm256_subs_epu8(raised, _mm256_subs_epu8(piece, centre));
}

ALWAYS_INLINE int total_of(Differences sum)
{
    __m128i half = _mm256_castsi256_si128(sum) + _mm256_extracti128_si256(sum, 1);
    return _mm_cvtsi128_si32(half + _mm_unpackhi_epi64(half, half));
}

/* Half the sum of magnitudes for four 4x4 transforms, from their rows' first butterflies. The last
 * butterfly is free, as |a + b| + |a - b| = 2 max(|a|, |b|). */
ALWAYS_INLINE Lanes finish_transforms(const Lanes rows[4])
{
    Lanes a = rows[0] + rows[1], b = rows[0] - rows[1], c = rows[2] + rows[3],
          d = rows[2] - rows[3];
    Lanes out[4] = {a + c, b + d, a - c, b - d}, sum = {0};
    for (int i = 0; i < 4; i += 2) {
        __m256i first = _mm256_abs_epi16((__m256i)out[i]),
                second = _mm256_abs_epi16((__m256i)out[i + 1]);
        __m256i evens = _mm256_blend_epi16(first, _mm256_slli_epi32(second, 16), 0xAA);
        __m256i odds = _mm256_blend_epi16(_mm256_srli_epi32(first, 16), second, 0xAA);
        sum += (Lanes)_mm256_max_epi16(evens, odds);
    }
    return sum;
}

ALWAYS_INLINE Lanes butterflies(__m256i own, __m256i other, __m256i signs)
{
    return (Lanes)_mm256_maddubs_epi16(own, signs) - (Lanes)_mm256_maddubs_epi16(other, signs);
}

#define SUMS _mm256_set1_epi16(257)
#define GAPS _mm256_set1_epi16(-255)

/* The low half gets the sums of pairs of samples, and the high half their differences. */
ALWAYS_INLINE Lanes hadamard_of_cell(const MatchBlock *block, const uint8_t *const *others,
                                     const int count)
{
    ptrdiff_t stride = block->stride;
    Lanes rows[4];
    for (int y = 0; y < 4; y++) {
        __m128i own = load_samples(block->samples + y * stride, 4 * stride, 1);
        __m128i mean = load_mean(others, y * stride, 4 * stride);
        if (count == 4) mean = _mm_avg_epu8(mean, load_mean(others + 2, y * stride, 4 * stride));
        rows[y] = butterflies(_mm256_broadcastsi128_si256(own), _mm256_broadcastsi128_si256(mean),
                              _mm256_blend_epi32(SUMS, GAPS, 0xF0));
    }
    return finish_transforms(rows);
}

/* Eight transforms: side by side, or four above four. */
ALWAYS_INLINE Lanes hadamard_of_pieces(const MatchBlock *block, const uint8_t *const *others,
                                       ptrdiff_t at, const int count, const int across)
{
    Lanes sums[4], gaps[4];
#define ROW(plane) piece_at((plane) + at, block->band * block->stride, across)
    for (int y = 0; y < 4; y++, at += block->stride) {
        Piece own = ROW(block->samples), mean = mean_of_pieces(ROW(others[0]), ROW(others[1]));
        if (count == 4) mean = mean_of_pieces(mean, mean_of_pieces(ROW(others[2]), ROW(others[3])));
        sums[y] = butterflies(own, mean, SUMS), gaps[y] = butterflies(own, mean, GAPS);
    }
#undef ROW
    return finish_transforms(sums) + finish_transforms(gaps);
}

ALWAYS_INLINE int hadamard(const MatchBlock *block, const uint8_t *const *others, const int count)
{
    typedef int32_t Totals __attribute__((vector_size(32)));
#define WIDENED(lanes) (Totals) _mm256_madd_epi16((__m256i)(lanes), _mm256_set1_epi16(1))
    Totals totals = {0};
    ptrdiff_t step = block->band * block->stride, end = block->height * block->stride, x = 0;
    if (block->width == 8) totals = WIDENED(hadamard_of_cell(block, others, count));
    for (; x + 32 <= block->width; x += 32)
        for (ptrdiff_t at = x; at < end; at += step)
            totals += WIDENED(hadamard_of_pieces(block, others, at, count, 32));
    for (ptrdiff_t at = x; block->width & 16 && at < end; at += 2 * step)
        totals += WIDENED(hadamard_of_pieces(block, others, at, count, 16));
#undef WIDENED
    __m128i sum = _mm_add_epi32(_mm256_castsi256_si128((__m256i)totals),
                                _mm256_extracti128_si256((__m256i)totals, 1));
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

#define lanes_of_row(row) ((Lanes)_mm256_broadcastsi128_si256((__m128i)(row)))

ALWAYS_INLINE Lanes filtered(__m256i samples, const __m256i *weights, const int taps)
{
    const __m256i pairs =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
    Lanes sum = (Lanes){0} - CENTRE;
#pragma GCC unroll 4
    for (int k = 0; k < taps / 2; k++) {
        __m256i order = _mm256_add_epi8(pairs, _mm256_set1_epi8((char)(2 * k)));
        sum += (Lanes)_mm256_maddubs_epi16(_mm256_shuffle_epi8(samples, order), weights[k]);
    }
    return sum;
}

ALWAYS_INLINE Lanes widened(__m256i samples)
{
    return ((Lanes)_mm256_unpacklo_epi8(samples, _mm256_setzero_si256()) - 128) *
           (1 << SAMPLE_BITS);
}

ALWAYS_INLINE void filter_across(Row *rows, int count, Source from, const int8_t *filter,
                                 const int taps, const int halvings)
{
    const uint8_t *at = from.samples - (from.x ? taps / 2 - 1 : 0);
    __m256i weights[4];
    for (int k = 0; k < taps / 2; k++)
        weights[k] = _mm256_set1_epi16((int16_t)((uint8_t)filter[2 * k] + 256 * filter[2 * k + 1]));
    for (Row *end = rows + count; rows < end; rows += 2, at += 2 * from.stride) {
        __m256i samples = piece_at(at, from.stride, 16);
        LANES_AT(*rows) =
            (from.x ? filtered(samples, weights, taps) : widened(samples)) >> halvings;
    }
}

#include "blend.h"
#include "block_search.h"
#include "search_loops.h"

void motion_fill_avx2(MotionKernels *table)
{
    table->search = search_rows;
    table->pyramid_fill = pyramid_fill;
    table->search_layer = search_layer;
    table->blend = blend_block;
    table->relight = relight;
}
