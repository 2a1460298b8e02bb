/* Lifting adds to each odd sample a multiple of its two even neighbours, then the reverse, twice.
 * A 2-D level makes one sweep down the picture: each row is split as it is read, and the four
 * vertical steps trail behind it in a ring of rows that stays in the cache.
 */
#include "wavelet.h"

#include "cpu.h"

#define RING 8
#define STRIP 128

static const float ANALYSIS[4] = {-1.586134342f, -0.052980119f, 0.882911076f, 0.443506852f};
static const float SYNTHESIS[4] = {-0.443506852f, -0.882911076f, 0.052980119f, 1.586134342f};
/* With these gains the transform is nearly orthonormal. */
static const float GAIN[2] = {1.149604399f, 0.869864452f};

ALWAYS_INLINE int round_within(float value, float low, float high)
{
    value = value < low ? low : value;
    value = value > high ? high : value;
    /* Adding 1.5 * 2^23 leaves the nearest integer in the low bits. */
    union { float real; int32_t bits; } sum = {value + 12582912.0f};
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
        __m256i a = _mm256_cvtps_epi32(_mm256_min_ps(_mm256_mul_ps(_mm256_loadu_ps(from + i), by), top));
        __m256i b = _mm256_cvtps_epi32(_mm256_min_ps(_mm256_mul_ps(_mm256_loadu_ps(from + i + 8), by), top));
        __m256i packed = _mm256_permute4x64_epi64(_mm256_packs_epi32(a, b), 0xD8);
        _mm256_storeu_si256((__m256i *)(to + i), _mm256_max_epi16(packed, _mm256_set1_epi16(-32767)));
    }
    return i;
}
#else
#define narrow_avx2(to, from, count, gain) 0
#endif

ALWAYS_INLINE void narrow(int16_t *to, const float *restrict from, int count, float gain)
{
    for (int i = cpu_has_avx2() ? narrow_avx2(to, from, count, gain) : 0; i < count; i++)
        to[i] = (int16_t)round_within(from[i] * gain, -32767, 32767);
}

ALWAYS_INLINE void load(float *restrict to, Image from, int y, int x, int count, float gain)
{
    ptrdiff_t at = y * from.stride + x;
    if (from.is_float)
        for (int i = 0; i < count; i++) to[i] = ((const float *)from.data)[at + i] * gain;
    else
        for (int i = 0; i < count; i++) to[i] = ((const int16_t *)from.data)[at + i] * gain;
}

ALWAYS_INLINE void store(Image to, int y, int x, const float *restrict from, int count, float gain)
{
    ptrdiff_t at = y * to.stride + x;
    if (to.is_float)
        for (int i = 0; i < count; i++) ((float *)to.data)[at + i] = from[i] * gain;
    else
        narrow((int16_t *)to.data + at, from, count, gain);
}

/* Loads a row as its even samples, then its odd ones. */
ALWAYS_INLINE void split(float *restrict even, Image from, int y, int width)
{
    float *restrict odd = even + (width + 1) / 2;
    if (from.is_float) {
        const float *row = (const float *)from.data + y * from.stride;
        for (int i = 0; i < width / 2; i++) even[i] = row[2 * i], odd[i] = row[2 * i + 1];
    } else {
        const int16_t *row = (const int16_t *)from.data + y * from.stride;
        for (int i = 0; i < width / 2; i++) even[i] = row[2 * i], odd[i] = row[2 * i + 1];
    }
    if (width & 1) load(even + width / 2, from, y, width - 1, 1, 1.0f);
}

ALWAYS_INLINE void lift(float *restrict to, const float *a, const float *b, int count, float weight)
{
#pragma GCC unroll 4
    for (int i = 0; i < count; i++) to[i] += weight * (a[i] + b[i]);
}

ALWAYS_INLINE int mirror(int index, int length)
{
    return index < 0 ? -index : index >= length ? 2 * length - 2 - index : index;
}

/* The four steps along a row that is held as its even samples, then its odd ones. */
ALWAYS_INLINE void lift_row(float *row, int width, const float *weights, int first_parity)
{
    int evens = (width + 1) / 2, odds = width / 2;
    float *even = row, *odd = row + evens;
    for (int step = 0; step < 4; step++) {
        float weight = weights[step];
        if ((step ^ first_parity) & 1) {
            lift(odd, even, even + 1, evens - 1, weight);
            if (evens == odds) odd[odds - 1] += weight * (even[odds - 1] + even[odds - 1]);
        } else {
            even[0] += weight * (odd[0] + odd[0]);
            lift(even + 1, odd, odd + 1, odds - 1, weight);
            if (evens > odds) even[odds] += weight * (odd[odds - 1] + odd[odds - 1]);
        }
    }
}

