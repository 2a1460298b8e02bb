/* SPIHT's three passes over one tree, and the evidence that each decision is coded by. */
#ifndef MDSTREAM_SPIHT_PASSES_H
#define MDSTREAM_SPIHT_PASSES_H

#include "quantise/quantise.h"
#include "model.h"
#include "tree.h"

#define LAST_WITHOUT_A_FIND 7 /* the sibling state in which the answer is known */

typedef struct {
    RangeCoder coder;
    int64_t decisions, error_removed;
    /* The plane, and the frame and component being visited. */
    int plane, offset, wider_offset; /* the decoder's offsets at this plane and the one before */
    uint32_t least_value;            /* that is significant */
    int levels;
    size_t depth_of_level; /* add a level to it */
    KindWeights *kind;
    int16_t (*setting)[DEPTHS];
    const Tree *like;
    char *pool;
    uint8_t *tolerant; /* null unless signs and refinements go apart */
    size_t tolerant_bits, tolerant_limit;
    Model model;
} Walk;

/* Defines `name[decoding]`, which is `name_body` compiled apart for each direction. With the whole
 * walk in one function, compilers run out of registers. */
#define APART(type, name, parameters, ...)                           \
    __attribute__((noinline)) static type name##_encoding parameters \
    {                                                                \
        return name##_body(__VA_ARGS__, 0);                          \
    }                                                                \
    __attribute__((noinline)) static type name##_decoding parameters \
    {                                                                \
        return name##_body(__VA_ARGS__, 1);                          \
    }                                                                \
    static type(*const name[2]) parameters = {name##_encoding, name##_decoding};

/* What a test knows of its node, the tree above it, and the like tree. */
typedef struct {
    size_t depth, siblings, inner, near, family, kin, like_near, like_own;
} Evidence;

/* For any node but a root, whose depth is 0. */
ALWAYS_INLINE size_t depth_of(const Walk *walk, size_t node)
{
    return walk->depth_of_level + places[node].level;
}

ALWAYS_INLINE int code_test(Walk *walk, const int test, int bit, Evidence is, const int decoding)
{
    Model *model = &walk->model;
    TestWeights *tables = &model->weights.tests[test];
    size_t busy = model->busy[is.near];
    int16_t *weights[4] = {
        &walk->setting[test][is.depth], &tables->near[is.siblings][is.inner + model->fine[is.near]],
        &tables->family[is.depth][busy + model->row[is.family] + model->coarse[is.kin]],
        &walk->kind->like[test][busy + model->row[is.like_near] + model->coarse[is.like_own]]};
    walk->decisions++;
    return code_by_sum(&walk->coder, model, bit, weights, 4, decoding);
}

ALWAYS_INLINE int code_tolerant(Walk *walk, int bit, const int decoding)
{
    size_t at = walk->tolerant_bits;
    if (at >= walk->tolerant_limit) return range_stop(&walk->coder), 0;
    walk->tolerant_bits++;
    return tolerant_bit(walk->tolerant, at, bit, decoding);
}

/* `depth` is 0 only for a root. */
ALWAYS_INLINE void make_significant(Walk *walk, Tree *tree, size_t node, size_t depth,
                                    const int decoding)
{
    const Place *place = &places[node];
    Node *nodes = tree->nodes, *self = &nodes[node];
    int negative = self->value & 1, estimate = (1 << walk->plane) + walk->offset;
    if (__builtin_expect(walk->tolerant != NULL, 0)) {
        negative = code_tolerant(walk, negative, decoding);
    } else {
        int16_t *weights = walk->kind->sign[depth][place->orientation] + SIGN_STATES / 2;
        negative = code_by_one(&walk->coder, &walk->model, negative,
                               weights + (depth ? signs_of(self) : 0), decoding);
    }
    if (decoding && walk->coder.exhausted) return;
    if (decoding)
        self->value = (uint16_t)(2 * estimate + negative);
    else
        walk->error_removed += improvement(self->value >> 1, estimate);
    tree->lists[node / 64].fresh |= 1ull << node % 64;
    self->own = 1;
    if (!depth) return;
    int sign = 256 - 512 * negative;
    for (int i = 0; i < 2; i++) {
        nodes[place->along[i]].around += (uint16_t)(3 + sign);
        nodes[place->across[i]].around += (uint16_t)(2 + 5 * sign);
        nodes[place->corners[i]].around++, nodes[place->corners[2 + i]].around++;
        nodes[place->cousins[i]].kin++;
    }
}

ALWAYS_INLINE int test_root(Walk *walk, Tree *tree, size_t siblings, const int decoding)
{
    Evidence evidence = {.siblings = siblings,
                         .family = 2u * tree->nodes->set_own,
                         .like_own = node_in(walk->like, 0)->own};
    return code_test(walk, TEST_COEFFICIENT, tree->nodes->value >= walk->least_value, evidence,
                     decoding);
}

ALWAYS_INLINE size_t family_of(const Tree *tree, size_t parent)
{
    return 3u * tree->nodes[parent].own + (parent ? near_of(&tree->nodes[parent]) / 2 : 0);
}

/* For any node but a root. Siblings share `depth` and `family`, so the caller works those out. */
ALWAYS_INLINE int test_coefficient(Walk *walk, const Node *self, const Node *like, size_t node,
                                   size_t depth, size_t family, size_t siblings, const int decoding)
{
    if (!depth) __builtin_unreachable();
    Evidence evidence = {depth,  siblings,  places[node].inner, near_of(self),
                         family, self->kin, near_of(like),      like->own};
    return code_test(walk, TEST_COEFFICIENT, self->value >= walk->least_value, evidence, decoding);
}

ALWAYS_INLINE int test_descendants(Walk *walk, Tree *tree, size_t node, size_t siblings,
                                   const int decoding)
{
    const Node *nodes = tree->nodes, *self = &nodes[node], *like = node_in(walk->like, node);
    Evidence evidence = {.siblings = siblings,
                         .family = 4u * self->own,
                         .like_near = like->own,
                         .like_own = like->set_own};
    if (node) {
        const Node *child = node_in(tree, 4 * node);
        const Place *place = &places[node];
        evidence.depth = depth_of(walk, node), evidence.inner = place->inner;
        evidence.near =
            self->set_near +
            (near_of(child) + near_of(child + 1) + near_of(child + 2) + near_of(child + 3)) / 2;
        evidence.family += near_of(self) + self->kin;
        evidence.kin = (size_t)nodes[place->cousins[0]].set_own + nodes[place->cousins[1]].set_own;
        evidence.like_near += like->set_near;
    }
    return code_test(walk, TEST_DESCENDANTS, tree->below[node] >= walk->least_value, evidence,
                     decoding);
}

ALWAYS_INLINE int test_grandchildren(Walk *walk, Tree *tree, size_t node, int is_new,
                                     const int decoding)
{
    const Node *child = &tree->nodes[4 * node], *like = node_in(walk->like, 4 * node);
    Evidence evidence = {node ? depth_of(walk, node) : 0, (size_t)is_new, places[node].inner,
                         .kin = tree->nodes[node].own};
    uint32_t below = 0;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        if (!i && !node) continue;
        evidence.near += child[i].set_near, evidence.family += 2u * child[i].own;
        evidence.like_near += 2u * like[i].set_own, evidence.like_own += like[i].own;
        below |= tree->below[4 * node + i];
    }
    return code_test(walk, TEST_GRANDCHILDREN, below >= walk->least_value, evidence, decoding);
}

