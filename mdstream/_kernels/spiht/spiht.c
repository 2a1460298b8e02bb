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

#include "passes.h"

enum { PASS_COEFFICIENTS, PASS_SETS, PASS_REFINEMENT };

/* One component's trees in this description, as [frames][roots]. */
typedef struct {
    Tree **trees;          /* null while closed */
    uint64_t *open;        /* the same, a bit for each, with each frame in whole words */
    PackedTree *packed;    /* encoder */
    uint16_t *group_peaks; /* encoder */
} Forest;

typedef struct {
    SpihtJob *job;
    Forest forests[SPIHT_MAX_COMPONENTS];
    char *pool;
    uint32_t parents; /* a bit for each frame that has children */
    int planes, plane_reached, stopped;
    int64_t next_flag;
    /* The encoder's goal and record. */
    int last_plane, point_count;
    size_t least_bytes, most_bytes;
    SpihtPoint *points;
} Progress;

static const Tree NO_TREE; /* stands in for a closed one */

__attribute__((constructor)) static void build_tables(void)
{
    build_places(), build_model_tables();
}

ALWAYS_INLINE size_t words_for(size_t bits) { return (bits + 63) / 64; }

ALWAYS_INLINE void record_point(const Walk *walk, Progress *progress, size_t data_bytes)
{
    if (progress->point_count == SPIHT_MAX_POINTS) progress->point_count--;
    progress->points[progress->point_count++] =
        (SpihtPoint){(int64_t)data_bytes, (int64_t)(walk->tolerant_bits + 7) / 8,
                     walk->error_removed, walk->plane};
}

ALWAYS_INLINE void code_go_on(Walk *walk, Progress *progress, const int decoding)
{
    size_t bytes = walk->coder.position + walk->tolerant_bits / 8;
    int stop = !decoding && (bytes >= progress->most_bytes || (walk->plane < progress->last_plane &&
                                                               bytes >= progress->least_bytes));
    progress->stopped = range_code(&walk->coder, stop, GO_ON_CHANCE, decoding);
    progress->next_flag = walk->decisions + 48 + walk->decisions / 48;
    if (!decoding && !stop) record_point(walk, progress, walk->coder.position + 1);
}

ALWAYS_INLINE int test_group(Walk *walk, int peak, const Tree *parent, int16_t *setting,
                             const int decoding)
{
    const Node *like = node_in(walk->like, 0), *above = node_in(parent, 0);
    const uint8_t *coarse = walk->model.coarse;
    int16_t *weights[2] = {setting,
                           &walk->kind->group_like[coarse[like->own + 2 * like->set_own]]
                                                  [coarse[above->own / 2 + above->set_own]]};
    walk->decisions++;
    return code_by_sum(&walk->coder, &walk->model, peak >> walk->plane != 0, weights, 2, decoding);
}

/* Tests the root of a group that has just opened. Returns the sibling state of its descendants. */
ALWAYS_INLINE size_t open_tree(Walk *walk, Tree *tree, int has_children, const int decoding)
{
    tree->descendants = walk->levels > 0;
    if ((!has_children && !walk->levels) ||
        test_root(walk, tree, 1 + 2u * has_children, decoding)) {
        make_significant(walk, tree, 0, 0, decoding);
        return 2;
    }
    tree->lists->insignificant = 1;
    return has_children ? 1 : LAST_WITHOUT_A_FIND;
}

