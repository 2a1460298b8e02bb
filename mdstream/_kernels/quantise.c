/* A lone coefficient just over the last threshold costs more bits than it is worth, and one just
 * under it among large neighbours is a bargain. Each is nudged across, so that the embedded coder
 * makes the better choice with no knowledge of why.
 */
#include "quantise.h"

#include <string.h>

#include "cpu.h"

#if CPU_X86
#include <immintrin.h>
#endif

#define ONE 64 /* the last threshold, in the units of a level */
#define MAX_LEVEL (3 * ONE)

ALWAYS_INLINE int16_t min16(int16_t a, int16_t b) { return a < b ? a : b; }
ALWAYS_INLINE int16_t max16(int16_t a, int16_t b) { return a > b ? a : b; }

/* A gain of at most 1, as `mantissa` / 2^(16 + `shift`). */
typedef struct {
    uint16_t mantissa;
    int shift, level_down, level_up;
} Gain;

static Gain split_gain(float gain, int last_plane)
{
    int shift = 0;
    while (gain <= 0.5f && shift < 14) gain *= 2, shift++;
    int to_level = 5 - last_plane - shift;
    return (Gain){(uint16_t)(gain < 1 ? gain * 65535.0f + 0.5f : 65535), shift,
                  to_level < 0 ? -to_level : 0, to_level > 0 ? to_level : 0};
}

/* Each magnitude against the last threshold, and what it counts for as a neighbour. */
ALWAYS_INLINE void scale_row(int16_t *restrict values, int16_t *restrict levels,
                             int16_t *restrict weights, int width, Gain gain)
{
    for (int x = 0; x < width; x++) {
        uint16_t doubled = (uint16_t)(2 * max16(values[x], (int16_t)-values[x]));
        uint16_t scaled = (uint16_t)((uint32_t)doubled * gain.mantissa >> 16);
        int16_t whole = (int16_t)((uint16_t)((scaled >> (gain.shift & 15)) + 1) >> 1);
        uint16_t level = scaled >> (gain.level_down & 15);
        levels[x] = (int16_t)((level < MAX_LEVEL ? level : MAX_LEVEL) << (gain.level_up & 7));
        weights[x] = min16(max16((int16_t)(2 * levels[x] - ONE * 3 / 2), 0), 2 * ONE);
        values[x] = values[x] < 0 ? (int16_t)-whole : whole;
    }
}

ALWAYS_INLINE void nudge_row(int16_t *restrict values, const int16_t *levels, const int16_t *above,
                             const int16_t *beside, const int16_t *below, int width,
                             int16_t threshold, const int16_t *dead_zone)
{
    int16_t alone = dead_zone[0], slope = dead_zone[1], least = dead_zone[2];
    for (int x = 0; x < width; x++) {
        int16_t corners = (int16_t)(above[x - 1] + above[x + 1] + below[x - 1] + below[x + 1]);
        int16_t sides = (int16_t)(above[x] + below[x] + beside[x - 1] + beside[x + 1]);
        int16_t company = (int16_t)(sides + (corners >> 1));
        int16_t needed = max16((int16_t)(alone - ((int16_t)(company * slope) >> 6)), least);
        int16_t magnitude = max16(values[x], (int16_t)-values[x]);
        magnitude = levels[x] >= needed ? max16(magnitude, threshold)
                                        : min16(magnitude, (int16_t)(threshold - 1));
        values[x] = values[x] < 0 ? (int16_t)-magnitude : magnitude;
    }
}

ALWAYS_INLINE void decode_row(const int16_t *values, int16_t *restrict decoded, int width,
                              int plane)
{
    int16_t known = (int16_t)-(1 << plane), offset = (int16_t)reconstruction_offset(plane);
    for (int x = 0; x < width; x++) {
        int16_t magnitude = max16(values[x], (int16_t)-values[x]) & known;
        magnitude = magnitude ? (int16_t)(magnitude + offset) : 0;
        decoded[x] = values[x] < 0 ? (int16_t)-magnitude : magnitude;
    }
}

/* The same three, 16 at a time. Each returns how many it did. */
#if CPU_X86
#define LOAD(at) _mm256_loadu_si256((const __m256i *)(at))
#define STORE(at, lanes) _mm256_storeu_si256((__m256i *)(at), lanes)
#define ALL(value) _mm256_set1_epi16((int16_t)(value))

TARGET_AVX2 static int scale_row_avx2(int16_t *values, int16_t *levels, int16_t *weights, int width,
                                      Gain gain)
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
TARGET_AVX2 static int nudge_and_decode_avx2(int16_t *values, int16_t *decoded,
                                             const int16_t *levels, const int16_t *above,
                                             const int16_t *beside, const int16_t *below, int width,
                                             int plane, const int16_t *dead_zone)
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
#else
#define scale_row_avx2(...) 0
#define nudge_and_decode_avx2(...) 0
#endif

void quantise_plane(int16_t *values, int16_t *decoded, int height, int width, float gain,
                    int last_plane, const int16_t *dead_zone)
{
    int16_t levels[2][QUANTISE_MAX_WIDTH], weights[3][QUANTISE_MAX_WIDTH + 2];
    Gain parts = split_gain(gain, last_plane);
    size_t row_bytes = (size_t)(width + 2) * sizeof(int16_t);
    for (int i = 0; i < 3; i++) memset(weights[i], 0, row_bytes);
    for (int y = -1; y < height; y++) {
        int16_t *next = values + (size_t)(y + 1) * width, *below = weights[(y + 1) % 3] + 1;
        if (y + 1 < height) {
            int16_t *level = levels[(y + 1) & 1];
            int x = cpu_has_avx2() ? scale_row_avx2(next, level, below, width, parts) : 0;
            scale_row(next + x, level + x, below + x, width - x, parts);
        } else {
            memset(below - 1, 0, row_bytes);
        }
        if (y < 0) continue;
        int16_t *row = next - width, *held = decoded ? decoded + (size_t)y * width : NULL;
        const int16_t *level = levels[y & 1], *above = weights[(y + 2) % 3] + 1,
                      *beside = weights[y % 3] + 1;
        int x = cpu_has_avx2() ? nudge_and_decode_avx2(row, held, level, above, beside, below,
                                                       width, last_plane, dead_zone)
                               : 0;
        nudge_row(row + x, level + x, above + x, beside + x, below + x, width - x,
                  (int16_t)(1 << last_plane), dead_zone);
        if (held) decode_row(row + x, held + x, width - x, last_plane);
    }
}

void count_sizes(const int16_t *values, size_t count, size_t stride, int32_t *counts)
{
    for (size_t i = 0; i < count; i += stride) {
        int size = (values[i] < 0 ? -values[i] : values[i]) & INT16_MAX;
        counts[size < EXACT_SIZES ? size : EXACT_SIZES + size / SIZE_STEP]++;
    }
}
