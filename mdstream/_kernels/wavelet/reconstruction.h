/* The inverse 9/7 in integers, which is part of the format: a predicted frame's two ends must
 * compute the very same picture. Every value is a sample with SAMPLE_BITS more bits, and each level
 * holds its low band at the brightness of the picture. Arithmetic wraps, which only forged
 * coefficients make it do.
 */
#define WEIGHT_BITS 12
#define LOW_BAND_WEIGHT 6199 /* 2 / 1.1496^2 */
#define ROOT_WEIGHT 3099     /* 1 / 1.1496^2 */
#define DIAGONAL_WEIGHT 5413 /* 1.1496^2 */

ALWAYS_INLINE int32_t weighted(uint32_t value, int32_t weight)
{
    return (int32_t)(value * (uint32_t)weight + (1u << (WEIGHT_BITS - 1))) >> WEIGHT_BITS;
}

ALWAYS_INLINE int32_t weighted_gain(int32_t gain, int32_t weight)
{
    return (int32_t)((int64_t)gain * weight >> WEIGHT_BITS);
}

/* Undoes the last lifting step but `step`. */
ALWAYS_INLINE void unlift(const int step, int32_t *restrict to, const int32_t *a, const int32_t *b,
                          int count)
{
    static const int32_t WEIGHTS[4] = {1817, 3616, -217, -6497};
    for (ptrdiff_t i = 0; i < count; i++)
        to[i] = (int32_t)((uint32_t)to[i] -
                          (uint32_t)weighted((uint32_t)a[i] + (uint32_t)b[i], WEIGHTS[step]));
}

ALWAYS_INLINE void dequantise(int32_t *restrict to, const int16_t *from, int count, int32_t gain)
{
    for (ptrdiff_t i = 0; i < count; i++) to[i] = weighted((uint32_t)from[i], gain);
}

/* A row is its low half, spare values, and its high half. Each half starts a cache line. */
ALWAYS_INLINE int high_start(int half) { return (half + 2 + 15) & ~15; }

ALWAYS_INLINE void unlift_row(int32_t *even, int half)
{
    int32_t *odd = even + high_start(half);
    odd[-1] = odd[0], unlift(0, even, odd - 1, odd, half);
    even[half] = even[half - 1], unlift(1, odd, even, even + 1, half);
    odd[-1] = odd[0], unlift(2, even, odd - 1, odd, half);
    even[half] = even[half - 1], unlift(3, odd, even, even + 1, half);
}

ALWAYS_INLINE void interleave(int32_t *restrict to, const int32_t *even, int half)
{
    for (ptrdiff_t i = 0; i < half; i++)
        to[2 * i] = even[i], to[2 * i + 1] = even[high_start(half) + i];
}

ALWAYS_INLINE uint8_t to_sample(uint32_t value)
{
    int32_t rounded = (int32_t)(value + (257u << (SAMPLE_BITS - 1))) >> SAMPLE_BITS;
    return (uint8_t)clamp(rounded, 0, 255);
}

ALWAYS_INLINE void add_prediction(uint8_t *restrict samples, const int32_t *residual,
                                  const int16_t *prediction, int width)
{
    if (prediction)
        for (ptrdiff_t i = 0; i < width; i++)
            samples[i] = to_sample((uint32_t)residual[i] + (uint32_t)prediction[i]);
    else
        for (ptrdiff_t i = 0; i < width; i++) samples[i] = to_sample((uint32_t)residual[i]);
}

static void reconstruct(const int16_t *values, Image picture, int full_height, int full_width,
                        int levels, int32_t finest_gain, int32_t *scratch)
{
    scratch += -(uintptr_t)scratch % 64 / sizeof *scratch;
    size_t room = 2 * (size_t)high_start(full_width / 2),
           quarter = (size_t)full_height * full_width / 4;
    int32_t *line = scratch + 6 * room, *lows[2] = {line + room, line + room + quarter};
    memset(scratch, 0, 6 * room * sizeof *scratch);
    for (int level = levels - 1; level >= 0; level--) {
        int height = full_height >> level, width = full_width >> level, half = width / 2;
        int32_t gain = finest_gain >> level, *low = lows[level & 1], *out = lows[~level & 1];
#define ROW(y) (scratch + mirror(y, height) % 6 * room)
        for (int y = 0; y < height + 4; y += 2) {
            if (y < height) {
                const int16_t *top = values + (size_t)y / 2 * full_width,
                              *bottom = top + (size_t)height / 2 * full_width;
                int32_t *upper = ROW(y), *lower = ROW(y + 1);
                if (level == levels - 1)
                    dequantise(upper, top, half, weighted_gain(gain, ROOT_WEIGHT));
                else
                    for (ptrdiff_t i = 0; i < half; i++)
                        upper[i] = weighted((uint32_t)low[y / 2 * half + i], LOW_BAND_WEIGHT);
                dequantise(upper + high_start(half), top + half, half, gain);
                dequantise(lower, bottom, half, gain);
                dequantise(lower + high_start(half), bottom + half, half,
                           weighted_gain(gain, DIAGONAL_WEIGHT));
            }
#pragma GCC unroll 4
            for (int step = 0; step < 4; step++)
                if (y - step >= 0 && y - step < height)
                    unlift(step, ROW(y - step), ROW(y - step - 1), ROW(y - step + 1),
                           high_start(half) + half);
            for (int row = larger(y - 4, 0); row < smaller(y - 2, height); row++) {
                size_t at = (size_t)row * width;
                unlift_row(ROW(row), half);
                interleave(level ? out + at : line, ROW(row), half);
                if (!level)
                    add_prediction((uint8_t *)picture.data + at, line,
                                   picture.prediction ? picture.prediction + at : NULL, width);
            }
        }
#undef ROW
    }
}
