/* Lifting adds to each odd sample a multiple of its two even neighbours, then the reverse, twice.
 * A 2-D level makes one sweep down the picture: each row is split as it is read, and the four
 * vertical steps trail behind it in a ring of rows that stays in the cache.
 */
#include "image_rows.h"
#include "picture_level.h"

#define LINE 16 /* floats in a cache line. Stores that straddle two are slow. */
#define STRIP 128
#define WIDE 448 /* narrower pictures have the time for floats throughout */

static const float ANALYSIS[4] = {-1.586134342f, -0.052980119f, 0.882911076f, 0.443506852f};
static const float SYNTHESIS[4] = {-0.443506852f, -0.882911076f, 0.052980119f, 1.586134342f};
/* With these gains the transform is nearly orthonormal. */
static const float GAIN[2] = {1.149604399f, 0.869864452f};

ALWAYS_INLINE void lift(float *restrict to, const float *a, const float *b, int count, float weight)
{
#pragma GCC unroll 4
    for (int i = 0; i < count; i++) to[i] += weight * (a[i] + b[i]);
}

/* A row of the ring is its even samples, then from here its odd ones. Each half has room on
 * either side for a mirrored sample. */
ALWAYS_INLINE int half_room(int width) { return ((width + 1) / 2 + 2 + LINE - 1) / LINE * LINE; }

ALWAYS_INLINE float *ring_row(float *ring, int y, int width)
{
    return ring + y % RING * 2 * half_room(width);
}

/* The four steps along a row. */
ALWAYS_INLINE void lift_row(float *even, float *odd, int width, const float *weights,
                            int first_parity)
{
    int evens = (width + 1) / 2, odds = width / 2;
    for (int step = 0; step < 4; step++) {
        if ((step ^ first_parity) & 1) {
            even[evens] = even[evens - 1];
            lift(odd, even, even + 1, odds, weights[step]);
        } else {
            odd[-1] = odd[0], odd[odds] = odd[odds - 1];
            lift(even, odd - 1, odd, evens, weights[step]);
        }
    }
}

ALWAYS_INLINE void lift_four(const float *restrict r0, float *restrict r1, float *restrict r2,
                             float *restrict r3, float *restrict r4, const float *restrict r5,
                             int width, const float *weights)
{
    float w0 = weights[0], w1 = weights[1], w2 = weights[2], w3 = weights[3];
    /* Each step waits for the last, so several columns' steps are set side by side. */
#define STEP(to, a, b, weight)                                              \
    _Pragma("GCC unroll 4") for (int i = 0; i < 2 * LINE; i++) to[x + i] += \
        weight * (a[x + i] + b[x + i])
    for (ptrdiff_t x = 0; x < width; x += 2 * LINE) {
        STEP(r1, r2, r0, w0);
        STEP(r2, r3, r1, w1);
        STEP(r3, r4, r2, w2);
        STEP(r4, r5, r3, w3);
    }
#undef STEP
}

/* The vertical steps that row `newest` makes possible. They finish the rows 3 and 4 above it. */
ALWAYS_INLINE void lift_ring(float *ring, int newest, int height, int width, const float *weights)
{
#define ROW(y) ring_row(ring, mirror(y, height), width)
    int room = 2 * half_room(width);
    if (newest >= 5 && newest < height) {
        lift_four(ROW(newest), ROW(newest - 1), ROW(newest - 2), ROW(newest - 3), ROW(newest - 4),
                  ROW(newest - 5), room, weights);
        return;
    }
    for (int step = 0; step < 4; step++) {
        int y = newest - 1 - step;
        if (y >= 0 && y < height) lift(ROW(y), ROW(y - 1), ROW(y + 1), room, weights[step]);
    }
#undef ROW
}

/* The vertical steps run over the spare room too, which must not hold what is slow to compute on.
 */
ALWAYS_INLINE void clear_room(float *row, int width)
{
    int evens = (width + 1) / 2, odds = width / 2, half = half_room(width);
    memset(row + evens, 0, (half - evens) * sizeof *row),
        memset(row + half + odds, 0, (half - odds) * sizeof *row);
}

ALWAYS_INLINE void forward_level(Image source, Image low, float low_gain, Image details, float gain,
                                 int height, int width, float *ring)
{
    int evens = (width + 1) / 2, odds = width / 2, half = half_room(width);
    for (int y = 0; y < height + 4; y++) {
        if (y < height) {
            float *row = ring_row(ring, y, width);
            split(row, row + half, source, y, width);
            lift_row(row, row + half, width, ANALYSIS, 1);
            clear_room(row, width);
        }
        if (y & 1) continue;
        lift_ring(ring, y, height, width, ANALYSIS);
        for (int done = y - 4; done >= 0 && done <= y - 3 && done < height; done++) {
            const float *row = ring_row(ring, done, width);
            int high = done & 1, at = done / 2 + high * ((height + 1) / 2);
            store(high ? details : low, at, 0, row, evens,
                  (high ? gain : low_gain) * GAIN[high] * GAIN[0]);
            store(details, at, evens, row + half, odds, gain * GAIN[high] * GAIN[1]);
        }
    }
}

