/* One overlapped block, in strips of 8 columns, as many rows at a time as Lanes holds; and the
 * change of light in a fade. An instruction set first defines filter_across() and lanes_of_row().
 */
#define LANE_ROWS (LANES / BLEND_STRIP)

ALWAYS_INLINE void filter_strips(Row *rows, int count, int width, Source from, const int taps,
                                 const int halvings)
{
    int8_t filter[8]; /* a copy, which no row can overwrite */
    memcpy(filter, taps == 8 ? LUMA_FILTERS[from.x] : CHROMA_FILTERS[from.x], taps);
    for (; width > 0; width -= BLEND_STRIP, from.samples += BLEND_STRIP, rows += STRIP_ROWS)
        filter_across(rows, count, from, filter, taps, halvings);
}

/* How the rows are filtered downwards. Taps of the same size share a multiplication. */
typedef enum { DOWN_NOT, DOWN_CHROMA, DOWN_HALF, DOWN_QUARTER, DOWN_THREE_QUARTERS } Down;

/* Half of the prediction for some rows. Those that need no filter are halved already. */
ALWAYS_INLINE Lanes filter_down(const Row *rows, const Lanes weights[4], const Down down)
{
    /* The filter at three quarters is the one at a quarter, upside down. */
#define AT(k) LANES_AT(rows[down == DOWN_THREE_QUARTERS ? 7 - (k) : (k)])
#define TAP(k, value) \
    lanes_scale(value, (Lanes){0} + (int16_t)(256 * LUMA_FILTERS[down == DOWN_HALF ? 2 : 1][k]))
    if (down == DOWN_NOT) return AT(0);
    if (down == DOWN_CHROMA)
        return lanes_scale(AT(0), weights[0]) + lanes_scale(AT(1), weights[1]) +
               lanes_scale(AT(2), weights[2]) + lanes_scale(AT(3), weights[3]);
    if (down == DOWN_HALF)
        return TAP(0, AT(0) + AT(7)) + TAP(1, AT(1) + AT(6)) + TAP(2, AT(2) + AT(5)) +
               TAP(3, AT(3) + AT(4));
    return TAP(0, AT(0) - AT(6)) + TAP(1, AT(1)) + TAP(2, AT(2)) + TAP(3, AT(3)) + TAP(4, AT(4)) +
           TAP(5, AT(5));
#undef AT
#undef TAP
}

/* The first of two references leaves its half, and the second adds that to its own. */
typedef enum { ALONE, FIRST_OF_TWO, SECOND_OF_TWO } Role;

ALWAYS_INLINE void blend_strips(const OverlappedBlock *block, Source from, const Row *rows,
                                Row *halves, const Down down, const Role role)
{
    const ptrdiff_t stride = block->stride, height = block->height, width = block->width;
    const Row *window = (const Row *)block->down;
    Lanes weights[4];
    for (int k = 0; down == DOWN_CHROMA && k < 4; k++)
        weights[k] = (Lanes){0} + (int16_t)(256 * CHROMA_FILTERS[from.y][k]);
    for (ptrdiff_t x = 0; x < width; x += BLEND_STRIP, rows += STRIP_ROWS, halves += STRIP_ROWS) {
        Lanes across = lanes_of_row(*(const LooseRow *)(block->across + x));
        int16_t *target = block->target + x;
        for (ptrdiff_t y = 0; y < height; y += LANE_ROWS, target += LANE_ROWS * stride) {
            Lanes half = filter_down(rows + y, weights, down);
            if (role == FIRST_OF_TWO) {
                LANES_AT(halves[y]) = half;
                continue;
            }
            Lanes sum = half + (role == ALONE ? half : (Lanes)LANES_AT(halves[y]));
            union {
                Lanes all;
                Row rows[LANE_ROWS];
            } share = {lanes_scale(lanes_scale(sum, across), LANES_AT(window[y]))};
            for (int i = 0; i < LANE_ROWS; i++) *(LooseRow *)(target + i * stride) += share.rows[i];
        }
    }
}

ALWAYS_INLINE void blend_source(const OverlappedBlock *block, Source from, Row *halves,
                                const int taps, const Role role)
{
    _Alignas(Lanes) Row rows[MAX_SIDE / BLEND_STRIP * STRIP_ROWS];
    if (!from.y) {
        filter_strips(rows, block->height, block->width, from, taps, 1);
        blend_strips(block, from, rows, halves, DOWN_NOT, role);
        return;
    }
    from.samples -= (taps / 2 - 1) * from.stride;
    filter_strips(rows, block->height + taps, block->width, from, taps, 0);
    if (taps == 4)
        blend_strips(block, from, rows, halves, DOWN_CHROMA, role);
    else if (from.y == 1)
        blend_strips(block, from, rows, halves, DOWN_QUARTER, role);
    else if (from.y == 2)
        blend_strips(block, from, rows, halves, DOWN_HALF, role);
    else
        blend_strips(block, from, rows, halves, DOWN_THREE_QUARTERS, role);
}

ALWAYS_INLINE void blend(const OverlappedBlock *block, const int taps)
{
    _Alignas(Lanes) Row halves[MAX_SIDE / BLEND_STRIP * STRIP_ROWS];
    if (block->source_count == 1) {
        blend_source(block, block->sources[0], halves, taps, ALONE);
    } else {
        blend_source(block, block->sources[0], halves, taps, FIRST_OF_TWO);
        blend_source(block, block->sources[1], halves, taps, SECOND_OF_TWO);
    }
}

static void blend_block(const OverlappedBlock *block, int is_chroma)
{
    if (is_chroma)
        blend(block, 4);
    else
        blend(block, 8);
}

static void relight(const uint8_t *samples, uint8_t *restrict relit, size_t count, float gain,
                    float offset)
{
    for (size_t i = 0; i < count; i++) {
        float value = samples[i] * gain + (offset + 0.5f);
        relit[i] = (uint8_t)(int)(value < 0 ? 0 : value > 255 ? 255 : value);
    }
}
