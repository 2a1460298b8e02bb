/* The inner loops of quads.c. None branches on a decision, which no processor could foresee.
 *
 * An instruction set first defines spread_members(), which gives some nodes their members' sums.
 */
#include "quad_walk.h"
#include "quantise/quantise.h"

#define TABLES quad_tables
/* What adapts moves by its error in 32768ths, less so many bits. */
#define SIBLING_RATE 10
#define TREE_RATE 9
#define DETAIL_RATE 5
/* A setting moves by a chunk's steps, times the first over the second plus the chunk's length. */
#define SETTING_PACE 40
#define SETTING_QUADS 16
#define LEAST_CHANCE 30

enum { ENCODING, DECODING, TRAINING };
#define IS_DECODING (mode == DECODING)

ALWAYS_INLINE void tally(const QuadWalk *walk, const void *weight, size_t bit, size_t zero_chance)
{
    ptrdiff_t index = (const int16_t *)weight - (const int16_t *)&walk->model;
    float *sums = walk->job->tallies + 2 * index, chance = 1 - zero_chance / (float)CHANCE_ONE;
    sums[0] += bit - chance, sums[1] += chance * (1 - chance);
}

/* Codes a bit by a sum of weights, and moves each of them towards it. */
ALWAYS_INLINE size_t code_by_weights(QuadWalk *walk, WideCoder *coder, size_t bit,
                                     int16_t *const *weights, const int count, const int mode)
{
    int16_t sum = 0;
    for (int i = 0; i < count; i++) sum += *weights[i];
    size_t zero_chance = zero_chance_of(sum);
    bit = wide_code(coder, bit, zero_chance, IS_DECODING);
    size_t error = zero_chance + (bit << CHANCE_BITS) - CHANCE_ONE;
    for (int i = 0; i < count; i++) {
        if (mode == TRAINING) tally(walk, weights[i], bit, zero_chance);
        *weights[i] += (int16_t)((error + (1 << (TREE_RATE - 1))) >> TREE_RATE);
    }
    return bit;
}

/* Signs and refinements go quickest when they are coded, and the string's end is far. */
ALWAYS_INLINE int needs_care(const QuadWalk *walk, size_t count, const int mode)
{
    ptrdiff_t most_bytes = (ptrdiff_t)(WINDOW_BYTES + count * 11 / 8);
    return walk->job->tolerant || (IS_DECODING && walk->end - walk->coder.at <= most_bytes);
}

/* Codes a sign or a refinement. Returns whether it, and all before it, can be trusted. */
ALWAYS_INLINE int code_detail(QuadWalk *walk, WideCoder *coder, size_t *bit, uint16_t *zero_chance,
                              const int with_care, const int mode)
{
    if (with_care && walk->job->tolerant) {
        if (walk->tolerant_bits >= 8 * walk->job->tolerant_size) return 0;
        *bit = tolerant_bit(walk->job->tolerant, walk->tolerant_bits++, (int)*bit, IS_DECODING);
    } else {
        size_t chance = *zero_chance;
        *bit = wide_code(coder, *bit, chance, IS_DECODING);
        /* Rounding down keeps it from either end. */
        *zero_chance = (uint16_t)(chance - (chance >> DETAIL_RATE) +
                                  ((*bit - 1) & ((CHANCE_ONE >> DETAIL_RATE) - 1)));
    }
    return !with_care || !IS_DECODING || wide_is_sure(coder, walk->end);
}

ALWAYS_INLINE void tally_detail(const QuadWalk *walk, const uint16_t *chance, size_t bit)
{
    tally(walk, walk->model.details + (chance - (const uint16_t *)&walk->details), bit, *chance);
}

ALWAYS_INLINE Setting *setting_of(QuadWalk *walk, const Forest *forest)
{
    return &walk->model.settings[forest->kind][forest->colour][plane_class(walk->plane)];
}

/* 0 for the root's quad, and else 3 for the finest level, 2 for the next, and so on. */
ALWAYS_INLINE size_t depth_of(const Chunk *chunk)
{
    return chunk->level ? (size_t)(SPIHT_MAX_LEVELS - chunk->forest->levels + chunk->level) : 0;
}

