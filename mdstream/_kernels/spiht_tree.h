/* One spatial tree of one frame, and the geometry that all trees share.
 *
 * Node 0 is the root, with children 1 to 3; any other node i has children 4i to 4i + 3. A tree
 * holds SPIHT's three lists as bit masks over its nodes, so a pass visits it once.
 *
 * *Evidence* counts the significant things around a node, and doubles with each plane, so it
 * follows their size against the current threshold. No refinement bit goes into it, and signs are
 * kept apart, so a wrong one of those cannot derail the walk.
 */
#ifndef MDSTREAM_SPIHT_TREE_H
#define MDSTREAM_SPIHT_TREE_H

#include <string.h>

#include "cpu.h"
#include "spiht.h"

#define MAX_NODES (1 << 2 * SPIHT_MAX_LEVELS)
#define EVIDENCE_LIMIT 100 /* before doubling; one plane adds under 56, so a byte holds it */

typedef struct {
    uint8_t own;  /* of itself */
    uint8_t near; /* of its neighbours in the subband */
    uint8_t kin;  /* of its descendants, and of the other two orientations */
    int8_t signs; /* its neighbours' signs: 1 each along the subband's edges, 5 each across */
} Node;

typedef struct {
    uint8_t own, near;                  /* as for a node, but of its descendants */
    uint8_t descendants, grandchildren; /* encoder: the planes that each set fills */
} Set;

/* For 64 nodes. */
typedef struct {
    uint64_t insignificant; /* LIP */
    uint64_t significant;   /* LSP, from earlier planes */
    uint64_t fresh;         /* LSP, from this plane */
} Lists;

/* Most trees never reach their finest levels, so one holds only its first `size` nodes (at least
 * 4), then their sets, values and further lists. A node that it lacks has no evidence. */
typedef struct {
    uint64_t descendants;   /* LIS, type A */
    uint32_t grandchildren; /* LIS, type B */
    uint32_t size;
    Lists lists; /* of the first 64 nodes */
    Node nodes[];
} Tree;

/* Where a node has no such neighbour it names node 0, of which only `own` is ever read. */
typedef struct {
    uint8_t along[2], across[2], corners[4]; /* along and across the edges that its subband holds */
    uint8_t cousins[2];
    uint8_t level;       /* 0 for the root, then 1 for the coarsest details */
    uint8_t orientation; /* 0 to 2 */
    uint8_t inner;       /* whether all eight neighbours are in the tree */
    uint8_t y, x;        /* within the tree's block of the subband */
} __attribute__((aligned(16))) Place;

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
    int vertical = orientation == 0; /* high-pass along rows, so it holds vertical edges */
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

ALWAYS_INLINE size_t node_count(int levels) { return (size_t)1 << 2 * levels; }
ALWAYS_INLINE size_t sets_among(size_t size) { return size < MAX_NODES ? size : MAX_NODES / 4; }
ALWAYS_INLINE Set *sets_of(const Tree *tree) { return (Set *)(tree->nodes + tree->size); }

/* Twice each magnitude, plus 1 if negative: the encoder's own, or what the decoder knows. */
ALWAYS_INLINE uint16_t *values_of(const Tree *tree)
{
    return (uint16_t *)(sets_of(tree) + sets_among(tree->size));
}

ALWAYS_INLINE Lists *lists_of(const Tree *tree, size_t node)
{
    return node < 64 ? (Lists *)&tree->lists : (Lists *)(values_of(tree) + MAX_NODES) + (node / 64 - 1);
}

ALWAYS_INLINE size_t tree_bytes(size_t size)
{
    return sizeof(Tree) + size * (sizeof(Node) + sizeof(uint16_t)) + sets_among(size) * sizeof(Set) +
           (size - 1) / 64 * sizeof(Lists);
}

static const Node NO_NODES[4];
static const Set NO_SETS[4];

