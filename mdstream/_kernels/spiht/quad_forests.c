#include "quad_forests.h"

/* A walk looks for the end of its string before each chunk, and no chunk takes more bytes. */
#define OVERRUN_BYTES (CHUNK * 8 * 11 / 8 + CACHE_LINE)

/* Deals out memory, or with none, only counts it. */
typedef struct {
    char *memory;
    size_t used;
} Dealer;

static void *deal(Dealer *dealer, size_t bytes)
{
    void *start = dealer->memory ? dealer->memory + dealer->used : NULL;
    dealer->used += (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    return start;
}

static Forest lay_out_forest(Dealer *dealer, const SpihtComponent *component)
{
    int levels = component->levels;
    size_t trees = (size_t)component->root_count;
    Forest forest = {component, .colour = levels ? component->is_chroma : 2, .levels = levels,
                     .tree_shift = levels ? 2 * (levels - 1) : 0};
    forest.packed = deal(dealer, trees * sizeof(PackedTree));
    forest.closed = (QuadList){deal(dealer, trees * sizeof(uint32_t)), trees};
    for (int level = 0; !level || level < levels; level++)
        for (int test = 0; test < 1 + (level + 1 < levels); test++)
            forest.waiting[test][level].quads =
                deal(dealer, (trees << 2 * level) * sizeof(uint32_t));
    forest.members = deal(dealer, ((trees << 2 * levels) + 4) * sizeof *forest.members);
    forest.values = deal(dealer, (trees << 2 * levels) * sizeof *forest.values);
    return forest;
}

/* The arrays start with a forest that stays empty, and stands for one that is not there. */
static void link_forest(Forest *forest, const SpihtJob *job, int index)
{
    const SpihtFrame *frame = &job->frames[forest->frame];
    const Forest none = {0}, *start = forest - forest->frame * job->component_count;
    const Forest *like = frame->like < 0 ? &none : start + frame->like * job->component_count;
    const Forest *parent = frame->parent < 0 ? &none : start + frame->parent * job->component_count;
    int has_guide = index && forest->levels &&
                    forest[-1].component->root_count == forest->component->root_count;
    ptrdiff_t own = (ptrdiff_t)forest->first_tree;
    forest->kind = frame->kind;
    forest->to_like = (ptrdiff_t)like->first - (ptrdiff_t)forest->first;
    forest->to_like_tree = (ptrdiff_t)like->first_tree - own;
    forest->to_parent_tree = (ptrdiff_t)parent->first_tree - own;
    forest->to_guide_tree = (ptrdiff_t)(has_guide ? forest[-1].first_tree : 0) - own;
}

static Forests lay_out(Dealer *dealer, const SpihtJob *job)
{
    size_t count = (size_t)job->frame_count * job->component_count, trees = 0;
    QuadWalk *walk = deal(dealer, sizeof *walk);
    Forest *forests = deal(dealer, count * sizeof *forests);
    for (int i = 0; i < job->component_count; i++)
        if (trees < (size_t)job->components[i].root_count) trees = job->components[i].root_count;
    size_t quads = trees++ * TREE_QUADS;
    for (size_t i = 0; i < count; i++) {
        int index = (int)i % job->component_count;
        Forest forest = lay_out_forest(dealer, &job->components[index]);
        forest.frame = (int)i / job->component_count;
        forest.first = quads, forest.first_tree = trees;
        quads += ((forest.closed.count << forest.tree_shift) + TREE_QUADS - 1) & -TREE_QUADS;
        trees += forest.closed.count + 1;
        if (walk) forests[i] = forest, link_forest(&forests[i], job, index);
    }
    size_t zeroed = (TESTS + 1) * quads + trees;
    uint8_t *state = deal(dealer, zeroed);
    uint8_t *string = deal(dealer, CACHE_LINE + job->data_size + OVERRUN_BYTES);
    void *values = deal(dealer, 4 * quads * sizeof(uint16_t));
    void *peaks = deal(dealer, quads * sizeof(uint16_t));
    if (!walk) return (Forests){0};
    memset(walk, 0, offsetof(QuadWalk, model));
    walk->ages = memset(state, 0, zeroed), walk->signs = state + TESTS * quads;
    walk->activities = walk->signs + quads, walk->values = values, walk->peaks = peaks;
    walk->job = job, walk->first = string + CACHE_LINE, walk->end = walk->first + job->data_size;
    return (Forests){walk, forests, forests + count};
}

size_t forests_bytes(const SpihtJob *job)
{
    Dealer dealer = {0};
    lay_out(&dealer, job);
    return dealer.used + CACHE_LINE;
}

static void collect(Forest *forest)
{
    const SpihtComponent *component = forest->component;
    const PackedTree *all =
        component->packed + forest->frame * (frame_size(component) >> 2 * forest->levels);
    unsigned peak = 0;
    for (int i = 0; i < component->root_count; i++)
        peak |= (forest->packed[i] = all[component->roots[i]]).peak;
    forest->peak = peak;
}

Forests plant_forests(const SpihtJob *job, int decoding)
{
    Forests forests = lay_out(&(Dealer){job->memory + -(uintptr_t)job->memory % CACHE_LINE}, job);
    QuadWalk *walk = forests.walk;
    memcpy(&walk->model, job->weights, sizeof walk->model);
    for (size_t i = 0; i < sizeof walk->details / sizeof(uint16_t); i++)
        ((uint16_t *)&walk->details)[i] = zero_chance_of(walk->model.details[i]);
    if (decoding)
        memcpy(walk->first, job->data, job->data_size), memset(walk->end, 0, OVERRUN_BYTES);
    for (Forest *forest = forests.first; forest < forests.end; forest++) {
        uint32_t *closed = forest->closed.quads;
        for (uint32_t i = 0, count = (uint32_t)forest->closed.count; i < count; i++) closed[i] = i;
        if (!decoding) collect(forest);
    }
    return forests;
}

ALWAYS_INLINE uint16_t or_of(Four four)
{
    four |= four >> 32;
    return (uint16_t)(four | four >> 16);
}

/* Only the peaks just below a run's levels are ever read, and they are 0. */
ALWAYS_INLINE void unpack_tree(uint16_t *restrict values, uint16_t *restrict peaks,
                               const uint16_t *restrict run, const size_t quads, size_t room)
{
    memcpy(values, run, 4 * quads * sizeof *run);
    if (quads < room) memset(peaks + quads, 0, 3 * quads * sizeof *peaks);
    for (size_t i = quads / 4; i < quads; i++)
        peaks[i] = run[4 * i] | run[4 * i + 1] | run[4 * i + 2] | run[4 * i + 3];
    for (size_t i = quads / 4; i-- > 1;)
        peaks[i] = or_of(four_at(run + 4 * i) | four_at(peaks + 4 * i));
}

void unpack_trees(QuadWalk *walk, const Forest *forest, const uint32_t *trees, size_t count)
{
    const uint16_t *runs = forest->component->runs[forest->frame];
    size_t room = (size_t)1 << forest->tree_shift;
    for (size_t i = 0; i < count; i++) {
        PackedTree tree = forest->packed[trees[i]];
        for (size_t at = 0; at <= (size_t)1 << 2 * tree.levels; at += CACHE_LINE / sizeof *runs)
            __builtin_prefetch(runs + tree.start + at);
    }
    for (size_t i = 0; i < count; i++) {
        PackedTree tree = forest->packed[trees[i]];
        size_t quad = forest->first + trees[i] * room;
        uint16_t *values = walk->values[quad], *peaks = walk->peaks + quad;
        const uint16_t *run = runs + tree.start;
        switch (tree.levels) {
        case 0:
            unpack_tree(values, peaks, (uint16_t[4]){*run}, 1, room);
            break;
        case 1:
            unpack_tree(values, peaks, run, 1, room);
            break;
        case 2:
            unpack_tree(values, peaks, run, 4, room);
            break;
        case 3:
            unpack_tree(values, peaks, run, 16, room);
            break;
        default:
            unpack_tree(values, peaks, run, 64, room);
        }
    }
}

/* A member lies at its offset, plus its root's offset times the side of its block. */
typedef struct {
    int32_t offset, side;
} MemberOffset;

static void find_offsets(const SpihtComponent *component, MemberOffset *members)
{
    int rows = component->height >> component->levels,
        columns = component->width >> component->levels;
    for (int m = 0; m < 4; m++)
        members[m] = (MemberOffset){m / 2 * rows * component->width + m % 2 * columns, 1};
    for (int m = 4; m < 1 << 2 * component->levels; m++)
        members[m] =
            (MemberOffset){2 * members[m / 4].offset + m / 2 % 2 * component->width + m % 2,
                           2 * members[m / 4].side};
}

static void scatter(const Forest *forest, const MemberOffset *members, const uint32_t *roots)
{
    int16_t *frame = forest->component->values + forest->frame * frame_size(forest->component);
    size_t shift = (size_t)forest->tree_shift + 2, last = ((size_t)1 << shift) - 1;
    size_t first = 4 * forest->first;
    for (size_t i = 0, count = forest->found_count; i < count; i++) {
        MemberOffset member = members[forest->members[i] & last];
        int value = forest->values[i], negative = value & 1;
        frame[member.offset + member.side * (size_t)roots[(forest->members[i] - first) >> shift]] =
            (int16_t)(((value >> 1) ^ -negative) + negative);
    }
}

void scatter_forests(Forests forests)
{
    const int count = forests.walk->job->component_count;
    for (Forest *first = forests.first; first < forests.first + count; first++) {
        const SpihtComponent *component = first->component;
        MemberOffset members[4 * TREE_QUADS];
        uint32_t *roots = first->closed.quads; /* the walk is done with it */
        int columns = component->width >> component->levels;
        find_offsets(component, members);
        for (int i = 0; i < component->root_count; i++)
            roots[i] =
                component->roots[i] / columns * component->width + component->roots[i] % columns;
        for (ptrdiff_t at = first - forests.first; at < forests.end - forests.first; at += count)
            scatter(forests.first + at, members, roots);
    }
}
