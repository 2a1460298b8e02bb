/* The finest level of a picture's forward transform in 16-bit integers, at twice the speed of
 * floats. Its rounding errors come to about a thirtieth of a sample value.
 *
 * The high band is held as a multiple of itself, so that each lifting step takes one multiplication
 * by less than 1. Only differences of over 200, in the worst of patterns, saturate. An instruction
 * set first defines split_lanes(). The ring of rows works as in lifting.h.
 */
#define PICTURE_LEVEL_MAX_WIDTH 4096
#define PICTURE_LEVEL_MAX_GAIN 16.0f
/* What the low band's values are to be multiplied by. */
#define PICTURE_LEVEL_LOW_GAIN (1.321590274f / (1 << PICTURE_LEVEL_BITS))

#define RING 6
#define HALF_ROOM (PICTURE_LEVEL_MAX_WIDTH / 2 + LANES)

#define FIXED(real) ((Lanes){0} + (int16_t)((real) * 32768 + ((real) < 0 ? -0.5f : 0.5f)))
#define LOW_GAIN 1.149604399f
#define HIGH_GAIN -1.379721880f

ALWAYS_INLINE Lanes lifted(const int step, Lanes own, Lanes first, Lanes second)
{
    Lanes both = lanes_sum(first, second);
    Lanes change = step == 0 ? lanes_scale(own, FIXED(-0.630463624f))
                   : step == 1
                       ? lanes_scale((first >> 1) + (second >> 1), FIXED(2 * 0.084033586f))
                       : lanes_scale(both, FIXED(step == 2 ? -0.556643314f : -0.703461449f));
    return lanes_sum(step ? own : both, change);
}

ALWAYS_INLINE void lift_many(const int step, int16_t *to, const int16_t *a, const int16_t *b,
                             size_t count)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < count; i += LANES)
        LANES_AT(to[i]) = lifted(step, LANES_AT(to[i]), LANES_AT(a[i]), LANES_AT(b[i]));
}

/* Away from the edges, the four steps down that the last of `rows` allows, at one go. */
ALWAYS_INLINE void lift_down(int16_t *const rows[RING], size_t count)
{
    int16_t *a = rows[0], *b = rows[1], *c = rows[2], *d = rows[3], *e = rows[4], *f = rows[5];
    for (size_t i = 0; i < count; i += LANES) {
        Lanes even = LANES_AT(d[i]), earlier_odd = LANES_AT(c[i]), earlier_even = LANES_AT(b[i]);
        Lanes odd = lifted(0, LANES_AT(e[i]), even, LANES_AT(f[i]));
        even = lifted(1, even, earlier_odd, odd);
        earlier_odd = lifted(2, earlier_odd, earlier_even, even);
        LANES_AT(b[i]) = lifted(3, earlier_even, LANES_AT(a[i]), earlier_odd);
        LANES_AT(c[i]) = earlier_odd, LANES_AT(d[i]) = even, LANES_AT(e[i]) = odd;
    }
}

/* Leaves the low half of a row at `even`, and the high half `room` after it. */
ALWAYS_INLINE void lift_samples(int16_t *even, size_t room, const uint8_t *samples,
                                const int16_t *prediction, size_t half)
{
    int16_t *odd = even + room;
    for (size_t next = 0; next < half; next += LANES) {
        size_t i = next + LANES <= half ? next : half - LANES;
        __builtin_prefetch(samples + 2 * i + 8 * half);
        if (prediction) __builtin_prefetch(prediction + 2 * i + 4 * half);
        split_lanes(even + i, odd + i, samples + 2 * i, prediction ? prediction + 2 * i : NULL);
    }
    even[half] = even[half - 1], lift_many(0, odd, even, even + 1, half);
    odd[-1] = odd[0], lift_many(1, even, odd - 1, odd, half);
    even[half] = even[half - 1], lift_many(2, odd, even, even + 1, half);
    odd[-1] = odd[0], lift_many(3, even, odd - 1, odd, half);
}

ALWAYS_INLINE void store_lanes(int16_t *to, const int16_t *from, size_t count, float gain)
{
    Lanes weight = FIXED(gain);
    for (size_t i = 0; i + LANES < count; i += LANES) {
        __builtin_prefetch(to + i + 4 * count, 1); /* two rows down */
        LANES_AT(to[i]) = lanes_scale(LANES_AT(from[i]), weight);
    }
    LANES_AT(to[count - LANES]) = lanes_scale(LANES_AT(from[count - LANES]), weight);
}

/* Both sides are even, and the width at least 32. Writes the details into `target`, and the low
 * band to `low`. */
static void picture_level(const uint8_t *samples, const int16_t *prediction, int16_t *low,
                          int16_t *target, int height, int width, float gain)
{
    _Alignas(Lanes) int16_t ring[RING * 2 * HALF_ROOM];
    size_t half = (size_t)width / 2, room = (half + LANES - 1) / LANES * LANES + LANES;
    gain /= 1 << PICTURE_LEVEL_BITS;
    memset(ring, 0, RING * 2 * room * sizeof *ring);
#define ROW(y) (ring + mirror(y, height) % RING * 2 * room)
    for (int y = 0; y < height + 4; y++) {
        size_t at = (size_t)y * width;
        if (y < height)
            lift_samples(ROW(y), room, samples + at, prediction ? prediction + at : NULL, half);
        if (y & 1) continue;
        int is_inner = y > 4 && y < height;
        if (is_inner)
            lift_down(
                (int16_t *[]){ROW(y - 5), ROW(y - 4), ROW(y - 3), ROW(y - 2), ROW(y - 1), ROW(y)},
                room + half);
#pragma GCC unroll 4
        for (int step = 0; step < 4; step++) {
            int row = y - 1 - step;
            if (!is_inner && row >= 0 && row < height)
                lift_many(step, ROW(row), ROW(row - 1), ROW(row + 1), room + half);
        }
        if (y < 4) continue;
        int16_t *top = target + (size_t)(y - 4) / 2 * width,
                *bottom = top + (size_t)height / 2 * width;
        memcpy(low + (y - 4) / 2 * half, ROW(y - 4), half * sizeof *low);
        store_lanes(top + half, ROW(y - 4) + room, half, gain * LOW_GAIN * HIGH_GAIN);
        store_lanes(bottom, ROW(y - 3), half, gain * LOW_GAIN * HIGH_GAIN);
        store_lanes(bottom + half, ROW(y - 3) + room, half, gain * HIGH_GAIN * HIGH_GAIN);
    }
#undef ROW
}