/* One pass over one component of one frame. */
ALWAYS_INLINE void visit(Walk *walk, Progress *progress, const int pass, int frame, int index,
                         const int decoding)
{
    const SpihtComponent *component = &progress->job->components[index];
    const SpihtFrame *self = &progress->job->frames[frame];
    const Forest *forest = &progress->forests[index];
    size_t count = (size_t)component->root_count, words = words_for(count), first = frame * count;
    Tree **trees = forest->trees + first,
         **likes = self->like < 0 ? NULL : forest->trees + self->like * count;
    uint64_t *open = forest->open + frame * words;
    int has_children = progress->parents >> frame & 1;
    int64_t removed_before = walk->error_removed;
    walk->levels = component->levels;
    walk->depth_of_level = (size_t)(SPIHT_MAX_LEVELS - component->levels);
    walk->kind = &walk->model.weights.kinds[self->kind];
    walk->setting = walk->kind->setting[component->is_chroma][plane_class(walk->plane)];
    int16_t *group_setting =
        walk->kind->group_setting[walk->levels ? component->is_chroma : 2][has_children];
    for (size_t word = 0; word < words; word++) {
        uint64_t waiting = pass != PASS_SETS   ? open[word]
                           : self->parent >= 0 ? forest->open[self->parent * words + word]
                           : word < count / 64 ? UINT64_MAX
                                               : (1ull << count % 64) - 1;
        while (waiting) {
            if (progress->stopped | walk->coder.exhausted) return;
            size_t i = 64 * word + __builtin_ctzll(waiting), root_siblings = 0;
            waiting &= waiting - 1;
            if (waiting) {
                size_t ahead = 64 * word + __builtin_ctzll(waiting);
                const char *next = (const char *)trees[ahead];
                if (pass == PASS_SETS && !decoding && !next &&
                    forest->group_peaks[first + ahead] >> walk->plane)
                    next = (const char *)(component->runs[frame] +
                                          forest->packed[first + ahead].start);
                for (int line = 0; next && line < 4; line++) __builtin_prefetch(next + 64 * line);
            }
            Tree *tree = trees[i];
            walk->like = pass != PASS_REFINEMENT && likes && likes[i] ? likes[i] : &NO_TREE;
            if (pass == PASS_SETS && !tree &&
                test_group(walk, decoding ? 0 : forest->group_peaks[first + i],
                           self->parent < 0 ? &NO_TREE : forest->trees[self->parent * count + i],
                           group_setting + plane_class(walk->plane), decoding)) {
                size_t size = decoding ? 1 : node_count(forest->packed[first + i].levels);
                tree = new_tree(walk, size < 4 ? 4 : size);
                if (!decoding)
                    unpack_tree(tree, component->runs[frame] + forest->packed[first + i].start,
                                size);
                open[word] |= 1ull << i % 64;
                root_siblings = open_tree(walk, tree, has_children, decoding);
            }
            if (pass == PASS_COEFFICIENTS) pass_coefficients[decoding](walk, tree);
            if (pass == PASS_SETS && tree)
                trees[i] = pass_sets[decoding](walk, tree, root_siblings);
            if (pass == PASS_REFINEMENT) pass_refinement[decoding](walk, tree);
            if (!walk->levels) walk->error_removed = removed_before; /* redundancy adds no detail */
            if (walk->decisions >= progress->next_flag) code_go_on(walk, progress, decoding);
        }
    }
}

ALWAYS_INLINE void run_pass(Walk *walk, Progress *progress, const int pass, const int decoding)
{
    for (int frame = 0; frame < progress->job->frame_count; frame++)
        for (int i = 0; i < progress->job->component_count; i++)
            visit(walk, progress, pass, frame, i, decoding);
}

ALWAYS_INLINE void walk_planes(Progress *progress, const int decoding)
{
    SpihtJob *job = progress->job;
    Walk walk = {range_start(job->data, job->data_size, decoding), .pool = progress->pool,
                 .tolerant = job->tolerant, .tolerant_limit = 8 * job->tolerant_size,
                 .model = blank_model};
    memcpy(&walk.model.weights, job->weights, sizeof(Weights));
    int planes = (int)range_code_bits(&walk.coder, (uint32_t)progress->planes, 4, decoding);
    progress->plane_reached = walk.coder.exhausted ? SPIHT_NOTHING : planes;
    for (walk.plane = planes - 1; walk.plane >= job->lowest_plane; walk.plane--) {
        walk.offset = reconstruction_offset(walk.plane);
        walk.wider_offset = reconstruction_offset(walk.plane + 1);
        walk.least_value = 2u << walk.plane;
        run_pass(&walk, progress, PASS_COEFFICIENTS, decoding);
        run_pass(&walk, progress, PASS_SETS, decoding);
        run_pass(&walk, progress, PASS_REFINEMENT, decoding);
        if (progress->stopped | walk.coder.exhausted) break;
        progress->plane_reached = walk.plane;
    }
    memcpy(job->weights, &walk.model.weights, sizeof(Weights));
    if (decoding) return;
    job->data_size = range_finish(&walk.coder);
    job->tolerant_size = (walk.tolerant_bits + 7) / 8;
    record_point(&walk, progress, job->data_size);
}

typedef struct {
    size_t slots, words, table_bytes, pool_bytes;
} Needs;

