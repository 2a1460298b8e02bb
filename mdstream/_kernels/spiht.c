/* 3-D SPIHT with asymmetric trees: frames form a tree in time at each root, and each frame's root
 * carries its spatial tree. The encoder and the decoder share this one walk.
 *
 * Each bit plane has three passes, each over frames in coding order, then components, then roots:
 *   1. coefficients that were insignificant (the LIP);
 *   2. sets that were (the LIS). A closed *group* is a frame's tree and all those below it in
 *      time. Opening it tests the root, and lists the root's descendants and the groups below.
 *      A significant set of descendants tests the children and lists the grandchildren; a
 *      significant set of grandchildren lists each child's descendants;
 *   3. one more bit of each coefficient that was significant before this plane (the LSP).
 *
 * Invariants: every coefficient is in exactly one list or closed group; a decision that the
 * others imply is not coded; the decoder changes a coefficient only on bits that it surely has.
 * Between trees, at growing intervals, a flag says whether the description goes on.
 */
#include "spiht.h"

#include <stdlib.h>
#include <string.h>

#include "quantise.h"
#include "spiht_model.h"
#include "spiht_tree.h"

#define TOP_EVIDENCE_PLANE 10 /* so that sums of thresholds fit 16 bits */
#define GO_ON_CHANCE (CHANCE_ONE - CHANCE_ONE / 128)

enum { PASS_COEFFICIENTS, PASS_SETS, PASS_REFINEMENT, PASSES };

typedef struct {
    Tree **trees; /* [frames][roots]; null while closed */
    uint16_t *group_peaks;
    int32_t offsets[MAX_NODES];
} Forest;

typedef struct {
    RangeCoder coder;
    SpihtJob *job;
    Weights *weights;
    uint8_t *tolerant;
    size_t tolerant_bits, tolerant_limit;
    char *pool;
    int stopped;
    int64_t decisions, next_flag, error_removed;
    /* The plane, and the frame and component being visited. */
    int plane, plane_class, shift, threshold, kind, levels, is_chroma;
    const Tree *like;
    /* The encoder's goal and record. */
    int last_plane, point_count;
    size_t least_bytes, most_bytes;
    SpihtPoint *points;
} Walk;

static Tree *no_tree; /* stands in for a closed one: no evidence anywhere */

__attribute__((constructor)) static void build_tables(void)
{
    static uint64_t zeros[(sizeof(Tree) + MAX_NODES * sizeof(Node)) / 8];
    no_tree = (Tree *)zeros;
    no_tree->sets = (Set *)no_tree->nodes;
    build_places();
    build_model_tables();
}

int spiht_weight_count(void) { return sizeof(Weights) / sizeof(int16_t); }

ALWAYS_INLINE int depth_of(const Walk *walk, int node)
{
    return node ? places[node].level + SPIHT_MAX_LEVELS - walk->levels : 0;
}

ALWAYS_INLINE int code_test(Walk *walk, int test, int bit, int node, int siblings, unsigned near,
                            unsigned family, unsigned kin, unsigned like_near, unsigned like_own,
                            const int decoding)
{
    TestWeights *tables = &walk->weights->tests[test];
    int depth = depth_of(walk, node), shift = walk->shift, near_grade = grade(near, shift);
    walk->decisions++;
    return code_weighted(
        &walk->coder, bit, 4, &tables->setting[walk->is_chroma][walk->kind][depth][walk->plane_class],
        &tables->near[siblings][places[node].inner][near_grade],
        &tables->family[near_grade > 3][depth][grade(family, shift)][coarse_grade(kin, shift)],
        &tables->like[walk->kind][near_grade > 3][grade(like_near, shift)][coarse_grade(like_own, shift)],
        decoding);
}

ALWAYS_INLINE int code_tolerant(Walk *walk, int bit, const int decoding)
{
    size_t at = walk->tolerant_bits;
    if (at >= walk->tolerant_limit) return walk->stopped = 1, 0;
    walk->tolerant_bits++;
    if (decoding) return walk->tolerant[at / 8] >> (7 - at % 8) & 1;
    walk->tolerant[at / 8] = (uint8_t)((at % 8 ? walk->tolerant[at / 8] : 0) | bit << (7 - at % 8));
    return bit;
}

