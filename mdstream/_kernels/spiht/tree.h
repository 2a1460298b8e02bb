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

#include "common/cpu.h"
#include "model.h"

#define MAX_NODES (1 << 2 * SPIHT_MAX_LEVELS)
#define EVIDENCE_LIMIT 100 /* before doubling; one plane adds under 56, so a byte holds it */

typedef struct {
    uint8_t own; /* evidence of itself */
    uint8_t kin; /* of its descendants, and of the other two orientations */
    /* The low byte is evidence of its neighbours in the subband. The high byte sums their signs:
     * 1 each along the subband's edges, and 5 each across. One addition serves both. */
    uint16_t around;
    uint8_t set_own, set_near; /* as for the node, but of its descendants */
    uint16_t value; /* twice the magnitude, plus 1 if negative, or what the decoder knows of that */
} Node;

/* For 64 nodes. */
typedef struct {
    uint64_t insignificant; /* LIP */
    uint64_t significant;   /* LSP, from earlier planes */
    uint64_t fresh;         /* LSP, from this plane */
} Lists;

/* Most trees never reach their finest levels, so one holds only its first `size` nodes (at least
 * 4). A node that it lacks has no evidence. */
typedef struct {
    uint64_t descendants;   /* LIS, type A */
    uint32_t grandchildren; /* LIS, type B */
    uint32_t size;
    Lists lists[MAX_NODES / 64];
    uint16_t below[MAX_NODES / 4]; /* encoder: the OR of the values of each node's descendants */
    Node nodes[];
} Tree;

/* Where a node has no such neighbour it names node 0, of which only `own` is ever read. */
typedef struct {
    uint8_t along[2], across[2], corners[4]; /* along and across the edges that its subband holds */
    uint8_t cousins[2];
    uint8_t level;       /* 0 for the root, then 1 for the coarsest details */
    uint8_t orientation; /* 0 to 2 */
    uint8_t inner;       /* GRADES if all eight neighbours are in the tree, or else 0 */
    uint8_t y, x;        /* within the tree's block of the subband */
} __attribute__((aligned(16))) Place;

static Place places[MAX_NODES];

static int node_at(int level, int orientation, int y, int x)
{
    int side = 1 << (level - 1), node = orientation + 1;
    if (y < 0 || x < 0 || y >= side || x >= side) return 0;
    for (int bit = level - 2; bit >= 0; bit--)
        node = 4 * node + 2 * (y >> bit & 1) + (x >> bit & 1);
    return node;
}

static void build_place(int level, int orientation, int y, int x)
{
    Place *place = &places[node_at(level, orientation, y, x)];
    int vertical = orientation == 0; /* high-pass along rows, so it holds vertical edges */
    *place = (Place){.level = (uint8_t)level,
                     .orientation = (uint8_t)orientation,
                     .inner = GRADES,
                     .y = (uint8_t)y,
                     .x = (uint8_t)x};
    for (int i = 0; i < 2; i++) {
        int step = 2 * i - 1, dy = vertical ? step : 0, dx = vertical ? 0 : step;
        place->along[i] = (uint8_t)node_at(level, orientation, y + dy, x + dx);
        place->across[i] = (uint8_t)node_at(level, orientation, y + dx, x + dy);
        place->corners[i] = (uint8_t)node_at(level, orientation, y + step, x - 1);
        place->corners[2 + i] = (uint8_t)node_at(level, orientation, y + step, x + 1);
        place->cousins[i] = (uint8_t)node_at(level, (orientation + 1 + i) % 3, y, x);
        if (!place->along[i] || !place->across[i]) place->inner = 0;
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
ALWAYS_INLINE size_t tree_bytes(size_t size) { return sizeof(Tree) + size * sizeof(Node); }
ALWAYS_INLINE size_t near_of(const Node *node) { return (uint8_t)node->around; }
ALWAYS_INLINE int signs_of(const Node *node) { return (int16_t)node->around >> 8; }

static const Node NO_NODES[4];

/* Gives the node's later siblings too. */
ALWAYS_INLINE const Node *node_in(const Tree *tree, size_t node)
{
    return node < tree->size ? &tree->nodes[node] : NO_NODES;
}

/* Masks with one byte for each of evidence, and another for all else. */
#define MASK(own, other) {own, own, own + 256 * other, own, own, 257 * other}
#define FOUR(...) {__VA_ARGS__, __VA_ARGS__, __VA_ARGS__, __VA_ARGS__}
static const Node LIMITS[4] = FOUR(MASK(EVIDENCE_LIMIT, 255)), DOUBLED[4] = FOUR(MASK(255, 0));

/* Byte by byte, in runs that vectorise. */
ALWAYS_INLINE void double_evidence(Tree *tree)
{
    const uint8_t *limits = (const uint8_t *)LIMITS, *doubled = (const uint8_t *)DOUBLED;
    uint8_t *end = (uint8_t *)(tree->nodes + tree->size);
    for (uint8_t *restrict run = (uint8_t *)tree->nodes; run < end; run += sizeof LIMITS)
#pragma GCC unroll 1
        for (size_t i = 0; i < sizeof LIMITS; i++) {
            uint8_t limited = run[i] < limits[i] ? run[i] : limits[i];
            run[i] = (uint8_t)(limited + (limited & doubled[i]));
        }
}

/* Takes a run of values into a zeroed tree that is large enough. */
ALWAYS_INLINE void unpack_tree(Tree *tree, const uint16_t *run, size_t count)
{
    for (size_t parent = count / 4; parent-- > 1;) {
        uint64_t all = four_at(run + 4 * parent);
        if (parent < MAX_NODES / 16) all |= four_at(tree->below + 4 * parent);
        all |= all >> 32;
        tree->below[parent] = (uint16_t)(all | all >> 16);
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; i++) tree->nodes[4 * parent + i].value = run[4 * parent + i];
    }
    tree->nodes[0].value = run[0];
    for (size_t i = 1; count > 1 && i < 4; i++)
        tree->below[0] |= tree->below[i] | (tree->nodes[i].value = run[i]);
}

/* Writes a decoded tree's significant coefficients into its frame. A node lies at `offsets[node]`,
 * plus its root's offset times the side of its block. */
ALWAYS_INLINE void scatter_tree(const Tree *tree, int16_t *frame, const int32_t *offsets,
                                ptrdiff_t root)
{
    for (size_t first = 0; first < tree->size; first += 64) {
        const Lists *lists = &tree->lists[first / 64];
        for (uint64_t left = lists->significant | lists->fresh; left; left &= left - 1) {
            size_t node = first + __builtin_ctzll(left);
            int value = tree->nodes[node].value, shift = node ? places[node].level - 1 : 0;
            frame[offsets[node] + (root << shift)] =
                (int16_t)(value & 1 ? -(value >> 1) : value >> 1);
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