/* The pattern of the members that reach a plane. A value's lowest bit is its sign. */
ALWAYS_INLINE size_t reaching(const uint16_t *four, int plane)
{
    return (four_at(four) >> (plane + 1) & EACH_MEMBER) * 0x8000400020001000 >> 60;
}

/* The chance of 0. The rarer answer has (1 - |x| / 8)^4 / 2, which is near enough the logistic. */
ALWAYS_INLINE Lanes squashed(Lanes log_odds)
{
    Lanes is_negative = log_odds >> 15, size = log_odds ^ is_negative;
    size = lanes_sum(size, size);
    Lanes rest = lanes_sum(size, size) ^ INT16_MAX;
    rest = lanes_scale(rest, rest);
    return ((lanes_scale(rest, rest) >> 1) + LEAST_CHANCE) ^ (is_negative & INT16_MAX);
}

#define PICKS 7

/* The weights that a quad's surroundings pick. The last is for sets alone. */
ALWAYS_INLINE void pick(const QuadWeights *weights, const uint8_t (*ages)[TESTS],
                        const QuadPlace *place, ptrdiff_t to_like, const int test,
                        const Four *picks[PICKS])
{
#define AGES(to) ((size_t)ages[place->to][test])
#define NEAR(side) (AGES(side) & place->side##_mask)
    picks[0] = &weights->own[ages[0][test]];
    picks[1] = &weights->other_test[ages[0][!test]];
    picks[2] = &weights->cousins[AGES(cousins[0]) | AGES(cousins[1])];
    picks[3] = (const Four *)weights->across + (place->edge_row | NEAR(left) | NEAR(right));
    picks[4] = (const Four *)weights->down + (place->edge_row | NEAR(up) | NEAR(down));
    picks[5] = (const Four *)weights->parent + (place->parent_row | AGES(parent));
    picks[6] = &weights->like[ages[to_like][test]];
#undef NEAR
#undef AGES
}

/* What the tests of a chunk go by. None sees the others' answers, so that none waits for them. */
typedef struct {
    _Alignas(Lanes) uint16_t zero_chances[NODES];
    int16_t *siblings;
    uint8_t *ages;
    uint32_t quad, base, known, pattern; /* `base` and a member name what is found */
} QuadTest;

ALWAYS_INLINE int16_t *setting_for(QuadWalk *walk, const Chunk *chunk, const int test)
{
    return &setting_of(walk, chunk->forest)->quads[test][chunk->is_new][depth_of(chunk)];
}