ALWAYS_INLINE int known_sign(const Node *node)
{
    return (node->own != 0) * (1 - 2 * (node->value < 0));
}

/* 0, 1 or 2 as two nodes lean negative, neither way or positive. Node 0 means no neighbour. */
ALWAYS_INLINE int lean(const Node *nodes, int a, int b)
{
    int sum = (a != 0) * known_sign(&nodes[a]) + (b != 0) * known_sign(&nodes[b]);
    return 1 + (sum > 0) - (sum < 0);
}

ALWAYS_INLINE int code_sign(Walk *walk, const Node *nodes, int node, const int decoding)
{
    int negative = nodes[node].value < 0;
    if (walk->tolerant) return code_tolerant(walk, negative, decoding);
    const Place *place = &places[node];
    int depth = depth_of(walk, node), kind = walk->kind;
    int sides = 3 * lean(nodes, place->along[0], place->along[1]) +
                lean(nodes, place->across[0], place->across[1]);
    int like = 1 + known_sign(&walk->like->nodes[node]);
    return code_weighted(&walk->coder, negative, 2,
                         &walk->weights->sign[kind][depth][place->orientation][sides],
                         &walk->weights->sign_like[kind][depth][place->orientation][like], NULL, NULL,
                         decoding);
}

/* The squared error of a magnitude that is known down to `plane`. */
ALWAYS_INLINE int error_at(int magnitude, int plane)
{
    int error = (magnitude & ((1 << plane) - 1)) - reconstruction_offset(plane);
    return error * error;
}

ALWAYS_INLINE void make_significant(Walk *walk, Tree *tree, int node, const int decoding)
{
    Node *nodes = tree->nodes;
    int negative = code_sign(walk, nodes, node, decoding), plane = walk->plane;
    if (decoding) {
        if (walk->coder.exhausted | walk->stopped) return;
        int magnitude = (1 << plane) + reconstruction_offset(plane);
        nodes[node].value = (int16_t)(negative ? -magnitude : magnitude);
    } else if (walk->levels) {
        int magnitude = magnitude_of(nodes[node].value);
        walk->error_removed += magnitude * magnitude - error_at(magnitude, plane);
    }
    tree->fresh[node / 64] |= 1ull << node % 64;
    const Place *place = &places[node];
    int one = walk->threshold;
    nodes[node].own = (uint16_t)one;
    for (int i = 0; i < 2; i++) {
        nodes[place->along[i]].near += 3 * one;
        nodes[place->across[i]].near += 2 * one;
        nodes[place->corners[i]].near += one;
        nodes[place->corners[2 + i]].near += one;
        nodes[place->cousins[i]].kin += one;
    }
}

ALWAYS_INLINE int test_coefficient(Walk *walk, Tree *tree, int node, int siblings, const int decoding)
{
    const Node *self = &tree->nodes[node], *parent = &tree->nodes[node / 4];
    const Node *like = &walk->like->nodes[node];
    unsigned real = -(unsigned)(node != 0), family = 3u * parent->own;
    if (node >= 4) family += parent->near / 2;
    if (node < set_count(walk->levels)) family += 2u * tree->sets[node].own;
    return code_test(walk, TEST_COEFFICIENT, magnitude_of(self->value) >> walk->plane & 1, node,
                     siblings, self->near & real, family, self->kin & real, like->near & real,
                     like->own, decoding);
}

ALWAYS_INLINE int test_descendants(Walk *walk, Tree *tree, int node, int siblings, const int decoding)
{
    const Set *sets = tree->sets, *like = &walk->like->sets[node];
    const Node *self = &tree->nodes[node];
    unsigned real = -(unsigned)(node != 0), near = sets[node].near;
    const uint8_t *cousins = places[node].cousins;
    for (int i = 0; i < 4; i++) near += tree->nodes[4 * node + i].near / 2;
    return code_test(walk, TEST_DESCENDANTS, sets[node].descendants >> walk->plane & 1, node, siblings,
                     near & real, 4u * self->own + ((self->near + self->kin) & real),
                     (sets[cousins[0]].own + sets[cousins[1]].own) & real,
                     (like->near & real) + walk->like->nodes[node].own, like->own, decoding);
}

