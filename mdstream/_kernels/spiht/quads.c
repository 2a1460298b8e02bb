/* SPIHT that tests four siblings at a time, from lists that it takes in chunks. quad_model.h
 * explains quads. The encoder and the decoder share this one walk.
 *
 * A *forest* is the description's trees in one component of one frame. Each bit plane has three
 * passes, each over frames in coding order, then components:
 *   1. quads with a member that was insignificant (the LIP), from the coarsest level;
 *   2. closed trees, once a flag has started the forest; and then quads with a member whose
 *      descendants were insignificant (the LIS), level by level. Whatever a chunk opens has its
 *      members tested at once, and its own sets with the next level;
 *   3. one more bit of each coefficient that was significant before this plane (the LSP).
 *
 * The signs of a chunk's finds follow it. The decoder changes a coefficient only on bits that it
 * surely has. After a chunk, at growing intervals, a flag says whether the description goes on.
 */
#include "quad_forests.h"

#define FIRST_CHUNK 8
#define CHUNK_GROWTH 64

typedef struct {
    QuadWalk *walk;
    const QuadLoops *loops;
    int decoding;
    size_t work, next_flag; /* in quads */
    /* The encoder's goal and record. */
    int last_plane, point_count;
    size_t least_bytes, most_bytes;
    SpihtPoint *points;
} Progress;

static void record_point(Progress *progress, size_t data_bytes)
{
    const QuadWalk *walk = progress->walk;
    if (progress->point_count == SPIHT_MAX_POINTS) progress->point_count--;
    progress->points[progress->point_count++] =
        (SpihtPoint){(int64_t)data_bytes, (int64_t)(walk->tolerant_bits + 7) / 8,
                     walk->error_removed, walk->plane};
}

/* Whether bytes are left to read, or to write in. */
ALWAYS_INLINE int goes_on(const Progress *progress)
{
    QuadWalk *walk = progress->walk;
    if (walk->coder.at > walk->end)
        walk->stopped |= !progress->decoding || !wide_is_sure(&walk->coder, walk->end);
    return !walk->stopped;
}

/* A string that is cut within a chunk wastes it, so chunks start small. */
ALWAYS_INLINE size_t chunk_size(const Progress *progress, size_t left)
{
    size_t most = FIRST_CHUNK + progress->work / CHUNK_GROWTH;
    if (most > CHUNK) most = CHUNK;
    return !left || !goes_on(progress) ? 0 : left < most ? left : most;
}

static void code_go_on(Progress *progress)
{
    QuadWalk *walk = progress->walk;
    size_t written = (size_t)(wide_written(&walk->coder) - walk->first);
    size_t bytes = written + walk->tolerant_bits / 8;
    size_t stop = bytes >= progress->most_bytes ||
                  (walk->plane < progress->last_plane && bytes >= progress->least_bytes);
    walk->stopped = (int)wide_code(&walk->coder, stop, GO_ON_CHANCE, progress->decoding);
    progress->next_flag = progress->work + 12 + progress->work / 48;
    if (!progress->decoding && !stop) record_point(progress, written + 1);
}

ALWAYS_INLINE void count_work(Progress *progress, size_t quads)
{
    progress->work += quads;
    if (progress->work >= progress->next_flag && !progress->walk->stopped) code_go_on(progress);
}

/* Takes `chunk` over `left` entries, a piece at a time. */
#define EACH_PIECE(chunk, left)                        \
    for (; (chunk.count = chunk_size(progress, left)); \
         chunk.entries += chunk.count, left -= chunk.count)

ALWAYS_INLINE void test_sizes(Progress *progress, Chunk chunk, size_t left)
{
    EACH_PIECE(chunk, left)
    {
        progress->loops->test_sizes(progress->walk, &chunk);
        count_work(progress, chunk.count);
    }
}

static void take_opened(Progress *progress, Forest *forest, int level, const uint32_t *quads,
                        size_t count)
{
    test_sizes(progress, (Chunk){forest, level, 1, quads}, count);
    if (level + 1 >= forest->levels) return;
    QuadList *list = &forest->waiting[TEST_SETS][level];
    memcpy(list->quads + list->count, quads, count * sizeof *quads);
    list->count += count;
}

ALWAYS_INLINE void test_sets(Progress *progress, Chunk chunk, size_t left)
{
    uint32_t opened[4 * CHUNK];
    EACH_PIECE(chunk, left)
    {
        size_t count = progress->loops->test_sets(progress->walk, &chunk, opened);
        progress->work += chunk.count;
        take_opened(progress, chunk.forest, chunk.level + 1, opened, count);
        count_work(progress, 0);
    }
}

static void test_trees(Progress *progress, Forest *forest)
{
    uint32_t opened[CHUNK];
    Chunk chunk = {forest, .entries = forest->closed.quads};
    size_t left = forest->closed.count;
    forest->closed.count = 0;
    EACH_PIECE(chunk, left)
    {
        size_t count = progress->loops->test_trees(progress->walk, &chunk, opened);
        if (!progress->decoding) unpack_trees(progress->walk, forest, opened, count);
        for (size_t i = 0; i < count; i++)
            opened[i] = (uint32_t)(forest->first + (opened[i] << forest->tree_shift));
        progress->work += chunk.count / 4;
        take_opened(progress, forest, 0, opened, count);
        count_work(progress, 0);
    }
}