ALWAYS_INLINE float *ring_row(float *ring, int y, int width) { return ring + (y % RING) * width; }

ALWAYS_INLINE void lift_four(const float *restrict r0, float *restrict r1, float *restrict r2,
                             float *restrict r3, float *restrict r4, const float *restrict r5,
                             int width, const float *weights)
{
    float w0 = weights[0], w1 = weights[1], w2 = weights[2], w3 = weights[3];
    for (int x = 0; x < width; x++) {
        r1[x] += w0 * (r2[x] + r0[x]);
        r2[x] += w1 * (r3[x] + r1[x]);
        r3[x] += w2 * (r4[x] + r2[x]);
        r4[x] += w3 * (r5[x] + r3[x]);
    }
}

/* The vertical steps that row `newest` makes possible. They finish the rows 3 and 4 above it. */
ALWAYS_INLINE void lift_ring(float *ring, int newest, int height, int width, const float *weights)
{
#define ROW(y) ring_row(ring, mirror(y, height), width)
    if (newest >= 5 && newest < height) {
        lift_four(ROW(newest), ROW(newest - 1), ROW(newest - 2), ROW(newest - 3), ROW(newest - 4),
                  ROW(newest - 5), width, weights);
        return;
    }
    for (int step = 0; step < 4; step++) {
        int y = newest - 1 - step;
        if (y >= 0 && y < height) lift(ROW(y), ROW(y - 1), ROW(y + 1), width, weights[step]);
    }
#undef ROW
}

ALWAYS_INLINE void forward_level(Image source, Image low, float low_gain, Image details, float gain,
                                 int height, int width, float *ring)
{
    int evens = (width + 1) / 2, odds = width / 2;
    for (int y = 0; y < height + 4; y++) {
        if (y < height) {
            float *restrict row = ring_row(ring, y, width);
            split(row, source, y, width);
            lift_row(row, width, ANALYSIS, 1);
        }
        if (y & 1) continue;
        lift_ring(ring, y, height, width, ANALYSIS);
        for (int done = y - 4; done >= 0 && done <= y - 3 && done < height; done++) {
            const float *row = ring_row(ring, done, width);
            int high = done & 1, at = done / 2 + high * ((height + 1) / 2);
            store(high ? details : low, at, 0, row, evens,
                  (high ? gain : low_gain) * GAIN[high] * GAIN[0]);
            store(details, at, evens, row + evens, odds, gain * GAIN[high] * GAIN[1]);
        }
    }
}

ALWAYS_INLINE void inverse_level(Image low, float low_gain, Image details, float gain, Image target,
                                 int height, int width, float *ring)
{
    int evens = (width + 1) / 2, odds = width / 2;
    float *restrict line = ring + RING * width;
    for (int y = 0; y < height + 4; y++) {
        if (y < height) {
            float *row = ring_row(ring, y, width);
            int high = y & 1, at = y / 2 + high * ((height + 1) / 2);
            load(row, high ? details : low, at, 0, evens,
                 (high ? gain : low_gain) * GAIN[!high] * GAIN[1]);
            load(row + evens, details, at, evens, odds, gain * GAIN[!high] * GAIN[0]);
            lift_row(row, width, SYNTHESIS, 0);
        }
        if (!(y & 1)) continue;
        lift_ring(ring, y, height, width, SYNTHESIS);
        for (int done = y - 4; done <= y - 3 && done < height; done++) {
            if (done < 0) continue;
            const float *restrict row = ring_row(ring, done, width);
            for (int i = 0; i < odds; i++) line[2 * i] = row[i], line[2 * i + 1] = row[evens + i];
            if (evens > odds) line[width - 1] = row[odds];
            store(target, done, 0, line, width, 1.0f);
        }
    }
}

static int halved(int length, int times) { return (length + (1 << times) - 1) >> times; }

static size_t low_floats(int height, int width, int level)
{
    return (size_t)halved(height, level) * halved(width, level);
}

size_t wavelet_scratch_floats(int height, int width)
{
    return (size_t)(RING + 1) * width + low_floats(height, width, 1) + low_floats(height, width, 2);
}

/* Where the low band waits between two levels. Odd and even levels take turns. */
static Image low_band(float *scratch, int height, int width, int level)
{
    float *data = scratch + (RING + 1) * width + (level & 1 ? 0 : low_floats(height, width, 1));
    return (Image){data, halved(width, level), 1};
}

ALWAYS_INLINE void wavelet_forward_body(Image source, Image target, int height, int width,
                                        int levels, float gain, float *scratch)
{
    for (int level = 0; level < levels; level++) {
        int last = level == levels - 1;
        Image low = last ? target : low_band(scratch, height, width, level + 1);
        forward_level(source, low, last ? gain : 1.0f, target, gain, halved(height, level),
                      halved(width, level), scratch);
        source = low;
    }
}