ALWAYS_INLINE int test_grandchildren(Walk *walk, Tree *tree, int node, int is_new, const int decoding)
{
    unsigned near = 0, children = 0, like = 0, like_children = 0;
    for (int child = node ? 4 * node : 1; child < 4 * node + 4; child++) {
        near += tree->sets[child].near;
        children += 2u * tree->nodes[child].own + tree->nodes[child].near / 4;
        like += 2u * walk->like->sets[child].own + walk->like->sets[child].near / 4;
        like_children += walk->like->nodes[child].own;
    }
    return code_test(walk, TEST_GRANDCHILDREN, tree->sets[node].grandchildren >> walk->plane & 1, node,
                     is_new, near, children, tree->nodes[node].own, like, like_children, decoding);
}

/* Tests the children of a node whose descendants are significant. Returns whether any is. */
ALWAYS_INLINE int split_descendants(Walk *walk, Tree *tree, int node, int is_last_level,
                                    const int decoding)
{
    const Place *place = &places[node];
    Set *sets = tree->sets;
    int one = walk->threshold, found = 0;
    sets[node].own = (uint16_t)one;
    for (int i = 0; i < 2; i++) {
        sets[place->along[i]].near += 2 * one;
        sets[place->across[i]].near += 2 * one;
        sets[place->corners[i]].near += one;
        sets[place->corners[2 + i]].near += one;
    }
    for (int i = node == 0; i < 4; i++) {
        int child = 4 * node + i;
        if ((is_last_level && i == 3 && !found) ||
            test_coefficient(walk, tree, child, 1 + 2 * i + found, decoding)) {
            make_significant(walk, tree, child, decoding);
            found = 1;
        } else {
            tree->insignificant[child / 64] |= 1ull << child % 64;
        }
    }
    return found;
}

ALWAYS_INLINE void pass_sets(Walk *walk, Tree *tree, int root_siblings, const int decoding)
{
    uint64_t waiting = tree->descendants | tree->grandchildren, listed_now = 0, found = 0;
    int last_level = set_count(walk->levels) / 4;
    while (waiting) {
        int node = __builtin_ctzll(waiting), is_new = 0, implied = 0;
        uint64_t bit = 1ull << node;
        waiting &= waiting - 1;
        if (tree->descendants & bit) {
            int siblings = node ? 0 : root_siblings, any = (found >> (node & ~3) & 15) != 0;
            if (listed_now & bit) siblings = 1 + 2 * (node & 3) + any;
            if (siblings != 7 && !test_descendants(walk, tree, node, siblings, decoding)) continue;
            if (node) found |= bit;
            tree->descendants ^= bit;
            implied = !split_descendants(walk, tree, node, node >= last_level, decoding);
            if (node >= last_level) continue;
            tree->grandchildren |= bit;
            is_new = 1;
        }
        if (!implied && !test_grandchildren(walk, tree, node, is_new, decoding)) continue;
        uint64_t children = node ? 15ull << 4 * node : 14;
        tree->grandchildren ^= bit;
        tree->descendants |= children;
        waiting |= children;
        listed_now |= children;
    }
}

ALWAYS_INLINE void pass_coefficients(Walk *walk, Tree *tree, const int decoding)
{
    for (int word = 0; 64 * word < node_count(walk->levels); word++)
        for (uint64_t waiting = tree->insignificant[word]; waiting; waiting &= waiting - 1) {
            int node = 64 * word + __builtin_ctzll(waiting);
            if (!test_coefficient(walk, tree, node, 0, decoding)) continue;
            tree->insignificant[word] ^= waiting & -waiting;
            make_significant(walk, tree, node, decoding);
        }
}

