#include "pyramid.h"

#include <stdlib.h>

#include "block_match.h"

#define BLOCK 8
#define REDUCED_MARGIN 16

static size_t place_layer(Layer *layer, uint8_t *memory, size_t at, int height, int width, int margin)
{
    int stride = width + 2 * margin;
    *layer = (Layer){memory ? memory + at + (size_t)margin * stride + margin : NULL, height, width, stride};
    return at + (size_t)(height + 2 * margin) * stride;
}

static size_t lay_out(Pyramid *pyramid, uint8_t *memory, int height, int width)
{
    size_t at = 0;
    for (int level = 0; level < PYRAMID_LEVELS; level++)
        at = place_layer(&pyramid->reduced[level], memory, at, height >> (level + 1), width >> (level + 1),
                         REDUCED_MARGIN);
    for (int phase = 3; phase >= 0; phase--) {
        at = place_layer(&pyramid->full, memory, at, height, width, MARGIN);
        pyramid->phases[phase] = pyramid->full.samples;
    }
    return at;
}

size_t pyramid_bytes(int height, int width)
{
    Pyramid unused;
    return lay_out(&unused, NULL, height, width);
}

Pyramid pyramid_in(uint8_t *memory, int height, int width)
{
    Pyramid pyramid;
    lay_out(&pyramid, memory, height, width);
    return pyramid;
}

static void repeat_edges(Layer layer, int margin)
{
    for (int y = 0; y < layer.height; y++) {
        uint8_t *row = layer.samples + (ptrdiff_t)y * layer.stride;
        memset(row - margin, row[0], margin);
        memset(row + layer.width, row[layer.width - 1], margin);
    }
    uint8_t *first = layer.samples - margin, *last = first + (ptrdiff_t)(layer.height - 1) * layer.stride;
    for (ptrdiff_t y = 1; y <= margin; y++) {
        memcpy(first - y * layer.stride, first, layer.stride);
        memcpy(last + y * layer.stride, last, layer.stride);
    }
}

ALWAYS_INLINE void shift_by_half(Layer layer, const uint8_t *source, uint8_t *target, ptrdiff_t step)
{
    for (ptrdiff_t y = 0; y < layer.height; y++) {
        const uint8_t *from = source + y * layer.stride;
        uint8_t *restrict to = target + y * layer.stride;
        for (int x = 0; x < layer.width; x++) {
            /* The filter -1 5 5 -1, by way of two rounded means, which are cheap. */
            uint8_t inner = (uint8_t)((from[x] + from[x + step] + 1) >> 1);
            uint8_t outer = (uint8_t)((from[x - step] + from[x + 2 * step] + 1) >> 1);
            int16_t sum = (int16_t)(inner + ((int16_t)(inner - outer + 1) >> 2));
            to[x] = (uint8_t)(sum < 0 ? 0 : sum > 255 ? 255 : sum);
        }
    }
    layer.samples = target;
    repeat_edges(layer, MARGIN);
}

ALWAYS_INLINE void reduce(Layer from, Layer to)
{
    for (ptrdiff_t y = 0; y < to.height; y++) {
        const uint8_t *top = from.samples + 2 * y * from.stride, *bottom = top + from.stride;
        uint8_t *restrict row = to.samples + y * to.stride;
        for (int x = 0; x < to.width; x++)
            row[x] = (uint8_t)((top[2 * x] + top[2 * x + 1] + bottom[2 * x] + bottom[2 * x + 1] + 2) >> 2);
    }
    repeat_edges(to, REDUCED_MARGIN);
}

ALWAYS_INLINE void pyramid_fill_body(const Pyramid *pyramid, const uint8_t *plane, int with_phases)
{
    Layer full = pyramid->full;
    for (ptrdiff_t y = 0; y < full.height; y++)
        memcpy(full.samples + y * full.stride, plane + y * full.width, full.width);
    for (int level = 0; level < PYRAMID_LEVELS; level++)
        reduce(level ? pyramid->reduced[level - 1] : full, pyramid->reduced[level]);
    if (!with_phases) return;
    repeat_edges(full, MARGIN);
    shift_by_half(full, pyramid->phases[0], pyramid->phases[1], 1);
    shift_by_half(full, pyramid->phases[0], pyramid->phases[2], full.stride);
    shift_by_half(full, pyramid->phases[1], pyramid->phases[3], full.stride);
}