ALWAYS_INLINE Tree *new_tree(Walk *walk, size_t size)
{
    Tree *tree = memset(walk->pool, 0, tree_bytes(size));
    walk->pool += tree_bytes(size);
    tree->size = (uint32_t)size;
    return tree;
}

/* The decoder learns a tree's depth as it goes. The encoder knows it from the start. */
ALWAYS_INLINE Tree *deepened(Walk *walk, const Tree *tree)
{
    Tree *deeper = memcpy(new_tree(walk, 4 * tree->size), tree, tree_bytes(tree->size));
    deeper->size *= 4;
    return deeper;
}

/* Tests the children of a node whose descendants are significant. Returns whether any is. */
ALWAYS_INLINE int split_descendants_body(Walk *walk, Tree *tree, size_t node, int has_only_children,
                                         const int decoding)
{
    const Place *place = &places[node];
    Node *nodes = tree->nodes;
    nodes[node].set_own = 1, nodes[node].kin += 2;
    for (int i = 0; i < 2; i++) {
        nodes[place->along[i]].set_near += 2, nodes[place->across[i]].set_near += 2;
        nodes[place->corners[i]].set_near++, nodes[place->corners[2 + i]].set_near++;
    }
    const Node *like = node_in(walk->like, 4 * node);
    size_t found = 0, depth = depth_of(walk, 4 * node + 1), family = family_of(tree, node);
    uint64_t missed = 0;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        size_t child = 4 * node + i, siblings = 1 + 2 * i + found;
        if (!i && !node) continue;
        if ((i == 3 && !found && has_only_children) ||
            test_coefficient(walk, &nodes[child], &like[i], child, depth, family, siblings,
                             decoding))
            make_significant(walk, tree, child, depth, decoding), found = 1;
        else
            missed |= 1u << i;
    }
    tree->lists[node / 16].insignificant |= missed << 4 * node % 64;
    return (int)found;
}
APART(int, split_descendants, (Walk * walk, Tree *tree, size_t node, int only), walk, tree, node,
      only)

