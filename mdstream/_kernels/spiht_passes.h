/* SPIHT's three passes over one tree, and the evidence that each decision is coded by. */
#ifndef MDSTREAM_SPIHT_PASSES_H
#define MDSTREAM_SPIHT_PASSES_H

#include "quantise.h"
#include "spiht_model.h"
#include "spiht_tree.h"

#define LAST_WITHOUT_A_FIND 7 /* the sibling state in which the answer is known */

typedef struct {
    RangeCoder coder;
    int64_t decisions, error_removed;
    /* The plane, and the frame and component being visited. */
    int plane, offset, wider_offset; /* the decoder's offsets at this plane and the one before */
    int levels;
    TestWeights *tests;
    KindWeights *kind;
    int16_t (*setting)[DEPTHS];
    const Tree *like;
    char *pool;
    uint8_t *tolerant; /* null unless signs and refinements go apart */
    size_t tolerant_bits, tolerant_limit;
} Walk;

ALWAYS_INLINE size_t depth_of(const Walk *walk, size_t node)
{
    return node ? (size_t)(places[node].level + SPIHT_MAX_LEVELS - walk->levels) : 0;
}

ALWAYS_INLINE int code_test(Walk *walk, const int test, int bit, size_t node, size_t siblings, size_t near,
                            size_t family, size_t kin, size_t like_near, size_t like_own, const int decoding)
{
    TestWeights *tables = &walk->tests[test];
    size_t depth = depth_of(walk, node);
    walk->decisions++;
    return code_weighted(&walk->coder, bit, 4, &walk->setting[test][depth],
                         &tables->near[siblings][places[node].inner][grades[near].fine],
                         far_weight(&tables->family[depth], near, family, kin),
                         far_weight(&walk->kind->like[test], near, like_near, like_own), decoding);
}

ALWAYS_INLINE int code_tolerant(Walk *walk, int bit, const int decoding)
{
    size_t at = walk->tolerant_bits;
    if (at >= walk->tolerant_limit) return range_stop(&walk->coder), 0;
    walk->tolerant_bits++;
    if (decoding) return walk->tolerant[at / 8] >> (7 - at % 8) & 1;
    walk->tolerant[at / 8] = (uint8_t)((at % 8 ? walk->tolerant[at / 8] : 0) | bit << (7 - at % 8));
    return bit;
}

/* The squared error of a magnitude that is known down to `plane`. */
ALWAYS_INLINE int error_at(int magnitude, int plane, int offset)
{
    int error = (magnitude & ((1 << plane) - 1)) - offset;
    return error * error;
}

ALWAYS_INLINE void make_significant(Walk *walk, Tree *tree, size_t node, const int decoding)
{
    const Place *place = &places[node];
    Node *nodes = tree->nodes;
    uint16_t *value = &values_of(tree)[node];
    int negative = *value & 1, magnitude = *value >> 1;
    if (__builtin_expect(walk->tolerant != NULL, 0)) {
        negative = code_tolerant(walk, negative, decoding);
    } else {
        int16_t *weights = walk->kind->sign[depth_of(walk, node)][place->orientation] + SIGN_STATES / 2;
        negative = code_weighted(&walk->coder, negative, 1, weights + (node ? nodes[node].signs : 0), NULL, NULL,
                                 NULL, decoding);
    }
    if (decoding && walk->coder.exhausted) return;
    if (decoding)
        *value = (uint16_t)(2 * ((1 << walk->plane) + walk->offset) + negative);
    else
        walk->error_removed += magnitude * magnitude - error_at(magnitude, walk->plane, walk->offset);
    lists_of(tree, node)->fresh |= 1ull << node % 64;
    nodes[node].own = 1;
    if (!node) return;
    int8_t along = (int8_t)(1 - 2 * negative), across = (int8_t)(5 * along);
    for (int i = 0; i < 2; i++) {
        Node *first = &nodes[place->along[i]], *second = &nodes[place->across[i]];
        first->near += 3, first->signs += along;
        second->near += 2, second->signs += across;
        nodes[place->corners[i]].near++, nodes[place->corners[2 + i]].near++;
        nodes[place->cousins[i]].kin++;
    }
}

ALWAYS_INLINE int test_coefficient(Walk *walk, Tree *tree, size_t node, size_t siblings, const int decoding)
{
    const Node *self = &tree->nodes[node], *parent = &tree->nodes[node / 4], *like = node_in(walk->like, node);
    int bit = !decoding && values_of(tree)[node] >> walk->plane > 1;
    if (!node)
        return code_test(walk, TEST_COEFFICIENT, bit, 0, siblings, 0, 2u * sets_of(tree)->own, 0, 0, like->own, decoding);
    return code_test(walk, TEST_COEFFICIENT, bit, node, siblings, self->near,
                     3u * parent->own + (node >= 4 ? parent->near / 2u : 0), self->kin, like->near, like->own,
                     decoding);
}

ALWAYS_INLINE int test_descendants(Walk *walk, Tree *tree, size_t node, size_t siblings, const int decoding)
{
    const Set *sets = sets_of(tree), *like = set_in(walk->like, node);
    const Node *self = &tree->nodes[node], *children = node_in(tree, 4 * node);
    size_t like_self = node_in(walk->like, node)->own;
    int bit = sets[node].descendants > walk->plane;
    if (!node)
        return code_test(walk, TEST_DESCENDANTS, bit, 0, siblings, 0, 4u * self->own, 0, like_self, like->own, decoding);
    size_t near = sets[node].near + (children[0].near + children[1].near + children[2].near + children[3].near) / 2u;
    const uint8_t *cousins = places[node].cousins;
    return code_test(walk, TEST_DESCENDANTS, bit, node, siblings, near, 4u * self->own + self->near + self->kin,
                     sets[cousins[0]].own + sets[cousins[1]].own, like->near + like_self, like->own, decoding);
}