ALWAYS_INLINE void prepare(QuadWalk *walk, const Chunk *chunk, const int test, QuadTest *tests,
                           const int mode)
{
    const Forest *forest = chunk->forest;
    QuadWeights *weights = &walk->model.quads[test];
    /* A quad that has just opened holds a find, in its members or else below them. */
    int is_sure = chunk->is_new && (test == TEST_SETS || chunk->level + 1 >= forest->levels);
    int16_t(*rows)[NODES] =
        weights->siblings[forest->colour > 0][chunk->is_new + (is_sure && test == TEST_SIZES)];
    const size_t to_sure = is_sure * TREE_QUADS, last = ((size_t)1 << forest->tree_shift) - 1;
    const size_t absent = !forest->levels ? 7 : test == TEST_SETS && !chunk->level ? 8 : 0;
    const Four bias = (uint16_t)*setting_for(walk, chunk, test) * EACH_MEMBER;
    const ptrdiff_t to_like = forest->to_like;
    const uint16_t *sizes = test == TEST_SETS ? walk->peaks : *walk->values;
    const int plane = walk->plane;
    uint8_t(*all_ages)[TESTS] = walk->ages;
    for (const uint32_t *entry = chunk->entries, *end = entry + chunk->count; entry < end;
         entry++) {
        size_t quad = *entry, index = quad & last,
               base = test == TEST_SETS ? quad + 3 * index : 4 * quad;
        uint8_t(*ages)[TESTS] = all_ages + quad;
        if (test == TEST_SETS) { /* for the children, which are tested next */
            __builtin_prefetch(all_ages + base), __builtin_prefetch(walk->signs + base);
            if (!IS_DECODING) __builtin_prefetch(walk->values + base);
        }
        const Four *picks[PICKS];
        pick(weights, ages, &TABLES.places[index], to_like, test, picks);
        size_t known = TABLES.pattern_of[ages[0][test]] | absent;
        Four sums = bias + TABLES.ruled_out[known];
        for (int i = 0; i < PICKS - (test == TEST_SIZES); i++) sums += *picks[i];
        int16_t *siblings = rows[index + (test == TEST_SETS && !ages[0][TEST_SIZES] ? to_sure : 0)];
        QuadTest *each = tests++;
        for (int node = 0; node < NODES; node += LANES)
            LANES_AT(each->zero_chances[node]) =
                squashed(lanes_sum(spread_members(sums, node), LANES_AT(siblings[node])));
        each->siblings = siblings, each->ages = &ages[0][test];
        each->quad = (uint32_t)quad, each->base = (uint32_t)base, each->known = (uint32_t)known;
        if (!IS_DECODING) each->pattern = (uint32_t)(reaching(sizes + base, plane) & ~known);
        for (int m = 0; mode == TRAINING && m < 4; m++) {
            size_t node = (16 + each->pattern) >> (4 - m), bit = each->pattern >> (3 - m) & 1;
            size_t chance = each->zero_chances[node];
            if (known >> (3 - m) & 1) continue;
            tally(walk, setting_for(walk, chunk, test), bit, chance);
            tally(walk, &siblings[node], bit, chance);
            for (int i = 0; i < PICKS - (test == TEST_SIZES); i++)
                tally(walk, (const int16_t *)picks[i] + m, bit, chance);
        }
    }
}

ALWAYS_INLINE size_t code_pattern(WideCoder *coder, const QuadTest *test, const int mode)
{
    const uint16_t *chances = test->zero_chances;
    wide_settle(coder, IS_DECODING);
    if (IS_DECODING) {
        size_t node = 1;
        uint64_t chance = chances[1];
#pragma GCC unroll 3
        for (int member = 0; member < 3; member++)
            wide_take(coder, &node, &chance, chances[2 * node], chances[2 * node + 1]);
        wide_take(coder, &node, &chance, chance, chance);
        return (node - 16) & ~(size_t)test->known;
    }
    uint64_t rise = 0, leaf = 16 + test->pattern;
#pragma GCC unroll 4
    for (int left = 4; left > 0; left--)
        rise += wide_narrow(coder, (uint64_t)((int64_t)(leaf << (64 - left)) >> 63),
                            chances[leaf >> left]);
    wide_raise(coder, rise);
    return test->pattern;
}

/* Lists what it finds at `found`, where it may write four too many. Returns how many. */
ALWAYS_INLINE size_t test_quads(QuadWalk *walk, const Chunk *chunk, const int test, uint32_t *found,
                                const int mode)
{
    QuadTest tests[CHUNK];
    prepare(walk, chunk, test, tests, mode);
    QuadList *list = &chunk->forest->waiting[test][chunk->level];
    uint32_t *kept = list->quads + list->count, *next = found;
    WideCoder coder = walk->coder;
    Lanes all_steps = {0};
    for (const QuadTest *each = tests, *end = tests + chunk->count; each < end; each++) {
        size_t pattern = code_pattern(&coder, each, mode);
        for (int node = 0; node < NODES; node += LANES) {
            Lanes errors =
                (LANES_AT(each->zero_chances[node]) & LANES_AT(TABLES.visited[pattern][node])) |
                LANES_AT(TABLES.missed[pattern][node]);
            Lanes steps = lanes_scale(errors, (Lanes){0} + (CHANCE_ONE >> SIBLING_RATE));
            LANES_AT(each->siblings[node]) = lanes_sum(LANES_AT(each->siblings[node]), steps);
            all_steps += steps;
        }
        *each->ages |= TABLES.ages[pattern];
        *kept = each->quad, kept += (pattern | each->known) != 15;
        *(Members *)next = TABLES.members[pattern] + each->base, next += TABLES.counts[pattern];
    }
    int16_t total = 0;
    for (int i = 0; i < LANES; i++) total += all_steps[i];
    *setting_for(walk, chunk, test) +=
        (int16_t)(total * SETTING_PACE / (SETTING_QUADS + (int)chunk->count));
    walk->coder = coder, list->count = (size_t)(kept - list->quads);
    return (size_t)(next - found);
}