/* Each pass returns the tree. Only this one may move it. */
ALWAYS_INLINE Tree *pass_sets_body(Walk *walk, Tree *tree, size_t root_siblings, const int decoding)
{
    uint64_t waiting = tree->descendants | tree->grandchildren, listed_now = 0, found = 0;
    size_t last_level = node_count(walk->levels) / 16;
    while (waiting) {
        size_t node = (size_t)__builtin_ctzll(waiting);
        uint64_t bit = waiting & -waiting;
        int is_new = 0, implied = 0;
        waiting ^= bit;
        if (tree->descendants & bit) {
            size_t siblings = node ? 0 : root_siblings;
            if (listed_now & bit)
                siblings = 1 + 2 * (node & 3) + ((found >> (node & ~3u) & 15) != 0);
            if (siblings != LAST_WITHOUT_A_FIND &&
                !test_descendants(walk, tree, node, siblings, decoding))
                continue;
            found |= bit & ~1ull;
            tree->descendants ^= bit;
            if (decoding && 4 * node >= tree->size) tree = deepened(walk, tree);
            implied = !split_descendants[decoding](walk, tree, node, node >= last_level);
            if (node >= last_level) continue;
            tree->grandchildren |= (uint32_t)bit, is_new = 1;
        }
        if (!implied && !test_grandchildren(walk, tree, node, is_new, decoding)) continue;
        uint64_t children = node ? 15ull << 4 * node : 14;
        tree->grandchildren ^= (uint32_t)bit;
        tree->descendants |= children, waiting |= children, listed_now |= children;
    }
    return tree;
}
APART(Tree *, pass_sets, (Walk * walk, Tree *tree, size_t siblings), walk, tree, siblings)

/* The first pass of a plane, so it also brings the evidence to the new threshold. */
ALWAYS_INLINE Tree *pass_coefficients_body(Walk *walk, Tree *tree, const int decoding)
{
    double_evidence(tree);
    if (tree->lists->insignificant & 1 && test_root(walk, tree, 0, decoding))
        tree->lists->insignificant ^= 1, make_significant(walk, tree, 0, 0, decoding);
    for (size_t first = 0; first < tree->size; first += 64) {
        Lists *lists = &tree->lists[first / 64];
        for (uint64_t waiting = lists->insignificant & (first ? ~0ull : ~1ull); waiting;
             waiting &= waiting - 1) {
            size_t node = first + __builtin_ctzll(waiting), depth = depth_of(walk, node);
            if (!test_coefficient(walk, &tree->nodes[node], node_in(walk->like, node), node, depth,
                                  family_of(tree, node / 4), 0, decoding))
                continue;
            lists->insignificant ^= waiting & -waiting;
            make_significant(walk, tree, node, depth, decoding);
        }
    }
    return tree;
}
APART(Tree *, pass_coefficients, (Walk * walk, Tree *tree), walk, tree)

ALWAYS_INLINE void refine(Walk *walk, Node *self, size_t depth, size_t near, const int decoding)
{
    int plane = walk->plane, magnitude = self->value >> 1, bit = magnitude >> plane & 1;
    walk->decisions++;
    if (__builtin_expect(walk->tolerant != NULL, 0)) {
        bit = code_tolerant(walk, bit, decoding);
    } else {
        int16_t *weights = walk->kind->refinement[depth][(self->own > 2) + (self->own > 4)];
        bit = code_by_one(&walk->coder, &walk->model, bit, weights + walk->model.fine[near],
                          decoding);
    }
    int change = (bit << plane) + walk->offset - walk->wider_offset;
    if (!decoding)
        walk->error_removed +=
            improvement((magnitude & (int)(walk->least_value - 1)) - walk->wider_offset, change);
    else if (!walk->coder.exhausted)
        self->value = (uint16_t)(self->value + 2 * change);
}

ALWAYS_INLINE Tree *pass_refinement_body(Walk *walk, Tree *tree, const int decoding)
{
    if (tree->lists->significant & 1) refine(walk, tree->nodes, 0, 0, decoding);
    for (size_t first = 0; first < tree->size; first += 64) {
        Lists *lists = &tree->lists[first / 64];
        for (uint64_t waiting = lists->significant & (first ? ~0ull : ~1ull); waiting;
             waiting &= waiting - 1) {
            size_t node = first + __builtin_ctzll(waiting);
            refine(walk, &tree->nodes[node], depth_of(walk, node), near_of(&tree->nodes[node]),
                   decoding);
        }
        lists->significant |= lists->fresh, lists->fresh = 0;
    }
    return tree;
}
APART(Tree *, pass_refinement, (Walk * walk, Tree *tree), walk, tree)

#endif