CPU_DISPATCH(pyramid_fill, (const Pyramid *pyramid, const uint8_t *plane, int with_phases),
             (pyramid, plane, with_phases))

typedef struct {
    MatchBlock block;
    Matcher match;
    Layer reference;
    int top, left, cost;
    Vector best, expected; /* in samples of this layer */
} Probe;

ALWAYS_INLINE void try_shift(Probe *probe, int x, int y)
{
    Layer layer = probe->reference;
    x = clamp(probe->left + x, -BLOCK, layer.width) - probe->left;
    y = clamp(probe->top + y, -BLOCK, layer.height) - probe->top;
    const uint8_t *other = layer.samples + (ptrdiff_t)(probe->top + y) * layer.stride + probe->left + x;
    /* A small pull towards the neighbours keeps flat areas from picking noise. */
    int cost = probe->match(&probe->block, &other) +
               smaller(4 * (abs(x - probe->expected.x) + abs(y - probe->expected.y)), 48);
    if (cost < probe->cost) probe->cost = cost, probe->best = (Vector){(int16_t)x, (int16_t)y};
}

/* Tries a candidate unless it is already the best. */
ALWAYS_INLINE void try_new(Probe *probe, int x, int y)
{
    if (x != probe->best.x || y != probe->best.y) try_shift(probe, x, y);
}

static void descend(Probe *probe, int steps)
{
    while (steps--) {
        Vector from = probe->best;
        try_shift(probe, from.x - 1, from.y), try_shift(probe, from.x + 1, from.y);
        try_shift(probe, from.x, from.y - 1), try_shift(probe, from.x, from.y + 1);
        if (same_vector(from, probe->best)) return;
    }
}

static int blocks_in(int length) { return (length + BLOCK - 1) / BLOCK; }

/* Starts from the four nearest blocks of the layer above, or with none, tries all within reach. */
static int64_t search_layer(Layer picture, Layer reference, const Vector *above, int reach, Vector *found)
{
    int rows = blocks_in(picture.height), columns = blocks_in(picture.width);
    Probe probe = {.block = {NULL, picture.stride, BLOCK, BLOCK}, .match = choose_matchers()->absolute[0],
                   .reference = reference};
    int64_t total = 0;
    for (int row = 0; row < rows; row++)
        for (int column = 0; column < columns; column++, found++) {
            probe.top = row * BLOCK, probe.left = column * BLOCK, probe.cost = INT32_MAX;
            probe.block.samples = picture.samples + (ptrdiff_t)probe.top * picture.stride + probe.left;
            probe.expected = column ? found[-1] : row ? found[-columns] : (Vector){0, 0};
            try_shift(&probe, probe.expected.x, probe.expected.y);
            try_new(&probe, 0, 0);
            if (row) try_new(&probe, found[-columns].x, found[-columns].y);
            for (int i = 0; above && i < 4; i++) {
                int y = clamp((row - 1) / 2 + i / 2, 0, (rows - 1) / 2);
                int x = clamp((column - 1) / 2 + i % 2, 0, (columns - 1) / 2);
                Vector coarse = above[y * ((columns + 1) / 2) + x];
                try_new(&probe, 2 * coarse.x, 2 * coarse.y);
            }
            /* The smallest layer is smooth enough to be sampled at every other shift. */
            for (int y = -reach; !above && y <= reach; y++)
                for (int x = -reach + (y & 1); x <= reach; x += 2) try_shift(&probe, x, y);
            descend(&probe, 8);
            *found = probe.best, total += probe.cost;
        }
    return total;
}

int64_t pyramid_search(const Pyramid *picture, const Pyramid *reference, int distance, Vector *vectors)
{
    int count = blocks_in(picture->reduced[0].height) * blocks_in(picture->reduced[0].width);
    int reach = smaller(3 + abs(distance) * 3 / 2, 16);
    search_layer(picture->reduced[2], reference->reduced[2], NULL, reach, vectors);
    search_layer(picture->reduced[1], reference->reduced[1], vectors, 0, vectors + count);
    int64_t total = search_layer(picture->reduced[0], reference->reduced[0], vectors + count, 0, vectors);
    for (int i = 0; i < count; i++) vectors[i] = vector(8 * vectors[i].x, 8 * vectors[i].y);
    return total;
}
