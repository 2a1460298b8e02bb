/* The lists are SPIHT's own. But a plane first tests all its sets (SD), which lists coefficients
 * without testing them; then come those tests (SP); then the new signs (SS) and the refinements
 * (SR). No set's test depends on this plane's other bits, so those can arrive as syndromes.
 */
#include "block_spiht.h"

#include <math.h>
#include <stdlib.h>

#include "common/range_coder.h"

#define ADAPTATION 5
#define UNBOUNDED 32768.0f

typedef struct {
    int32_t tree; /* its first node */
    uint8_t node, levels_below, is_grandchildren, is_new;
} Set;

struct BlockWalk {
    const int16_t *values;
    float *low, *high;
    uint16_t *peaks; /* encoder: the OR of each node's descendants */
    Set *sets;
    int32_t *insignificant, *significant;
    int node_count, set_count, insignificant_count, significant_count, refined_count, plane;
    float set_bound, listed_bound; /* of the nodes still in sets, and of those in the LIP */
    uint16_t chances[2][4][3][3];
};

static int first_child(int node) { return node ? 4 * node : 1; }

static void find_peaks(BlockWalk *walk, int tree, int size)
{
    for (int node = size - 1; node > 0; node--)
        walk->peaks[tree + node / 4] |=
            (uint16_t)(walk->peaks[tree + node] | abs(walk->values[tree + node]));
}

BlockWalk *block_walk_new(const uint8_t *levels, int tree_count, const int16_t *values, float *low,
                          float *high)
{
    size_t nodes = 0;
    for (int i = 0; i < tree_count; i++) nodes += (size_t)1 << 2 * levels[i];
    /* Within a plane a node's set may be listed as both types before the list is closed up. */
    size_t sets = nodes / 2 + 1;
    BlockWalk *walk = calloc(1, sizeof *walk + sets * sizeof(Set) +
                                    nodes * (2 * sizeof(int32_t) + sizeof(uint16_t)));
    if (!walk) return NULL;
    walk->values = values, walk->low = low, walk->high = high, walk->sets = (Set *)(walk + 1);
    walk->insignificant = (int32_t *)(walk->sets + sets),
    walk->significant = walk->insignificant + nodes;
    walk->peaks = (uint16_t *)(walk->significant + nodes);
    walk->set_bound = walk->listed_bound = UNBOUNDED;
    for (size_t i = 0; i < sizeof walk->chances / sizeof(uint16_t); i++)
        ((uint16_t *)walk->chances)[i] = CHANCE_ONE * 5 / 8;
    for (int i = 0; i < tree_count; walk->node_count += 1 << 2 * levels[i++]) {
        if (values) find_peaks(walk, walk->node_count, 1 << 2 * levels[i]);
        walk->sets[walk->set_count++] = (Set){walk->node_count, 0, levels[i], 0, 0};
        walk->insignificant[walk->insignificant_count++] = walk->node_count;
    }
    return walk;
}

void block_walk_free(BlockWalk *walk) { free(walk); }

static int is_significant(const BlockWalk *walk, int at)
{
    return walk->low[at] > 0 || walk->high[at] < 0;
}

static int code_set(BlockWalk *walk, RangeCoder *coder, Set set, int recent)
{
    int peak = walk->peaks[set.tree + set.node], known = is_significant(walk, set.tree + set.node);
    if (set.is_grandchildren) {
        peak = known = 0;
        for (int child = set.tree + first_child(set.node); child < set.tree + 4 * set.node + 4;
             child++)
            peak |= walk->peaks[child], known |= is_significant(walk, child);
    }
    uint16_t *chance =
        &walk->chances[set.is_grandchildren][set.levels_below - 1][known ? 2 : set.is_new][recent];
    return range_code_adaptive(coder, peak >> walk->plane != 0, chance, ADAPTATION, !walk->values);
}

