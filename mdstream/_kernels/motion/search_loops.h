/* The loops of pyramid.h. An instruction set first defines match_tiles(). */
#include <stdlib.h>

#define MAX_STEPS 8
#define FAIR_MATCH (4 * TILE * TILE)      /* needs no other start */
#define CLOSE_MATCH (3 * TILE * TILE / 2) /* needs no descent */

ALWAYS_INLINE void repeat_ends(uint8_t *row, int width, const int margin)
{
    memset(row - margin, row[0], margin);
    memset(row + width, row[width - 1], margin);
}

static void repeat_end_rows(Layer layer, uint8_t *samples, int margin)
{
    uint8_t *first = samples - margin, *last = first + (ptrdiff_t)(layer.height - 1) * layer.stride;
    for (ptrdiff_t y = 1; y <= margin; y++) {
        memcpy(first - y * layer.stride, first, layer.stride);
        memcpy(last + y * layer.stride, last, layer.stride);
    }
}

ALWAYS_INLINE uint8_t mean(uint8_t a, uint8_t b) { return (uint8_t)((a + b + 1) >> 1); }
ALWAYS_INLINE uint8_t excess(uint8_t a, uint8_t b) { return (uint8_t)((a > b ? a : b) - b); }

/* A row that lies halfway between `b` and `c`. */
ALWAYS_INLINE void shift_by_half(uint8_t *restrict to, const uint8_t *a, const uint8_t *b,
                                 const uint8_t *c, const uint8_t *d, int width)
{
    for (int x = 0; x < width; x++) {
        /* The filter -1 5 5 -1, as twice the inner mean less a blur, all within bytes. */
        uint8_t inner = mean(b[x], c[x]);
        uint8_t blur = mean(inner, mean(inner, mean(a[x], d[x])));
        uint8_t rise = excess(inner, blur), fallen = excess(inner, excess(blur, inner));
        to[x] = (uint8_t)~excess((uint8_t)~rise, fallen);
    }
    repeat_ends(to, width, MARGIN);
}

/* Two samples as one word, which vectorises with no shuffling. */
typedef uint16_t Pair __attribute__((aligned(1), may_alias));

ALWAYS_INLINE uint16_t sum_of(uint16_t pair) { return (pair & 255) + (pair >> 8); }

ALWAYS_INLINE void reduce_row(Layer from, Layer to, ptrdiff_t y)
{
    const Pair *top = (const Pair *)(from.samples + 2 * y * from.stride);
    const Pair *bottom = (const Pair *)(from.samples + (2 * y + 1) * from.stride);
    uint8_t *restrict row = to.samples + y * to.stride;
    for (int x = 0; x < to.width; x++)
        row[x] = (uint8_t)((uint16_t)(sum_of(top[x]) + sum_of(bottom[x]) + 2) >> 2);
    repeat_ends(row, to.width, REDUCED_MARGIN);
}

/* In one sweep, so that each row is used while it is in the cache. */
static void pyramid_fill(const Pyramid *pyramid, const uint8_t *plane, int with_phases)
{
    Layer full = pyramid->full;
#define ROW(phase, y) \
    (pyramid->phases[phase] + (ptrdiff_t)clamp(y, 0, full.height - 1) * full.stride)
    for (int y = 0; y < full.height + 2; y++) {
        uint8_t *row = ROW(0, y);
        if (y < full.height) {
            memcpy(row, plane + (ptrdiff_t)y * full.width, full.width);
            for (int level = 0; level < PYRAMID_LEVELS && (y + 1) % (2 << level) == 0; level++)
                reduce_row(level ? pyramid->reduced[level - 1] : full, pyramid->reduced[level],
                           y >> (level + 1));
        }
        if (with_phases && y < full.height) {
            repeat_ends(row, full.width, MARGIN);
            shift_by_half(ROW(1, y), row - 1, row, row + 1, row + 2, full.width);
        }
        for (int i = 0; with_phases && y >= 2 && i < 2; i++)
            shift_by_half(ROW(2 + i, y - 2), ROW(i, y - 3), ROW(i, y - 2), ROW(i, y - 1), ROW(i, y),
                          full.width);
    }
#undef ROW
    for (int level = 0; level < PYRAMID_LEVELS; level++)
        repeat_end_rows(pyramid->reduced[level], pyramid->reduced[level].samples, REDUCED_MARGIN);
    for (int phase = 0; with_phases && phase < 4; phase++)
        repeat_end_rows(full, pyramid->phases[phase], MARGIN);
}

