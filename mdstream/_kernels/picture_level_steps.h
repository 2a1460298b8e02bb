/* picture_level.c includes this once for each instruction set, having defined NAME, TARGET and
 * NAME(split). The ring of rows works as wavelet.c's does. */

/* Lifts LANES values at `to` by those at `a` and `b`. */
TARGET ALWAYS_INLINE void NAME(lift_lanes)(const int step, int16_t *to, const int16_t *a,
                                           const int16_t *b)
{
    Lanes own = LANES_AT(*to), first = LANES_AT(*a), second = LANES_AT(*b),
          both = NAME(sum)(first, second);
    Lanes change = step == 0 ? NAME(scale)(own, FIXED(-0.630463624f))
                   : step == 1
                       ? NAME(scale)((first >> 1) + (second >> 1), FIXED(2 * 0.084033586f))
                       : NAME(scale)(both, FIXED(step == 2 ? -0.556643314f : -0.703461449f));
    LANES_AT(*to) = NAME(sum)(step ? own : both, change);
}

TARGET ALWAYS_INLINE void NAME(lift)(const int step, int16_t *to, const int16_t *a,
                                     const int16_t *b, size_t count)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < count; i += LANES) NAME(lift_lanes)(step, to + i, a + i, b + i);
}

/* Leaves the low half of a row at `even`, and the high half `room` after it. */
TARGET ALWAYS_INLINE void NAME(lift_row)(int16_t *even, size_t room, const uint8_t *samples,
                                         const int16_t *prediction, size_t half)
{
    int16_t *odd = even + room;
    for (size_t next = 0; next < half; next += LANES) {
        size_t i = next + LANES <= half ? next : half - LANES;
        NAME(split)(even + i, odd + i, samples + 2 * i, prediction ? prediction + 2 * i : NULL);
    }
    even[half] = even[half - 1], NAME(lift)(0, odd, even, even + 1, half);
    odd[-1] = odd[0], NAME(lift)(1, even, odd - 1, odd, half);
    even[half] = even[half - 1], NAME(lift)(2, odd, even, even + 1, half);
    odd[-1] = odd[0], NAME(lift)(3, even, odd - 1, odd, half);
}

TARGET ALWAYS_INLINE void NAME(store)(int16_t *to, const int16_t *from, size_t count, float gain)
{
    Lanes weight = FIXED(gain);
    for (size_t i = 0; i + LANES < count; i += LANES)
        LANES_AT(to[i]) = NAME(scale)(LANES_AT(from[i]), weight);
    LANES_AT(to[count - LANES]) = NAME(scale)(LANES_AT(from[count - LANES]), weight);
}

TARGET static void NAME(level)(const uint8_t *samples, const int16_t *prediction, int16_t *low,
                               int16_t *target, int height, int width, float gain)
{
    _Alignas(Lanes) int16_t ring[RING * 2 * HALF_ROOM];
    size_t half = (size_t)width / 2, room = (half + LANES - 1) / LANES * LANES + LANES;
    memset(ring, 0, RING * 2 * room * sizeof *ring);
#define ROW(y) (ring + mirror(y, height) % RING * 2 * room)
    for (int y = 0; y < height + 4; y++) {
        size_t at = (size_t)y * width;
        if (y < height)
            NAME(lift_row)(ROW(y), room, samples + at, prediction ? prediction + at : NULL, half);
        if (y & 1) continue;
#pragma GCC unroll 4
        for (int step = 0; step < 4; step++) {
            int row = y - 1 - step;
            if (row >= 0 && row < height)
                NAME(lift)(step, ROW(row), ROW(row - 1), ROW(row + 1), room + half);
        }
        if (y < 4) continue;
        int16_t *top = target + (size_t)(y - 4) / 2 * width,
                *bottom = top + (size_t)height / 2 * width;
        memcpy(low + (y - 4) / 2 * half, ROW(y - 4), half * sizeof *low);
        NAME(store)(top + half, ROW(y - 4) + room, half, gain * LOW_GAIN * HIGH_GAIN);
        NAME(store)(bottom, ROW(y - 3), half, gain * LOW_GAIN * HIGH_GAIN);
        NAME(store)(bottom + half, ROW(y - 3) + room, half, gain * HIGH_GAIN * HIGH_GAIN);
    }
#undef ROW
}

#undef NAME
#undef TARGET