ALWAYS_INLINE void wavelet_inverse_body(Image source, Image target, int height, int width,
                                        int levels, float gain, float *scratch)
{
    Image low = source;
    for (int level = levels - 1; level >= 0; level--) {
        Image whole = level ? low_band(scratch, height, width, level) : target;
        inverse_level(low, level == levels - 1 ? gain : 1.0f, source, gain, whole,
                      halved(height, level), halved(width, level), scratch);
        low = whole;
    }
}

/* One temporal level, in place, on the frames of a strip that lie 2^level apart. */
ALWAYS_INLINE void lift_strip(float (*strip)[STRIP], int count, int level, const float *weights,
                              int first_parity)
{
    int length = halved(count, level);
    for (int step = 0; step < 4; step++)
        for (int t = (step ^ first_parity) & 1; t < length; t += 2)
            lift(strip[t << level], strip[mirror(t - 1, length) << level],
                 strip[mirror(t + 1, length) << level], STRIP, weights[step]);
}

/* For each frame of a strip: its band in Mallat order, and the gain that lifting left out. */
static void temporal_layout(int count, int levels, int *band, float *gain)
{
    for (int t = 0; t < count; t++) {
        int level = 0;
        gain[t] = 1.0f;
        while (level < levels && !(t >> level & 1)) gain[t] *= GAIN[0], level++;
        if (level < levels) gain[t] *= GAIN[1];
        band[t] = level < levels ? halved(count, level + 1) + (t >> (level + 1)) : t >> levels;
    }
}

ALWAYS_INLINE void temporal_forward_body(const uint8_t *const *frames, int16_t *bands, int count,
                                         size_t size, int levels, float gain)
{
    float strip[WAVELET_MAX_FRAMES][STRIP] = {{0}}, gains[WAVELET_MAX_FRAMES];
    int band[WAVELET_MAX_FRAMES];
    temporal_layout(count, levels, band, gains);
    for (size_t at = 0; at < size; at += STRIP) {
        int width = size - at < STRIP ? (int)(size - at) : STRIP;
        for (int t = 0; t < count; t++) {
            const uint8_t *restrict samples = frames[t] + at;
            __builtin_prefetch(samples + 4 * STRIP), __builtin_prefetch(samples + 4 * STRIP + 64);
            for (int i = 0; i < width; i++) strip[t][i] = (float)(samples[i] - 128);
        }
        for (int level = 0; level < levels; level++) lift_strip(strip, count, level, ANALYSIS, 1);
        for (int t = 0; t < count; t++)
            store((Image){bands + band[t] * size + at, 0, 0}, 0, 0, strip[t], width, gain * gains[t]);
    }
}

ALWAYS_INLINE void temporal_inverse_body(const int16_t *bands, uint8_t *const *frames, int count,
                                         size_t size, int levels, float gain)
{
    float strip[WAVELET_MAX_FRAMES][STRIP] = {{0}}, gains[WAVELET_MAX_FRAMES];
    int band[WAVELET_MAX_FRAMES];
    temporal_layout(count, levels, band, gains);
    for (size_t at = 0; at < size; at += STRIP) {
        int width = size - at < STRIP ? (int)(size - at) : STRIP;
        for (int t = 0; t < count; t++) {
            const int16_t *samples = bands + band[t] * size + at;
            for (int i = 0; i < STRIP; i += 32) __builtin_prefetch(samples + 2 * STRIP + i);
            load(strip[t], (Image){(void *)samples, 0, 0}, 0, 0, width, gain / gains[t]);
        }
        for (int level = levels - 1; level >= 0; level--)
            lift_strip(strip, count, level, SYNTHESIS, 0);
        for (int t = 0; t < count; t++) {
            uint8_t *restrict samples = frames[t] + at;
            for (int i = 0; i < width; i++)
                samples[i] = (uint8_t)round_within(strip[t][i] + 128.0f, 0, 255);
        }
    }
}

#define SPATIAL (Image source, Image target, int height, int width, int levels, float gain, float *scratch)
CPU_DISPATCH(wavelet_forward, SPATIAL, (source, target, height, width, levels, gain, scratch))
CPU_DISPATCH(wavelet_inverse, SPATIAL, (source, target, height, width, levels, gain, scratch))
CPU_DISPATCH(temporal_forward,
             (const uint8_t *const *frames, int16_t *bands, int count, size_t size, int levels, float gain),
             (frames, bands, count, size, levels, gain))
CPU_DISPATCH(temporal_inverse,
             (const int16_t *bands, uint8_t *const *frames, int count, size_t size, int levels, float gain),
             (bands, frames, count, size, levels, gain))