ALWAYS_INLINE void code_signs(QuadWalk *walk, const Chunk *chunk, size_t count, const int with_care,
                              const int mode)
{
    Forest *forest = chunk->forest;
    const size_t last = ((size_t)4 << forest->tree_shift) - 1;
    const int estimate = (1 << walk->plane) + reconstruction_offset(walk->plane);
    const uint32_t *members = forest->members;
    const uint16_t *truths = *walk->values;
    uint16_t *chances = (uint16_t *)walk->details.sign[forest->kind > 0][depth_of(chunk)];
    uint16_t *values = forest->values;
    uint8_t *all_signs = walk->signs;
    WideCoder coder = walk->coder;
    size_t i = forest->found_count;
    for (size_t end = i + count; i < end; i++) {
        size_t member = members[i], value = IS_DECODING ? 2u * estimate : truths[member];
        const MemberPlace *place = &TABLES.member_places[member & last];
        const int8_t *sums = (const int8_t *)TABLES.sign_sums + place->sums_row;
        uint8_t *signs = all_signs + member / 4;
        size_t own = *signs, negative = value & 1;
        size_t outer = ((size_t)signs[place->beside] & place->beside_mask) |
                       ((size_t)signs[place->over] & place->over_mask);
        uint16_t *chance = chances + ((ptrdiff_t)place->sign_row + sums[own] + sums[outer]);
        if (mode == TRAINING) tally_detail(walk, chance, negative);
        if (!code_detail(walk, &coder, &negative, chance, with_care, mode)) {
            walk->stopped = 1;
            break;
        }
        *signs = (uint8_t)(own | (1 + negative) << place->sign_shift);
        values[i] = (uint16_t)(IS_DECODING ? value + negative : value);
    }
    if (!IS_DECODING && forest->levels) { /* redundancy adds no detail */
        uint32_t sum = 0;
        for (size_t j = forest->found_count; j < i; j++) sum += values[j] >> 1;
        walk->error_removed +=
            estimate * (2 * (int64_t)sum - estimate * (int64_t)(i - forest->found_count));
    }
    walk->coder = coder, forest->found_count = i;
}

ALWAYS_INLINE void test_sizes(QuadWalk *walk, const Chunk *chunk, const int mode)
{
    uint32_t *found = chunk->forest->members + chunk->forest->found_count;
    size_t count = test_quads(walk, chunk, TEST_SIZES, found, mode);
    if (__builtin_expect(needs_care(walk, count, mode), 0))
        code_signs(walk, chunk, count, 1, mode);
    else
        code_signs(walk, chunk, count, 0, mode);
}

ALWAYS_INLINE size_t test_trees(QuadWalk *walk, const Chunk *chunk, uint32_t *opened,
                                const int mode)
{
    Forest *forest = chunk->forest;
    WideCoder coder = walk->coder;
    int16_t(*in_time)[ACTIVITIES] = walk->model.tree_in_time[forest->kind][forest->colour];
    int16_t(*in_frame)[ACTIVITIES] = walk->model.tree_in_frame[forest->colour];
    int16_t *setting = &setting_of(walk, forest)->tree;
    const uint8_t *own = walk->activities + forest->first_tree, *like = own + forest->to_like_tree;
    const uint8_t *parent = own + forest->to_parent_tree, *guide = own + forest->to_guide_tree;
    uint32_t *kept = forest->closed.quads + forest->closed.count, *next = opened;
    for (size_t i = 0, count = chunk->count; i < count; i++) {
        ptrdiff_t tree = chunk->entries[i];
        size_t beside = own[tree - 1] > own[tree + 1] ? own[tree - 1] : own[tree + 1];
        int16_t *weights[] = {setting, &in_time[like[tree]][parent[tree]],
                              &in_frame[guide[tree]][beside]};
        size_t bit = !IS_DECODING && forest->packed[tree].peak >> walk->plane;
        bit = code_by_weights(walk, &coder, bit, weights, 3, mode);
        *kept = *next = (uint32_t)tree, kept += !bit, next += bit;
    }
    walk->coder = coder, forest->closed.count = (size_t)(kept - forest->closed.quads);
    return (size_t)(next - opened);
}

