/* One overlapped block, in strips of 16 columns. compensate.c includes this once for each
 * instruction set, having defined NAME, TARGET, WIDEN and SCALE. */

/* Samples filtered along `step`, centred, with SAMPLE_BITS fractional bits. */
TARGET ALWAYS_INLINE void NAME(filter)(Lanes *rows, int count, const uint8_t *source, ptrdiff_t stride,
                                       ptrdiff_t step, const int8_t *filter, const int taps)
{
    Lanes weights[8];
    for (int k = 0; k < taps; k++) weights[k] = (Lanes){0} + (int16_t)filter[k];
    source -= (taps / 2 - 1) * step;
    for (int y = 0; y < count; y++, source += stride) {
        Lanes sum = (Lanes){0} - (128 << SAMPLE_BITS);
        for (int k = 0; k < taps; k++) sum += WIDEN(source + k * step) * weights[k];
        rows[y] = sum;
    }
}

/* Half of the prediction from one reference. */
TARGET ALWAYS_INLINE void NAME(interpolate)(Lanes *halves, int count, Source from, const int taps)
{
    const int8_t *across = taps == 8 ? LUMA_FILTERS[from.x] : CHROMA_FILTERS[from.x];
    const int8_t *down = taps == 8 ? LUMA_FILTERS[from.y] : CHROMA_FILTERS[from.y];
    if (!from.x && !from.y) {
        for (int y = 0; y < count; y++)
            halves[y] = (WIDEN(from.samples + y * from.stride) - 128) * (1 << (SAMPLE_BITS - 1));
    } else if (!from.x || !from.y) {
        NAME(filter)(halves, count, from.samples, from.stride, from.x ? 1 : from.stride,
                     from.x ? across : down, taps);
        for (int y = 0; y < count; y++) halves[y] >>= 1;
    } else {
        Lanes rows[MAX_SIDE + 7], weights[8];
        NAME(filter)(rows, count + taps - 1, from.samples - (taps / 2 - 1) * from.stride, from.stride, 1,
                     across, taps);
        for (int k = 0; k < taps; k++) weights[k] = (Lanes){0} + (int16_t)(down[k] * 256);
        for (int y = 0; y < count; y++) {
            Lanes sum = {0};
            for (int k = 0; k < taps; k++) sum += SCALE(rows[y + k], weights[k]);
            halves[y] = sum;
        }
    }
}

TARGET ALWAYS_INLINE void NAME(blend)(const Block *block, const int taps)
{
    Lanes halves[2][MAX_SIDE], window;
    for (int x = 0; x < block->width; x += LANES) {
        for (int i = 0; i < block->source_count; i++) {
            Source from = block->sources[i];
            from.samples += x;
            NAME(interpolate)(halves[i], block->height, from, taps);
        }
        const Lanes *other = halves[block->source_count - 1];
        memcpy(&window, block->across + x, sizeof window);
        int16_t *target = block->target + x;
        int whole = x + LANES <= block->room;
        for (int y = 0; y < block->height; y++, target += block->stride) {
            Lanes share = SCALE(SCALE(halves[0][y] + other[y], window), (Lanes){0} + block->down[y]);
            if (whole)
                *(LooseLanes *)target += share;
            else
                for (int i = 0; i < block->room - x; i++) target[i] = (int16_t)(target[i] + share[i]);
        }
    }
}

TARGET static void NAME(blend_block)(const Block *block, int is_chroma)
{
    if (is_chroma)
        NAME(blend)(block, 4);
    else
        NAME(blend)(block, 8);
}

#undef NAME
#undef TARGET
#undef WIDEN
#undef SCALE