size_t block_walk_sets(BlockWalk *walk, int plane, uint8_t *bytes, size_t size)
{
    RangeCoder coder = range_start(bytes, size, !walk->values);
    int kept = 0, recent = 0;
    walk->plane = plane, walk->listed_bound = (float)(2 << plane);
    for (int i = 0; i < walk->set_count; i++) {
        Set set = walk->sets[i];
        int bit = code_set(walk, &coder, set, (recent & 1) + (recent >> 1 & 1));
        recent = (recent << 1 | bit) & 3, set.is_new = 0;
        if (!bit) walk->sets[kept++] = set;
        for (int child = first_child(set.node); bit && child < 4 * set.node + 4; child++)
            if (set.is_grandchildren)
                walk->sets[walk->set_count++] =
                    (Set){set.tree, (uint8_t)child, (uint8_t)(set.levels_below - 1), 0, 1};
            else
                walk->insignificant[walk->insignificant_count++] = set.tree + child;
        if (bit && !set.is_grandchildren && set.levels_below > 1)
            walk->sets[walk->set_count++] = (Set){set.tree, set.node, set.levels_below, 1, 1};
    }
    walk->set_count = kept;
    walk->set_bound = (float)((1 + coder.exhausted) << plane);
    return walk->values ? range_finish(&coder) : !coder.exhausted;
}

int block_walk_count(const BlockWalk *walk, int kind)
{
    return kind == SIGNIFICANCE ? walk->insignificant_count : walk->significant_count;
}

/* DETAIL's bits are in the order of the LSP, so those before `refined_count` are refinements. */
void block_walk_bits(const BlockWalk *walk, int kind, uint8_t *bits)
{
    const int32_t *list = kind == SIGNIFICANCE ? walk->insignificant : walk->significant;
    for (int i = 0; i < block_walk_count(walk, kind); i++) {
        int value = walk->values[list[i]], is_sign = kind == DETAIL && i >= walk->refined_count;
        bits[i] = is_sign ? value < 0 : abs(value) >> walk->plane & 1;
    }
}

void block_walk_apply(BlockWalk *walk, int kind, const uint8_t *bits)
{
    float step = (float)(1 << walk->plane);
    if (kind == SIGNIFICANCE) {
        int kept = 0;
        for (int i = 0; i < walk->insignificant_count; i++)
            *(bits[i] ? &walk->significant[walk->significant_count++]
                      : &walk->insignificant[kept++]) = walk->insignificant[i];
        walk->insignificant_count = kept, walk->listed_bound = step;
        return;
    }
    for (int i = 0; i < walk->significant_count; i++) {
        int at = walk->significant[i];
        if (i >= walk->refined_count)
            walk->low[at] = bits[i] ? 0.5f - 2 * step : step - 0.5f;
        else if ((bits[i] != 0) == (walk->low[at] > 0))
            walk->low[at] += step;
        walk->high[at] = walk->low[at] + step;
    }
    walk->refined_count = walk->significant_count;
}

static float mass(float low, float high, float guess, float spread)
{
    float a = low - guess, b = high - guess, twice = 2 * spread * spread;
    return b / sqrtf(twice + b * b) - a / sqrtf(twice + a * a) + 1e-6f;
}

void block_walk_chances(const BlockWalk *walk, int kind, const float *guess, const float *spread,
                        float *chances)
{
    const int32_t *list = kind == SIGNIFICANCE ? walk->insignificant : walk->significant;
    float step = (float)(1 << walk->plane), inner = step - 0.5f, outer = 2 * step - 0.5f;
    for (int i = 0; i < block_walk_count(walk, kind); i++) {
        int at = list[i];
        float y = guess[at], s = spread[at], low = walk->low[at];
        if (kind == SIGNIFICANCE) {
            chances[i] = 1 - mass(-inner, inner, y, s) / (mass(-outer, outer, y, s) + 1e-6f);
        } else {
            int is_sign = i >= walk->refined_count;
            float below = is_sign ? mass(-outer, -inner, y, s) : mass(low, low + step, y, s);
            float above =
                is_sign ? mass(inner, outer, y, s) : mass(low + step, low + 2 * step, y, s);
            chances[i] = (is_sign || low < 0 ? below : above) / (below + above);
        }
    }
}

static void bound(const BlockWalk *walk, int at, float size)
{
    walk->low[at] = 0.5f - size, walk->high[at] = size - 0.5f;
}

void block_walk_bound(const BlockWalk *walk)
{
    for (int at = 0; at < walk->node_count; at++)
        if (!is_significant(walk, at)) bound(walk, at, walk->set_bound);
    for (int i = 0; i < walk->insignificant_count; i++)
        bound(walk, walk->insignificant[i], walk->listed_bound);
    for (int i = walk->refined_count; i < walk->significant_count; i++)
        bound(walk, walk->significant[i], 2 * walk->listed_bound);
}