ALWAYS_INLINE void inverse_level(Image low, float low_gain, Image details, float gain, Image target,
                                 int height, int width, float *ring)
{
    int evens = (width + 1) / 2, odds = width / 2, half = half_room(width);
    for (int y = 0; y < height + 4; y++) {
        if (y < height) {
            float *row = ring_row(ring, y, width);
            int high = y & 1, at = y / 2 + high * ((height + 1) / 2);
            load(row, high ? details : low, at, 0, evens,
                 (high ? gain : low_gain) * GAIN[!high] * GAIN[1]);
            load(row + half, details, at, evens, odds, gain * GAIN[!high] * GAIN[0]);
            lift_row(row, row + half, width, SYNTHESIS, 0);
            clear_room(row, width);
        }
        if (!(y & 1)) continue;
        lift_ring(ring, y, height, width, SYNTHESIS);
        for (int done = y - 4; done <= y - 3 && done < height; done++) {
            if (done < 0) continue;
            const float *row = ring_row(ring, done, width);
            merge(target, done, row, row + half, width);
        }
    }
}

static int halved(int length, int times) { return (length + (1 << times) - 1) >> times; }

static size_t ring_floats(int width) { return (size_t)RING * 2 * half_room(width); }

static size_t low_floats(int height, int width, int level)
{
    return ((size_t)halved(height, level) * halved(width, level) + LINE - 1) / LINE * LINE;
}

static float *aligned(float *scratch)
{
    return scratch + (LINE - (uintptr_t)scratch / sizeof(float) % LINE);
}

/* Where the low band waits between two levels. Odd and even levels take turns. */
static Image low_band(float *scratch, int height, int width, int level)
{
    float *data = scratch + ring_floats(width) + (level & 1 ? 0 : low_floats(height, width, 1));
    return (Image){data, halved(width, level), IMAGE_FLOAT, NULL};
}

static void wavelet_forward(Image source, Image target, int height, int width, int levels,
                            float gain, float *scratch)
{
    int level = 0;
    scratch = aligned(scratch);
    if (source.kind == IMAGE_PICTURE && target.kind == IMAGE_INT16 && levels > 1 &&
        !((height | width) & 7) && width >= WIDE && width <= PICTURE_LEVEL_MAX_WIDTH && gain >= 1 &&
        gain <= PICTURE_LEVEL_MAX_GAIN) {
        Image low = low_band(scratch, height, width, ++level);
        picture_level(source.data, source.prediction, low.data, target.data, height, width, gain);
        source = low, source.kind = IMAGE_INT16, gain *= PICTURE_LEVEL_LOW_GAIN;
    }
    for (gain /= units_of(source); level < levels; level++) {
        int last = level == levels - 1;
        Image low = last ? target : low_band(scratch, height, width, level + 1);
        forward_level(source, low, last ? gain : 1.0f, target, gain, halved(height, level),
                      halved(width, level), scratch);
        source = low;
    }
}

static void wavelet_inverse(Image source, Image target, int height, int width, int levels,
                            float gain, float *scratch)
{
    Image low = source;
    scratch = aligned(scratch), gain *= units_of(target);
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

ALWAYS_INLINE void load_strip(float *strip, const int16_t *values, int count, float gain)
{
    for (int i = 0; i < STRIP; i += 32) __builtin_prefetch(values + 2 * STRIP + i, 0, 2);
    widen(strip, values, count, gain);
}

static void temporal_forward(int16_t *bands, int count, size_t size, int levels,
                             const float *band_gains)
{
    _Alignas(64) float strip[WAVELET_MAX_FRAMES][STRIP] = {{0}}, gains[WAVELET_MAX_FRAMES];
    int band[WAVELET_MAX_FRAMES];
    temporal_layout(count, levels, band, gains);
    for (size_t at = 0; at < size; at += STRIP) {
        int width = size - at < STRIP ? (int)(size - at) : STRIP;
        for (int t = 0; t < count; t++) load_strip(strip[t], bands + t * size + at, width, 1.0f);
        for (int level = 0; level < levels; level++) lift_strip(strip, count, level, ANALYSIS, 1);
        for (int t = 0; t < count; t++)
            narrow(bands + band[t] * size + at, strip[t], width, band_gains[band[t]] * gains[t]);
    }
}

static void temporal_inverse(const int16_t *bands, uint8_t *const *frames, int count, size_t size,
                             int levels, float gain)
{
    _Alignas(64) float strip[WAVELET_MAX_FRAMES][STRIP] = {{0}}, gains[WAVELET_MAX_FRAMES];
    int band[WAVELET_MAX_FRAMES];
    temporal_layout(count, levels, band, gains);
    for (size_t at = 0; at < size; at += STRIP) {
        int width = size - at < STRIP ? (int)(size - at) : STRIP;
        for (int t = 0; t < count; t++)
            load_strip(strip[t], bands + band[t] * size + at, width, gain / gains[t]);
        for (int level = levels - 1; level >= 0; level--)
            lift_strip(strip, count, level, SYNTHESIS, 0);
        for (int t = 0; t < count; t++) {
            uint8_t *restrict samples = frames[t] + at;
            for (int i = 0; i < width; i++)
                samples[i] = (uint8_t)round_within(strip[t][i] + 128.0f, 0, 255);
        }
    }
}
