/* The inverse 9/7 in 16-bit integers, which is part of the format: both ends of a chain must
 * compute the very same picture. It undoes the steps of picture_level.h, at every level. Each level
 * gives out its low band at the brightness of the picture, with PICTURE_LEVEL_BITS more bits.
 *
 * An instruction set first defines emit_many(), which starts a row of emit(), and returns how many
 * pairs it did.
 */
#define SPLAT(value) ((Lanes){0} + (int16_t)(value))
/* Any values may come, and only unsigned lanes are defined to wrap. */
typedef uint16_t Unsigned __attribute__((vector_size(sizeof(Lanes))));

/* In 32768ths: what the lifting steps leave out. */
#define ROOT_WEIGHT 24794      /* 1 / LOW_GAIN^2 */
#define DETAIL_WEIGHT (-20659) /* 1 / (LOW_GAIN * HIGH_GAIN) */
#define DIAGONAL_WEIGHT 17213  /* 1 / HIGH_GAIN^2 */
#define LOW_BAND_EXCESS 16821  /* 2 / LOW_GAIN^2 - 1 */

/* Undoes the last lifting step but `step`. */
ALWAYS_INLINE Lanes unlifted(const int step, Lanes own, Lanes first, Lanes second)
{
    Lanes both = lanes_sum(first, second), change;
    if (step == 3) {
        own = (Lanes)((Unsigned)both - (Unsigned)own);
        change = lanes_scale(own, SPLAT(19206));
    } else if (step == 2) {
        change = lanes_scale(first, SPLAT(-2754)) + lanes_scale(second, SPLAT(-2754));
    } else {
        change = lanes_scale(both, SPLAT(step ? 18240 : 23051));
    }
    return lanes_sum(own, change);
}

ALWAYS_INLINE void unlift(const int step, int16_t *to, const int16_t *a, const int16_t *b,
                          size_t count)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < count; i += LANES)
        LANES_AT(to[i]) = unlifted(step, LANES_AT(to[i]), LANES_AT(a[i]), LANES_AT(b[i]));
}

/* A gain, as a power of two and then a fraction. */
typedef struct {
    int shift;
    int16_t fraction;
} BandGain;

ALWAYS_INLINE BandGain band_gain(int32_t gain, int weight)
{
    int64_t product = (int64_t)gain * weight >> 13;
    int shift = 0;
    while (product > INT16_MAX || product < -INT16_MAX) product >>= 1, shift++;
    return (BandGain){smaller(shift, 15), (int16_t)product};
}

ALWAYS_INLINE Lanes dequantised(Lanes values, BandGain gain)
{
    return lanes_scale((Lanes)((Unsigned)values * (uint16_t)(1 << gain.shift)),
                       SPLAT(gain.fraction));
}

ALWAYS_INLINE Lanes brightened(Lanes low)
{
    return lanes_sum(low, lanes_scale(low, SPLAT(LOW_BAND_EXCESS)));
}

ALWAYS_INLINE void dequantise(int16_t *to, const int16_t *from, size_t count, BandGain gain)
{
    if (count < LANES) from = memcpy(to, from, count * sizeof *to), count = LANES;
    for (size_t next = 0; next < count; next += LANES) {
        size_t i = next + LANES <= count ? next : count - LANES;
        LANES_AT(to[i]) = dequantised(LANES_AT(from[i]), gain);
    }
}

/* It may read past the row, since the scratch has room. */
ALWAYS_INLINE void take_low_band(int16_t *to, const int16_t *from, size_t count)
{
    for (size_t i = 0; i < count; i += LANES) LANES_AT(to[i]) = brightened(LANES_AT(from[i]));
}

/* Away from the edges, takes half of two new rows and does the four steps down that they allow, at
 * one go. `rows` run from four above them, and `upper` is a low band if its gain is null. */
ALWAYS_INLINE void unlift_down(int16_t *const rows[RING], size_t start, size_t count,
                               const int16_t *upper, const BandGain *upper_gain,
                               const int16_t *lower, BandGain lower_gain, size_t ahead)
{
    int16_t *a = rows[0] + start, *b = rows[1] + start, *c = rows[2] + start, *d = rows[3] + start,
            *e = rows[4] + start, *f = rows[5] + start;
    const BandGain gain = upper_gain ? *upper_gain : lower_gain;
    for (size_t i = 0; i < count; i += LANES) {
        if (upper_gain) __builtin_prefetch(upper + i + ahead);
        __builtin_prefetch(lower + i + ahead);
        Lanes last = dequantised(LANES_AT(lower[i]), lower_gain), odd = LANES_AT(d[i]);
        Lanes even =
            upper_gain ? dequantised(LANES_AT(upper[i]), gain) : brightened(LANES_AT(upper[i]));
        Lanes earlier_even = LANES_AT(c[i]), earlier_odd = LANES_AT(b[i]);
        even = unlifted(0, even, odd, last), odd = unlifted(1, odd, earlier_even, even);
        earlier_even = unlifted(2, earlier_even, earlier_odd, odd);
        LANES_AT(b[i]) = unlifted(3, earlier_odd, LANES_AT(a[i]), earlier_even);
        LANES_AT(c[i]) = earlier_even, LANES_AT(d[i]) = odd, LANES_AT(e[i]) = even,
        LANES_AT(f[i]) = last;
    }
}