ALWAYS_INLINE void refine(Walk *walk, Node *self, int node, const int decoding)
{
    int plane = walk->plane, magnitude = magnitude_of(self->value), bit = magnitude >> plane & 1;
    walk->decisions++;
    if (walk->tolerant) {
        bit = code_tolerant(walk, bit, decoding);
    } else {
        int age = (magnitude >> plane >= 4) + (magnitude >> plane >= 8);
        int near = grade(node ? self->near : 0, walk->shift);
        bit = code_weighted(&walk->coder, bit, 1,
                            &walk->weights->refinement[walk->kind > 0][depth_of(walk, node)][age][near],
                            NULL, NULL, NULL, decoding);
    }
    if (decoding) {
        if (walk->coder.exhausted | walk->stopped) return;
        magnitude = (magnitude & -(2 << plane)) + (bit << plane) + reconstruction_offset(plane);
        self->value = (int16_t)(self->value < 0 ? -magnitude : magnitude);
    } else if (walk->levels) {
        walk->error_removed += error_at(magnitude, plane + 1) - error_at(magnitude, plane);
    }
}

ALWAYS_INLINE void pass_refinement(Walk *walk, Tree *tree, const int decoding)
{
    for (int word = 0; 64 * word < node_count(walk->levels); word++) {
        for (uint64_t waiting = tree->significant[word]; waiting; waiting &= waiting - 1) {
            int node = 64 * word + __builtin_ctzll(waiting);
            refine(walk, &tree->nodes[node], node, decoding);
        }
        tree->significant[word] |= tree->fresh[word];
        tree->fresh[word] = 0;
    }
}

ALWAYS_INLINE int test_group(Walk *walk, int peak, const Tree *parent, int has_children,
                             const int decoding)
{
    Weights *weights = walk->weights;
    const Tree *like = walk->like;
    int component = walk->levels ? walk->is_chroma : 2, shift = walk->shift;
    int like_grade = coarse_grade(like->nodes[0].own + 2u * like->sets[0].own, shift);
    int parent_grade = coarse_grade(parent->nodes[0].own / 2 + parent->sets[0].own, shift);
    walk->decisions++;
    return code_weighted(&walk->coder, peak >> walk->plane & 1, 2,
                         &weights->group_setting[component][walk->kind][has_children][walk->plane_class],
                         &weights->group_like[walk->kind][like_grade][parent_grade], NULL, NULL, decoding);
}

ALWAYS_INLINE size_t frame_offset(const SpihtComponent *component, int frame)
{
    return (size_t)frame * component->height * component->width;
}

ALWAYS_INLINE Tree *new_tree(Walk *walk)
{
    Tree *tree = memset(walk->pool, 0, tree_bytes(walk->levels));
    walk->pool += tree_bytes(walk->levels);
    tree->sets = (Set *)(tree->nodes + node_count(walk->levels));
    tree->descendants = walk->levels > 0;
    return tree;
}

ALWAYS_INLINE void record_point(Walk *walk, size_t data_bytes)
{
    if (walk->point_count == SPIHT_MAX_POINTS) walk->point_count--;
    walk->points[walk->point_count++] = (SpihtPoint){
        (int64_t)data_bytes, (int64_t)(walk->tolerant_bits + 7) / 8, walk->error_removed};
}

ALWAYS_INLINE void code_go_on(Walk *walk, const int decoding)
{
    size_t bytes = walk->coder.position + walk->tolerant_bits / 8;
    int stop = !decoding && (bytes >= walk->most_bytes ||
                             (walk->plane < walk->last_plane && bytes >= walk->least_bytes));
    walk->stopped |= range_code(&walk->coder, stop, GO_ON_CHANCE, decoding);
    walk->next_flag = walk->decisions + 48 + walk->decisions / 32;
    if (!decoding && !stop) record_point(walk, walk->coder.position + 1);
}