/* Every forest, and room for every tree at every depth. */
static Needs needs_of(const SpihtJob *job)
{
    Needs needs = {0};
    size_t frames = (size_t)job->frame_count;
    for (int i = 0; i < job->component_count; i++) {
        size_t count = (size_t)job->components[i].root_count;
        needs.slots += frames * count, needs.words += frames * words_for(count);
        for (int levels = 1; levels == 1 || levels <= job->components[i].levels; levels++)
            needs.pool_bytes += frames * count * tree_bytes(node_count(levels));
    }
    needs.table_bytes = (needs.words + needs.slots / 4 + 1) * 8 +
                        needs.slots * (sizeof(Tree *) + sizeof(PackedTree));
    return needs;
}

static size_t memory_bytes(const SpihtJob *job)
{
    return needs_of(job).table_bytes + needs_of(job).pool_bytes + 8;
}

static void plant(Progress *progress)
{
    const SpihtJob *job = progress->job;
    size_t frames = (size_t)job->frame_count;
    for (size_t frame = 0; frame < frames; frame++)
        if (job->frames[frame].parent >= 0) progress->parents |= 1u << job->frames[frame].parent;
    Needs needs = needs_of(job);
    Forest next = {.open = memset(job->memory, 0, needs.table_bytes)};
    next.packed = (PackedTree *)(next.open + needs.words),
    next.trees = (Tree **)(next.packed + needs.slots);
    next.group_peaks = (uint16_t *)(next.trees + needs.slots);
    progress->pool = job->memory + (needs.table_bytes + 7) / 8 * 8;
    for (int i = 0; i < job->component_count; i++) {
        size_t count = (size_t)job->components[i].root_count;
        progress->forests[i] = next;
        next.open += frames * words_for(count);
        next.trees += frames * count, next.packed += frames * count,
            next.group_peaks += frames * count;
    }
}

/* Collects a description's packed trees and the peak of each group. Returns the OR of them all. */
static unsigned collect(const SpihtJob *job, const SpihtComponent *component, const Forest *forest)
{
    size_t count = (size_t)component->root_count,
           all = frame_size(component) >> 2 * component->levels;
    unsigned top = 0;
    for (int frame = job->frame_count - 1; frame >= 0; frame--)
        for (size_t i = 0, at = frame * count; i < count; i++, at++) {
            forest->packed[at] = component->packed[frame * all + component->roots[i]];
            top |= forest->group_peaks[at] |= forest->packed[at].peak;
            int parent = job->frames[frame].parent;
            if (parent >= 0) forest->group_peaks[parent * count + i] |= forest->group_peaks[at];
        }
    return top;
}

static void scatter(const SpihtJob *job, const SpihtComponent *component, const Forest *forest)
{
    int32_t offsets[MAX_NODES];
    int columns = component->width >> component->levels;
    Tree *const *tree = forest->trees;
    find_offsets(component, offsets);
    for (int frame = 0; frame < job->frame_count; frame++)
        for (int i = 0; i < component->root_count; i++, tree++) {
            if (!*tree) continue;
            int root = component->roots[i];
            scatter_tree(*tree, component->values + frame * frame_size(component), offsets,
                         (ptrdiff_t)(root / columns) * component->width + root % columns);
        }
}

static int encode(SpihtJob *job, int last_plane, size_t least_bytes, size_t most_bytes,
                  SpihtPoint *points)
{
    Progress progress = {.job = job,
                         .last_plane = last_plane,
                         .least_bytes = least_bytes,
                         .most_bytes = most_bytes,
                         .points = points};
    plant(&progress);
    unsigned top = 0;
    for (int i = 0; i < job->component_count; i++)
        top |= collect(job, &job->components[i], &progress.forests[i]);
    progress.planes = top ? 32 - __builtin_clz(top) : 0;
    walk_planes(&progress, 0);
    return progress.point_count;
}

static int decode(SpihtJob *job)
{
    Progress progress = {.job = job};
    plant(&progress);
    walk_planes(&progress, 1);
    for (int i = 0; i < job->component_count; i++)
        scatter(job, &job->components[i], &progress.forests[i]);
    return progress.plane_reached;
}

const SpihtCoder spiht_by_ones = {sizeof(Weights) / sizeof(int16_t), memory_bytes, encode, decode};