/* A row is its low half, spare values, and its high half. */
ALWAYS_INLINE size_t high_start(size_t half) { return (half + 2 + 15) & ~(size_t)15; }

ALWAYS_INLINE void unlift_row(int16_t *even, size_t half)
{
    int16_t *odd = even + high_start(half);
    odd[-1] = odd[0], unlift(0, even, odd - 1, odd, half);
    even[half] = even[half - 1], unlift(1, odd, even, even + 1, half);
    odd[-1] = odd[0], unlift(2, even, odd - 1, odd, half);
    even[half] = even[half - 1], unlift(3, odd, even, even + 1, half);
}

ALWAYS_INLINE void interleave(int16_t *restrict to, const int16_t *even, size_t half)
{
    for (size_t i = 0; i < half; i++)
        to[2 * i] = even[i], to[2 * i + 1] = even[high_start(half) + i];
}

ALWAYS_INLINE uint8_t to_sample(int16_t residual, int16_t predicted)
{
    int16_t value =
        (int16_t)((int16_t)(residual + (predicted >> 1) + SAMPLE_BIAS) >> PICTURE_LEVEL_BITS);
    value = value < 0 ? 0 : value;
    return (uint8_t)(value > 255 ? 255 : value);
}

/* A finished row and its prediction, to samples. */
ALWAYS_INLINE void emit(uint8_t *restrict samples, const int16_t *even, size_t half,
                        const int16_t *prediction)
{
    const int16_t *odd = even + high_start(half);
    for (size_t i = emit_many(samples, even, odd, prediction, half); i < half; i++) {
        samples[2 * i] = to_sample(even[i], prediction ? prediction[2 * i] : 0);
        samples[2 * i + 1] = to_sample(odd[i], prediction ? prediction[2 * i + 1] : 0);
    }
}

static void reconstruct(const int16_t *values, Image picture, int full_height, int full_width,
                        int levels, int32_t finest_gain, int16_t *scratch)
{
    scratch += -(uintptr_t)scratch % 64 / sizeof *scratch;
    size_t room = 2 * high_start((size_t)full_width / 2),
           quarter = (size_t)full_height * full_width / 4;
    int16_t *lows[2] = {scratch + RING * room, scratch + RING * room + quarter};
    memset(scratch, 0, RING * room * sizeof *scratch);
    for (int level = levels - 1; level >= 0; level--) {
        int height = full_height >> level, width = full_width >> level;
        size_t half = (size_t)width / 2, high = high_start(half);
        int16_t *low = lows[level & 1], *out = lows[~level & 1];
        int32_t gain = finest_gain >> level;
        BandGain detail = band_gain(gain, DETAIL_WEIGHT),
                 diagonal = band_gain(gain, DIAGONAL_WEIGHT);
#define ROW(y) (scratch + (unsigned)mirror(y, height) % RING * room)
        for (int y = 0; y < height + 4; y += 2) {
            const int16_t *top = values + (size_t)smaller(y, height - 2) / 2 * full_width,
                          *bottom = top + (size_t)height / 2 * full_width;
            if (y >= 4 && y + 4 < height && level < levels - 1) {
                int16_t *rows[RING];
                for (int i = 0; i < RING; i++)
                    rows[i] = scratch + (unsigned)(y - 4 + i) % RING * room;
                unlift_down(rows, 0, half, low + y / 2 * half, NULL, bottom, detail,
                            2 * full_width);
                unlift_down(rows, high, half, top + half, &detail, bottom + half, diagonal,
                            2 * full_width);
            } else {
                if (y < height) {
                    int16_t *upper = ROW(y), *lower = ROW(y + 1);
                    if (level == levels - 1)
                        dequantise(upper, top, half, band_gain(gain, ROOT_WEIGHT));
                    else
                        take_low_band(upper, low + y / 2 * half, half);
                    dequantise(upper + high, top + half, half, detail);
                    dequantise(lower, bottom, half, detail);
                    dequantise(lower + high, bottom + half, half, diagonal);
                }
#pragma GCC unroll 4
                for (int step = 0; step < 4; step++)
                    if (y - step >= 0 && y - step < height)
                        unlift(step, ROW(y - step), ROW(y - step - 1), ROW(y - step + 1),
                               high + half);
            }
            for (int row = larger(y - 4, 0); row < smaller(y - 2, height); row++) {
                size_t at = (size_t)row * width;
                unlift_row(ROW(row), half);
                if (level)
                    interleave(out + at, ROW(row), half);
                else
                    emit((uint8_t *)picture.data + at, ROW(row), half,
                         picture.prediction ? picture.prediction + at : NULL);
            }
        }
#undef ROW
    }
}