/* One pass over one component of one frame. */
ALWAYS_INLINE void visit(Walk *walk, int pass, int frame, int index, Forest *forest, const int decoding)
{
    const SpihtComponent *component = &walk->job->components[index];
    const SpihtFrame *frames = walk->job->frames, *self = &frames[frame];
    ptrdiff_t count = component->root_count;
    Tree **trees = forest->trees + frame * count;
    int has_children = 0;
    for (int later = frame + 1; later < walk->job->frame_count; later++)
        has_children |= frames[later].parent == frame;
    walk->kind = self->kind, walk->levels = component->levels, walk->is_chroma = component->is_chroma;
    for (ptrdiff_t i = 0; i < count && !(walk->stopped | walk->coder.exhausted); i++) {
        Tree *tree = trees[i];
        const Tree *parent = self->parent < 0 ? no_tree : forest->trees[self->parent * count + i];
        if (!tree && (pass != PASS_SETS || !parent)) continue;
        const Tree *like = self->like < 0 ? NULL : forest->trees[self->like * count + i];
        int root_siblings = 0;
        walk->like = like ? like : no_tree;
        if (!tree && test_group(walk, decoding ? 0 : forest->group_peaks[frame * count + i], parent,
                                has_children, decoding)) {
            trees[i] = tree = new_tree(walk);
            if (!decoding)
                gather_tree(tree, component->values + frame_offset(component, frame), component,
                            forest->offsets, root_offset(component, component->roots[i]));
            int found = (!has_children && !walk->levels) ||
                        test_coefficient(walk, tree, 0, 1 + 2 * has_children, decoding);
            if (found)
                make_significant(walk, tree, 0, decoding);
            else
                tree->insignificant[0] = 1;
            root_siblings = found ? 2 : has_children ? 1 : 7;
        }
        if (tree && pass == PASS_COEFFICIENTS) pass_coefficients(walk, tree, decoding);
        if (tree && pass == PASS_SETS) pass_sets(walk, tree, root_siblings, decoding);
        if (tree && pass == PASS_REFINEMENT) pass_refinement(walk, tree, decoding);
        if (walk->decisions >= walk->next_flag) code_go_on(walk, decoding);
    }
}

/* Returns the lowest plane that was coded whole. */
ALWAYS_INLINE int walk_planes(Walk *walk, Forest *forests, int planes, const int decoding)
{
    const SpihtJob *job = walk->job;
    planes = (int)range_code_bits(&walk->coder, (uint32_t)planes, 4, decoding);
    if (walk->coder.exhausted) return SPIHT_NOTHING;
    for (int plane = planes - 1; plane >= 0; plane--) {
        walk->plane = plane;
        walk->plane_class = plane <= 2 ? 0 : plane <= 4 ? plane - 2 : 3;
        walk->shift = plane < TOP_EVIDENCE_PLANE ? plane : TOP_EVIDENCE_PLANE;
        walk->threshold = 1 << walk->shift;
        for (int pass = 0; pass < PASSES; pass++)
            for (int frame = 0; frame < job->frame_count; frame++)
                for (int i = 0; i < job->component_count; i++)
                    visit(walk, pass, frame, i, &forests[i], decoding);
        if (walk->stopped | walk->coder.exhausted) return plane + 1;
    }
    return 0;
}

/* Returns one block that holds every forest and room for every tree, or null. */
static void *plant(Walk *walk, Forest *forests)
{
    const SpihtJob *job = walk->job;
    size_t slots = 0, pool_bytes = 0;
    for (int i = 0; i < job->component_count; i++) {
        size_t trees = (size_t)job->frame_count * job->components[i].root_count;
        slots += trees, pool_bytes += trees * tree_bytes(job->components[i].levels);
    }
    Tree **block = malloc(slots * (sizeof(Tree *) + sizeof(uint16_t)) + pool_bytes + 1), **trees = block;
    if (!block) return NULL;
    memset(block, 0, slots * sizeof(Tree *));
    walk->pool = (char *)(block + slots);
    uint16_t *peaks = (uint16_t *)(walk->pool + pool_bytes);
    for (int i = 0; i < job->component_count; i++) {
        size_t count = (size_t)job->frame_count * job->components[i].root_count;
        forests[i].trees = trees, forests[i].group_peaks = peaks;
        trees += count, peaks += count;
        find_offsets(&job->components[i], forests[i].offsets);
    }
    return block;
}