/* For the tests of closed trees in later forests, and in this one's next plane. */
static void note_activities(QuadWalk *walk, const Forest *forest)
{
    uint8_t(*ages)[TESTS] = walk->ages + forest->first, *to = walk->activities + forest->first_tree;
    size_t step = (size_t)1 << forest->tree_shift;
    for (uint8_t *end = to + forest->component->root_count; to < end; to++, ages += step)
        *to = quad_tables.activity_of[ages[0][TEST_SIZES] | ages[0][TEST_SETS]];
}

static void pass_sizes(Progress *progress, Forest *forest)
{
    size_t quads = (size_t)forest->component->root_count << forest->tree_shift;
    progress->loops->grow_older(progress->walk->ages[forest->first], TESTS * quads);
    forest->refined_count = forest->earlier_count, forest->earlier_count = forest->found_count;
    for (int level = 0; !level || level < forest->levels; level++) {
        QuadList *list = &forest->waiting[TEST_SIZES][level];
        size_t count = list->count;
        list->count = 0;
        test_sizes(progress, (Chunk){forest, level, 0, list->quads}, count);
    }
}

static void pass_sets(Progress *progress, Forest *forest)
{
    if (!forest->is_started && forest->closed.count && goes_on(progress))
        forest->is_started = progress->loops->test_start(progress->walk, forest);
    if (!forest->is_started) return;
    size_t earlier[SPIHT_MAX_LEVELS];
    for (int level = 0; level < SPIHT_MAX_LEVELS; level++)
        earlier[level] = forest->waiting[TEST_SETS][level].count;
    test_trees(progress, forest);
    for (int level = 0; level + 1 < forest->levels; level++) {
        QuadList *list = &forest->waiting[TEST_SETS][level];
        size_t fresh = list->count - earlier[level];
        list->count = 0;
        test_sets(progress, (Chunk){forest, level, 0, list->quads}, earlier[level]);
        test_sets(progress, (Chunk){forest, level, 1, list->quads + earlier[level]}, fresh);
    }
    note_activities(progress->walk, forest);
}

static void pass_refinement(Progress *progress, const Forest *forest)
{
    size_t ends[2] = {forest->refined_count, forest->earlier_count}, done = 0;
    for (int is_first = 0; is_first < 2; is_first++)
        for (size_t count; (count = chunk_size(progress, ends[is_first] - done)); done += count) {
            progress->loops->refine(progress->walk, forest, is_first, forest->values + done, count);
            count_work(progress, count / 2);
        }
}

/* Returns the lowest plane that is whole. */
static int walk_planes(Progress *progress, Forests forests)
{
    QuadWalk *walk = progress->walk;
    unsigned peak = 0;
    for (Forest *each = forests.first; each < forests.end; each++) peak |= each->peak;
    int top = peak ? 32 - __builtin_clz(peak) : 0, planes = 0;
    walk->coder = wide_start(walk->first, progress->decoding);
    for (int bit = 3; bit >= 0; bit--)
        planes |= wide_code(&walk->coder, top >> bit & 1, CHANCE_HALF, progress->decoding) << bit;
    if (!goes_on(progress)) return SPIHT_NOTHING;
    for (walk->plane = planes - 1; walk->plane >= walk->job->lowest_plane; walk->plane--) {
        for (Forest *each = forests.first; each < forests.end; each++)
            if (each->is_started && !walk->stopped) pass_sizes(progress, each);
        for (Forest *each = forests.first; each < forests.end && !walk->stopped; each++)
            pass_sets(progress, each);
        for (Forest *each = forests.first; each < forests.end; each++)
            pass_refinement(progress, each);
        if (!goes_on(progress)) break;
    }
    return walk->plane + 1;
}

static int encode(SpihtJob *job, int last_plane, size_t least_bytes, size_t most_bytes,
                  SpihtPoint *points)
{
    Forests forests = plant_forests(job, 0);
    QuadWalk *walk = forests.walk;
    Progress progress = {walk,
                         job->tallies ? &quad_training_loops : spiht_kernels()->quad_loops[0],
                         .last_plane = last_plane,
                         .least_bytes = least_bytes,
                         .most_bytes = most_bytes,
                         .points = points};
    walk_planes(&progress, forests);
    size_t size = (size_t)(wide_finish(&walk->coder) - walk->first);
    if (size < job->data_size) job->data_size = size;
    memcpy(job->data, walk->first, job->data_size);
    job->tolerant_size = (walk->tolerant_bits + 7) / 8;
    record_point(&progress, job->data_size);
    return progress.point_count;
}

static int decode(SpihtJob *job)
{
    Forests forests = plant_forests(job, 1);
    Progress progress = {forests.walk, spiht_kernels()->quad_loops[1], .decoding = 1};
    int plane = walk_planes(&progress, forests);
    scatter_forests(forests);
    return plane;
}

const SpihtCoder spiht_by_quads = {sizeof(QuadModel) / sizeof(int16_t), forests_bytes, encode,
                                   decode};
