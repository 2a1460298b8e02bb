#include <immintrin.h>

#include "gain.h"

#define LOAD(at) _mm256_loadu_si256((const __m256i *)(at))
#define STORE(at, lanes) _mm256_storeu_si256((__m256i *)(at), lanes)
#define ALL(value) _mm256_set1_epi16((int16_t)(value))

static int scale_many(int16_t *values, int16_t *levels, int16_t *weights, int width, Gain gain)
{
    __m128i shift = _mm_cvtsi32_si128(gain.shift), down = _mm_cvtsi32_si128(gain.level_down);
    __m128i up = _mm_cvtsi32_si128(gain.level_up);
    int x = 0;
    for (; x + 16 <= width; x += 16) {
        __m256i value = LOAD(values + x), size = _mm256_abs_epi16(value);
        __m256i scaled = _mm256_mulhi_epu16(_mm256_add_epi16(size, size), ALL(gain.mantissa));
        __m256i level =
            _mm256_sll_epi16(_mm256_min_epu16(_mm256_srl_epi16(scaled, down), ALL(MAX_LEVEL)), up);
        __m256i weight = _mm256_subs_epu16(_mm256_add_epi16(level, level), ALL(ONE * 3 / 2));
        STORE(levels + x, level), STORE(weights + x, _mm256_min_epu16(weight, ALL(2 * ONE)));
        STORE(values + x,
              _mm256_sign_epi16(_mm256_avg_epu16(_mm256_srl_epi16(scaled, shift), ALL(0)), value));
        __builtin_prefetch(values + x + 2 * width, 1);
    }
    return x;
}

/* Most runs have nothing near the threshold, and then there is nothing to do. */
static int nudge_and_decode_many(int16_t *values, int16_t *decoded, const int16_t *levels,
                                 const int16_t *above, const int16_t *beside, const int16_t *below,
                                 int width, int plane, const int16_t *dead_zone)
{
    __m256i alone = ALL(dead_zone[0]), slope = ALL(dead_zone[1]), least = ALL(dead_zone[2]);
    __m256i threshold = ALL(1 << plane), under = ALL((1 << plane) - 1),
            offset = ALL(reconstruction_offset(plane));
    int x = 0;
    for (; x + 16 <= width; x += 16) {
        __m256i value = LOAD(values + x), size = _mm256_abs_epi16(value), level = LOAD(levels + x);
        __m256i quiet = _mm256_cmpgt_epi16(least, level) & _mm256_cmpgt_epi16(threshold, size);
        if (_mm256_movemask_epi8(quiet) == -1) {
            if (decoded) STORE(decoded + x, ALL(0));
            continue;
        }
        /* Weights are small and never negative, so wider additions cannot carry between them. */
        __m256i corners =
            LOAD(above + x - 1) + LOAD(above + x + 1) + LOAD(below + x - 1) + LOAD(below + x + 1);
        __m256i sides =
            LOAD(above + x) + LOAD(below + x) + LOAD(beside + x - 1) + LOAD(beside + x + 1);
        __m256i relief =
            _mm256_srai_epi16(_mm256_mullo_epi16(sides + _mm256_srli_epi16(corners, 1), slope), 6);
        __m256i drops =
            _mm256_cmpgt_epi16(_mm256_max_epi16(_mm256_sub_epi16(alone, relief), least), level);
        size = _mm256_blendv_epi8(_mm256_max_epi16(size, threshold), _mm256_min_epi16(size, under),
                                  drops);
        value |= ALL(1);
        STORE(values + x, _mm256_sign_epi16(size, value));
        if (decoded)
            STORE(decoded + x, _mm256_sign_epi16(~drops & ((size & ~under) | offset), value));
    }
    return x;
}

#include "nudging.h"

void quantise_fill_avx2(QuantiseKernels *table) { table->plane = quantise_plane; }