/* Fills in the peak of every group, and returns the OR of them all. */
static unsigned find_group_peaks(const SpihtJob *job, const SpihtComponent *component, uint16_t *peaks)
{
    size_t count = (size_t)component->root_count, all = frame_offset(component, 1) >> 2 * component->levels;
    unsigned top = 0;
    memset(peaks, 0, job->frame_count * count * sizeof *peaks);
    for (int frame = job->frame_count - 1; frame >= 0; frame--)
        for (size_t i = 0; i < count; i++) {
            top |= peaks[frame * count + i] |= component->peaks[frame * all + component->roots[i]];
            int parent = job->frames[frame].parent;
            if (parent >= 0) peaks[parent * count + i] |= peaks[frame * count + i];
        }
    return top;
}

static void scatter(const SpihtJob *job, const SpihtComponent *component, const Forest *forest)
{
    for (int frame = 0; frame < job->frame_count; frame++)
        for (int i = 0; i < component->root_count; i++) {
            const Tree *tree = forest->trees[(size_t)frame * component->root_count + i];
            if (!tree) continue;
            int16_t *values = component->values + frame_offset(component, frame);
            ptrdiff_t root = root_offset(component, component->roots[i]);
            for (int word = 0; word < MASK_WORDS; word++)
                for (uint64_t left = tree->significant[word] | tree->fresh[word]; left; left &= left - 1) {
                    int node = 64 * word + __builtin_ctzll(left);
                    int shift = node ? places[node].level - 1 : 0;
                    values[forest->offsets[node] + (root << shift)] = tree->nodes[node].value;
                }
        }
}

ALWAYS_INLINE Walk start_walk(SpihtJob *job, const int decoding)
{
    return (Walk){.coder = range_start(job->data, job->data_size, decoding), .job = job,
                  .weights = (Weights *)job->weights, .tolerant = job->tolerant,
                  .tolerant_limit = 8 * job->tolerant_size};
}

ALWAYS_INLINE void run_encoder_body(const Walk *start, Forest *forests, int planes, int *point_count)
{
    Walk walk = *start;
    walk_planes(&walk, forests, planes, 0);
    walk.job->data_size = range_finish(&walk.coder);
    walk.job->tolerant_size = (walk.tolerant_bits + 7) / 8;
    record_point(&walk, walk.job->data_size);
    *point_count = walk.point_count;
}

ALWAYS_INLINE void run_decoder_body(const Walk *start, Forest *forests, int *plane)
{
    Walk walk = *start;
    *plane = walk_planes(&walk, forests, 0, 1);
}

CPU_DISPATCH(run_encoder, (const Walk *start, Forest *forests, int planes, int *point_count),
             (start, forests, planes, point_count))
CPU_DISPATCH(run_decoder, (const Walk *start, Forest *forests, int *plane), (start, forests, plane))

int spiht_encode(SpihtJob *job, int last_plane, size_t least_bytes, size_t most_bytes,
                 SpihtPoint *points)
{
    Forest forests[SPIHT_MAX_COMPONENTS];
    Walk walk = start_walk(job, 0);
    walk.last_plane = last_plane, walk.points = points;
    walk.least_bytes = least_bytes, walk.most_bytes = most_bytes;
    void *block = plant(&walk, forests);
    if (!block) return -1;
    unsigned top = 0;
    for (int i = 0; i < job->component_count; i++)
        top |= find_group_peaks(job, &job->components[i], forests[i].group_peaks);
    int point_count;
    run_encoder(&walk, forests, top ? 32 - __builtin_clz(top) : 0, &point_count);
    free(block);
    return point_count;
}

int spiht_decode(SpihtJob *job)
{
    Forest forests[SPIHT_MAX_COMPONENTS];
    Walk walk = start_walk(job, 1);
    void *block = plant(&walk, forests);
    if (!block) return -1;
    int plane;
    run_decoder(&walk, forests, &plane);
    for (int i = 0; i < job->component_count; i++) scatter(job, &job->components[i], &forests[i]);
    free(block);
    return plane;
}