typedef struct {
    Tile tile;
    const uint8_t *origin; /* the tile's own place in the reference */
    ptrdiff_t stride;
    int least_x, most_x, least_y, most_y;
    int x, y, cost; /* the best so far, in samples of this layer */
    Vector expected;
} Probe;

ALWAYS_INLINE void try_shift(Probe *probe, int x, int y)
{
    if (x < probe->least_x || x > probe->most_x || y < probe->least_y || y > probe->most_y) return;
    /* A small pull towards the neighbours keeps flat areas from picking noise. */
    int cost =
        match_tiles(probe->tile, tile_at(probe->origin + y * probe->stride + x, probe->stride)) +
        smaller(4 * (abs(x - probe->expected.x) + abs(y - probe->expected.y)), 48);
    if (cost < probe->cost) probe->cost = cost, probe->x = x, probe->y = y;
}

ALWAYS_INLINE void descend_tile(Probe *probe)
{
    for (int step = 0, dx = 0, dy = 0; step < MAX_STEPS; step++) {
        int x = probe->x, y = probe->y;
        if (dx <= 0) try_shift(probe, x - 1, y);
        if (dx >= 0) try_shift(probe, x + 1, y);
        if (dy <= 0) try_shift(probe, x, y - 1);
        if (dy >= 0) try_shift(probe, x, y + 1);
        dx = probe->x - x, dy = probe->y - y;
        if (!dx && !dy) return;
    }
}

static int64_t search_layer(Layer picture, Layer reference, const Vector *above, int reach,
                            Vector *found)
{
    int rows = tiles_in(picture.height), columns = tiles_in(picture.width);
    int64_t total = 0;
    for (int row = 0; row < rows; row++)
        for (int column = 0; column < columns; column++, found++) {
            int top = row * TILE, left = column * TILE, count = 0;
            ptrdiff_t at = (ptrdiff_t)top * picture.stride + left;
            Probe probe = {tile_at(picture.samples + at, picture.stride),
                           reference.samples + at,
                           reference.stride,
                           -TILE - left,
                           reference.width - left,
                           -TILE - top,
                           reference.height - top,
                           .cost = INT32_MAX,
                           .expected = column ? found[-1]
                                       : row  ? found[-columns]
                                              : (Vector){0, 0}};
            Vector starts[7];
            starts[count++] = probe.expected, starts[count++] = (Vector){0, 0};
            if (row) starts[count++] = found[-columns];
            for (int i = 0; above && i < 4; i++) {
                int y = clamp((row - 1) / 2 + i / 2, 0, (rows - 1) / 2);
                int x = clamp((column - 1) / 2 + i % 2, 0, (columns - 1) / 2);
                Vector coarse = above[y * ((columns + 1) / 2) + x];
                starts[count++] = (Vector){(int16_t)(2 * coarse.x), (int16_t)(2 * coarse.y)};
            }
            for (int i = 0; i < count && probe.cost > FAIR_MATCH; i++)
                if (!i || (!same_vector(starts[i], starts[i - 1]) &&
                           (starts[i].x != probe.x || starts[i].y != probe.y)))
                    try_shift(&probe, starts[i].x, starts[i].y);
            /* The smallest layer is smooth enough to be sampled at every other shift. */
            for (int y = -reach; !above && y <= reach; y++)
                for (int x = -reach + (y & 1); x <= reach; x += 2) try_shift(&probe, x, y);
            if (!above || probe.cost > CLOSE_MATCH) descend_tile(&probe);
            *found = (Vector){(int16_t)probe.x, (int16_t)probe.y}, total += probe.cost;
        }
    return total;
}