ALWAYS_INLINE void code_refinements(QuadWalk *walk, const Forest *forest, int is_first,
                                    uint16_t *values, size_t count, const int with_care,
                                    const int mode)
{
    const int plane = walk->plane, wider = reconstruction_offset(plane + 1);
    const int shift = reconstruction_offset(plane) - wider;
    uint16_t *kept =
        &walk->details.refinement[forest->kind > 0][forest->colour][plane_class(plane)][is_first];
    uint16_t chance = *kept;
    WideCoder coder = walk->coder;
    int64_t removed = 0;
    for (uint16_t *value = values; value < values + count; value++) {
        int unknown = *value >> 1 & ((2 << plane) - 1);
        size_t bit = (size_t)unknown >> plane;
        if (mode == TRAINING) *kept = chance, tally_detail(walk, kept, bit);
        if (!code_detail(walk, &coder, &bit, &chance, with_care, mode)) {
            walk->stopped = 1;
            break;
        }
        int change = ((int)bit << plane) + shift;
        if (IS_DECODING)
            *value = (uint16_t)(*value + 2 * change);
        else
            removed += improvement(unknown - wider, change);
    }
    walk->coder = coder, *kept = chance;
    if (forest->levels) walk->error_removed += removed;
}

ALWAYS_INLINE void refine(QuadWalk *walk, const Forest *forest, int is_first, uint16_t *values,
                          size_t count, const int mode)
{
    if (__builtin_expect(needs_care(walk, count, mode), 0))
        code_refinements(walk, forest, is_first, values, count, 1, mode);
    else
        code_refinements(walk, forest, is_first, values, count, 0, mode);
}

ALWAYS_INLINE int test_start(QuadWalk *walk, const Forest *forest, const int mode)
{
    int16_t *weight = &setting_of(walk, forest)->start;
    return (int)code_by_weights(walk, &walk->coder, forest->peak >> walk->plane != 0, &weight, 1,
                                mode);
}

static void grow_older(uint8_t *ages, size_t count)
{
    for (size_t i = 0; i < count; i++) ages[i] += (ages[i] ^ ages[i] >> 1) & 0x55;
}

/* Defines the loops of one mode, and then starts their table. */
#define DEFINE_QUAD_LOOPS(mode, table)                                               \
    static void sizes_##mode(QuadWalk *walk, const Chunk *chunk)                     \
    {                                                                                \
        test_sizes(walk, chunk, mode);                                               \
    }                                                                                \
    static size_t sets_##mode(QuadWalk *walk, const Chunk *chunk, uint32_t *opened)  \
    {                                                                                \
        return test_quads(walk, chunk, TEST_SETS, opened, mode);                     \
    }                                                                                \
    static size_t trees_##mode(QuadWalk *walk, const Chunk *chunk, uint32_t *opened) \
    {                                                                                \
        return test_trees(walk, chunk, opened, mode);                                \
    }                                                                                \
    static void refine_##mode(QuadWalk *walk, const Forest *forest, int is_first,    \
                              uint16_t *values, size_t count)                        \
    {                                                                                \
        refine(walk, forest, is_first, values, count, mode);                         \
    }                                                                                \
    static int start_##mode(QuadWalk *walk, const Forest *forest)                    \
    {                                                                                \
        return test_start(walk, forest, mode);                                       \
    }                                                                                \
    table = {sizes_##mode, sets_##mode, trees_##mode, refine_##mode, start_##mode, grow_older};

DEFINE_QUAD_LOOPS(ENCODING, static const QuadLoops encoding_loops)
DEFINE_QUAD_LOOPS(DECODING, static const QuadLoops decoding_loops)