/* Each gives the node's later siblings too. */
ALWAYS_INLINE const Node *node_in(const Tree *tree, size_t node)
{
    return node < tree->size ? &tree->nodes[node] : NO_NODES;
}

ALWAYS_INLINE const Set *set_in(const Tree *tree, size_t node)
{
    return node < tree->size ? &sets_of(tree)[node] : NO_SETS;
}

#define FOUR_TIMES(...) {__VA_ARGS__, __VA_ARGS__, __VA_ARGS__, __VA_ARGS__}
static const uint8_t LIMITS[2][16] = {FOUR_TIMES(EVIDENCE_LIMIT, EVIDENCE_LIMIT, 255, 255),
                                      FOUR_TIMES(EVIDENCE_LIMIT, EVIDENCE_LIMIT, EVIDENCE_LIMIT, 255)};
static const uint8_t DOUBLED[2][16] = {FOUR_TIMES(255, 255, 0, 0), FOUR_TIMES(255, 255, 255, 0)};

/* Doubles the first `fields` bytes of each of `count` nodes or sets, in runs that vectorise. */
ALWAYS_INLINE void double_evidence(void *first, size_t count, const int fields)
{
    for (uint8_t *run = first; run < (uint8_t *)first + 4 * count; run += 16)
#pragma GCC unroll 1
        for (int i = 0; i < 16; i++) {
            uint8_t limited = run[i] < LIMITS[fields - 2][i] ? run[i] : LIMITS[fields - 2][i];
            run[i] = (uint8_t)(limited + (limited & DOUBLED[fields - 2][i]));
        }
}

ALWAYS_INLINE uint8_t planes_in(unsigned value) { return (uint8_t)(31 - __builtin_clz(value | 1)); }
ALWAYS_INLINE uint8_t most(uint8_t a, uint8_t b) { return a > b ? a : b; }

/* Takes a run of values into a tree that is large enough, and finds the planes of each set. */
ALWAYS_INLINE void unpack_tree(Tree *tree, const uint16_t *run, size_t count)
{
    Set *sets = sets_of(tree);
    const uint16_t *values = memcpy(values_of(tree), run, count * sizeof *run);
    for (size_t parent = count / 4; parent-- > 0;) {
        const uint16_t *child = values + 4 * parent;
        const Set *below = sets + 4 * parent;
        uint8_t deeper = 0;
        if (16 * parent < count)
            deeper = most(most(below[0].descendants, below[1].descendants), most(below[2].descendants, below[3].descendants));
        sets[parent].grandchildren = deeper;
        sets[parent].descendants = most(deeper, planes_in((parent ? child[0] : 0) | child[1] | child[2] | child[3]));
    }
}

/* Writes a decoded tree's significant coefficients into its frame. A node lies at `offsets[node]`,
 * plus its root's offset times the side of its block. */
ALWAYS_INLINE void scatter_tree(const Tree *tree, int16_t *frame, const int32_t *offsets, ptrdiff_t root)
{
    const uint16_t *values = values_of(tree);
    for (size_t first = 0; first < tree->size; first += 64) {
        const Lists *lists = lists_of(tree, first);
        for (uint64_t left = lists->significant | lists->fresh; left; left &= left - 1) {
            size_t node = first + __builtin_ctzll(left);
            int magnitude = values[node] >> 1, shift = node ? places[node].level - 1 : 0;
            frame[offsets[node] + (root << shift)] = (int16_t)(values[node] & 1 ? -magnitude : magnitude);
        }
    }
}

static void find_offsets(const SpihtComponent *component, int32_t *offsets)
{
    offsets[0] = 0;
    for (size_t node = 1; node < node_count(component->levels); node++) {
        const Place *place = &places[node];
        int shift = component->levels + 1 - place->level, band = place->orientation + 1;
        int y = (band >> 1) * (component->height >> shift) + place->y;
        offsets[node] = y * component->width + (band & 1) * (component->width >> shift) + place->x;
    }
}

#endif
