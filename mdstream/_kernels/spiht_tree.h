/* One spatial tree of one frame, and the geometry that all trees share.
 *
 * Node 0 is the root, with children 1 to 3; any other node i has children 4i to 4i + 3. A tree
 * holds SPIHT's three lists as bit masks over its nodes, so a pass visits it once.
 */
#ifndef MDSTREAM_SPIHT_TREE_H
#define MDSTREAM_SPIHT_TREE_H

#include "cpu.h"
#include "spiht.h"

#define MAX_NODES (1 << 2 * SPIHT_MAX_LEVELS)
#define MASK_WORDS (MAX_NODES / 64)

/* Evidence is a sum of thresholds at which things became significant. It never depends on a sign
 * or refinement bit, so a wrong one of those cannot derail the walk. */
typedef struct {
    int16_t value; /* the encoder's coefficient, or what the decoder knows of it */
    uint16_t own;  /* its threshold, once significant */
    uint16_t near; /* evidence from its neighbours in the subband */
    uint16_t kin;  /* evidence from its parent, and from the other two orientations */
} Node;

typedef struct {
    uint16_t descendants, grandchildren; /* encoder: the OR of each set's magnitudes */
    uint16_t own, near;                  /* as for a node, but of its descendants */
} Set;

typedef struct {
    uint64_t insignificant[MASK_WORDS]; /* LIP */
    uint64_t significant[MASK_WORDS];   /* LSP, from earlier planes */
    uint64_t fresh[MASK_WORDS];         /* LSP, from this plane */
    uint64_t descendants, grandchildren; /* LIS, types A and B */
    Set *sets;
    Node nodes[];
} Tree;

/* Where a node has no such neighbour it names node 0, whose evidence is never read. */
typedef struct {
    uint8_t along[2], across[2], corners[4]; /* along and across the edges that its subband holds */
    uint8_t cousins[2];
    uint8_t level;       /* 0 for the root, then 1 for the coarsest details */
    uint8_t orientation; /* 0 to 2 */
    uint8_t inner;       /* whether all eight neighbours are in the tree */
    uint8_t y, x;        /* within the tree's block of the subband */
} Place;

static Place places[MAX_NODES];

static int node_at(int level, int orientation, int y, int x)
{
    int side = 1 << (level - 1), node = orientation + 1;
    if (y < 0 || x < 0 || y >= side || x >= side) return 0;
    for (int bit = level - 2; bit >= 0; bit--) node = 4 * node + 2 * (y >> bit & 1) + (x >> bit & 1);
    return node;
}

static void build_place(int level, int orientation, int y, int x)
{
    Place *place = &places[node_at(level, orientation, y, x)];
    int vertical = orientation == 0; /* high-pass across rows, so it holds vertical edges */
    *place = (Place){.level = (uint8_t)level, .orientation = (uint8_t)orientation, .inner = 1,
                     .y = (uint8_t)y, .x = (uint8_t)x};
    for (int i = 0; i < 2; i++) {
        int step = 2 * i - 1, dy = vertical ? step : 0, dx = vertical ? 0 : step;
        place->along[i] = (uint8_t)node_at(level, orientation, y + dy, x + dx);
        place->across[i] = (uint8_t)node_at(level, orientation, y + dx, x + dy);
        place->corners[i] = (uint8_t)node_at(level, orientation, y + step, x - 1);
        place->corners[2 + i] = (uint8_t)node_at(level, orientation, y + step, x + 1);
        place->cousins[i] = (uint8_t)node_at(level, (orientation + 1 + i) % 3, y, x);
        place->inner &= place->along[i] && place->across[i];
    }
}

static void build_places(void)
{
    for (int level = 1; level <= SPIHT_MAX_LEVELS; level++)
        for (int orientation = 0; orientation < 3; orientation++)
            for (int i = 0, side = 1 << (level - 1); i < side * side; i++)
                build_place(level, orientation, i / side, i % side);
}

static inline int node_count(int levels) { return 1 << 2 * levels; }
static inline int set_count(int levels) { return (node_count(levels) + 3) / 4; }

static inline size_t tree_bytes(int levels)
{
    return sizeof(Tree) + node_count(levels) * sizeof(Node) + set_count(levels) * sizeof(Set);
}

/* A node's offset in its frame is `offsets[node]`, plus its root's offset times its block's side. */
static void find_offsets(const SpihtComponent *component, int32_t *offsets)
{
    offsets[0] = 0;
    for (int node = 1; node < node_count(component->levels); node++) {
        const Place *place = &places[node];
        int shift = component->levels + 1 - place->level, band = place->orientation + 1;
        int y = (band >> 1) * (component->height >> shift) + place->y;
        offsets[node] = y * component->width + (band & 1) * (component->width >> shift) + place->x;
    }
}

ALWAYS_INLINE ptrdiff_t root_offset(const SpihtComponent *component, int root)
{
    int columns = component->width >> component->levels;
    return (ptrdiff_t)(root / columns) * component->width + root % columns;
}

ALWAYS_INLINE int magnitude_of(int value) { return value < 0 ? -value : value; }

/* Copies a tree's coefficients out of its frame, and finds the peak of each set. */
ALWAYS_INLINE void gather_tree(Tree *tree, const int16_t *frame, const SpihtComponent *component,
                               const int32_t *offsets, ptrdiff_t root)
{
    Node *nodes = tree->nodes;
    Set *sets = tree->sets;
    int levels = component->levels, width = component->width;
    nodes[0].value = frame[root];
    for (int level = levels; level >= 2; level--) {
        const int16_t *block = frame + (root << (level - 1));
        for (int parent = node_count(level - 2); parent < node_count(level - 1); parent++) {
            const int16_t *top = block + offsets[4 * parent];
            int16_t values[4] = {top[0], top[1], top[width], top[width + 1]};
            int children = 0, deeper = 0;
            for (int i = 0; i < 4; i++) {
                nodes[4 * parent + i].value = values[i];
                children |= magnitude_of(values[i]);
                if (level < levels) deeper |= sets[4 * parent + i].descendants;
            }
            sets[parent].descendants = (uint16_t)(children | deeper);
            sets[parent].grandchildren = (uint16_t)deeper;
        }
    }
    for (int node = 1; levels && node < 4; node++) {
        nodes[node].value = frame[root + offsets[node]];
        if (levels > 1) sets[0].grandchildren |= sets[node].descendants;
        sets[0].descendants |= (uint16_t)(magnitude_of(nodes[node].value) | sets[0].grandchildren);
    }
}

#endif