ALWAYS_INLINE int test_grandchildren(Walk *walk, Tree *tree, size_t node, int is_new, const int decoding)
{
    size_t first = node ? 4 * node : 1, near = 0, children = 0, like = 0, like_children = 0;
    const Set *sets = sets_of(tree), *like_sets = set_in(walk->like, first);
    const Node *like_nodes = node_in(walk->like, first);
    for (size_t i = 0; i < 3u + (node != 0); i++) {
        near += sets[first + i].near, children += tree->nodes[first + i].own;
        like += like_sets[i].own, like_children += like_nodes[i].own;
    }
    return code_test(walk, TEST_GRANDCHILDREN, sets[node].grandchildren > walk->plane, node, (size_t)is_new, near,
                     2 * children, tree->nodes[node].own, 2 * like, like_children, decoding);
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
    Tree *deeper = new_tree(walk, 4 * tree->size);
    memcpy(deeper->nodes, tree->nodes, tree->size * sizeof(Node));
    memcpy(sets_of(deeper), sets_of(tree), tree->size * sizeof(Set));
    memcpy(values_of(deeper), values_of(tree), tree->size * sizeof(uint16_t));
    deeper->descendants = tree->descendants, deeper->grandchildren = tree->grandchildren;
    deeper->lists = tree->lists;
    return deeper;
}

/* Tests the children of a node whose descendants are significant. Returns whether any is. */
ALWAYS_INLINE int split_descendants(Walk *walk, Tree *tree, size_t node, int has_only_children,
                                    const int decoding)
{
    const Place *place = &places[node];
    Set *sets = sets_of(tree);
    sets[node].own = 1, tree->nodes[node].kin += 2;
    for (int i = 0; i < 2; i++) {
        sets[place->along[i]].near += 2, sets[place->across[i]].near += 2;
        sets[place->corners[i]].near++, sets[place->corners[2 + i]].near++;
    }
    size_t found = 0;
    uint64_t missed = 0;
    for (size_t i = node == 0; i < 4; i++) {
        size_t child = 4 * node + i, siblings = 1 + 2 * i + found;
        if (!child) __builtin_unreachable();
        if ((has_only_children && siblings == LAST_WITHOUT_A_FIND) ||
            test_coefficient(walk, tree, child, siblings, decoding))
            make_significant(walk, tree, child, decoding), found = 1;
        else
            missed |= 1ull << child % 64;
    }
    lists_of(tree, 4 * node)->insignificant |= missed;
    return (int)found;
}

/* Returns the tree, which may have moved. */
ALWAYS_INLINE Tree *pass_sets(Walk *walk, Tree *tree, size_t root_siblings, const int decoding)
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
            if (listed_now & bit) siblings = 1 + 2 * (node & 3) + ((found >> (node & ~3u) & 15) != 0);
            if (siblings != LAST_WITHOUT_A_FIND && !test_descendants(walk, tree, node, siblings, decoding)) continue;
            found |= bit & ~1ull;
            tree->descendants ^= bit;
            if (decoding && 4 * node >= tree->size) tree = deepened(walk, tree);
            implied = !split_descendants(walk, tree, node, node >= last_level, decoding);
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

/* The first pass of a plane, so it also brings the evidence to the new threshold. */
ALWAYS_INLINE void pass_coefficients(Walk *walk, Tree *tree, const int decoding)
{
    double_evidence(tree->nodes, tree->size, 3);
    double_evidence(sets_of(tree), sets_among(tree->size), 2);
    for (size_t first = 0; first < tree->size; first += 64) {
        Lists *lists = lists_of(tree, first);
        for (uint64_t waiting = lists->insignificant; waiting; waiting &= waiting - 1) {
            size_t node = first + __builtin_ctzll(waiting);
            if (!test_coefficient(walk, tree, node, 0, decoding)) continue;
            lists->insignificant ^= waiting & -waiting;
            make_significant(walk, tree, node, decoding);
        }
    }
}

ALWAYS_INLINE void refine(Walk *walk, const Node *self, uint16_t *value, size_t node, const int decoding)
{
    int plane = walk->plane, magnitude = *value >> 1, bit = magnitude >> plane & 1;
    walk->decisions++;
    if (__builtin_expect(walk->tolerant != NULL, 0)) {
        bit = code_tolerant(walk, bit, decoding);
    } else {
        int16_t *weights = walk->kind->refinement[depth_of(walk, node)][(self->own > 2) + (self->own > 4)];
        bit = code_weighted(&walk->coder, bit, 1, weights + grades[node ? self->near : 0].fine, NULL, NULL, NULL,
                            decoding);
    }
    if (!decoding)
        walk->error_removed += error_at(magnitude, plane + 1, walk->wider_offset) - error_at(magnitude, plane, walk->offset);
    else if (!walk->coder.exhausted)
        *value = (uint16_t)(*value + 2 * ((bit << plane) + walk->offset - walk->wider_offset));
}

ALWAYS_INLINE void pass_refinement(Walk *walk, Tree *tree, const int decoding)
{
    uint16_t *values = values_of(tree);
    for (size_t first = 0; first < tree->size; first += 64) {
        Lists *lists = lists_of(tree, first);
        for (uint64_t waiting = lists->significant; waiting; waiting &= waiting - 1) {
            size_t node = first + __builtin_ctzll(waiting);
            refine(walk, &tree->nodes[node], &values[node], node, decoding);
        }
        lists->significant |= lists->fresh, lists->fresh = 0;
    }
}

#endif
