/* The three passes over a block, written once for both directions.
 *
 * The encoder only lists its decisions and what they cost. They are range coded later, when it is
 * known where each layer ends. A block is copied into arrays with a border, so no step needs to
 * ask whether a neighbour exists.
 */
#ifndef MDSTREAM_ESCOT_PASSES_H
#define MDSTREAM_ESCOT_PASSES_H

#include <stdlib.h>
#include <string.h>

#include "escot.h"
#include "quantise/quantise.h"
#include "common/range_coder.h"

#define RUN 4
#define ADAPTATION_RATE 6
#define COST_SHIFT 4

/* A sample's state counts its significant neighbours, and then says what it is itself. */
enum {
    ACROSS = 1,
    DOWN = 4,
    DIAGONAL = 16,
    IN_TIME = 128,
    NEIGHBOURS = 511,
    SIGNIFICANT = 512,
    NEGATIVE = 1024,
    VISITED = 2048,
};
#define IN_EACH(bits) (0x0001000100010001ull * (bits))

enum { /* where each kind of context starts within a class */
       SIGNIFICANCE_CONTEXTS = 0,
       SIGN_CONTEXTS = 81,
       REFINEMENT_CONTEXTS = 108,
       RUN_CONTEXTS = 112,
       PLACE_CONTEXTS = 124,
       WAKE_CONTEXT = 127,
};

static uint8_t significance_contexts[NEIGHBOURS + 1];
static float costs_bits[CHANCE_ONE >> COST_SHIFT];

typedef struct {
    const EscotBlock *block;
    int row, slice; /* strides */
    size_t size;
    uint16_t *states;
    int16_t *values; /* the encoder's coefficients, or the decoder's magnitudes so far */
    uint32_t awake;  /* a bit for each slice that has a significant sample */
    int top_plane, plane, offset, wider_offset, class_start;
    uint16_t chances[ESCOT_CONTEXTS];
    RangeCoder coder;
    uint16_t *next_symbol;
    float bits;
    int64_t removed;
} Walk;

static int walk_open(Walk *walk, const EscotBlock *block)
{
    walk->block = block;
    walk->row = block->width + RUN;
    walk->slice = walk->row * (block->height + 2);
    walk->size = (size_t)walk->slice * (size_t)(block->depth + 2);
    walk->states = malloc(2 * walk->size * sizeof(uint16_t));
    if (!walk->states) return -1;
    walk->values = (int16_t *)walk->states + walk->size;
    return 0;
}

static void walk_restart(Walk *walk, const uint16_t *priors, int first_pass)
{
    size_t start = (size_t)walk->block->orientation * 2 * ESCOT_CLASS_CONTEXTS;
    memset(walk->states, 0, 2 * walk->size * sizeof(uint16_t));
    memcpy(walk->chances + start, priors + start, 2 * ESCOT_CLASS_CONTEXTS * sizeof(uint16_t));
    walk->top_plane = ESCOT_PLANES - 1 - first_pass / 3;
    walk->awake = 0, walk->bits = 0, walk->removed = 0;
}

ALWAYS_INLINE int row_start(const Walk *walk, int z, int y)
{
    return (z + 1) * walk->slice + y * walk->row;
}

ALWAYS_INLINE uint64_t run_states(const Walk *walk, int at)
{
    uint64_t states;
    memcpy(&states, walk->states + at, sizeof states);
    return states;
}

ALWAYS_INLINE int decide(Walk *walk, int context, int bit, const int decoding)
{
    context += walk->class_start;
    uint16_t *chance = &walk->chances[context];
    if (decoding) return range_code_adaptive(&walk->coder, 0, chance, ADAPTATION_RATE, 1);
    *walk->next_symbol++ = (uint16_t)(2 * context + bit);
    walk->bits += costs_bits[(bit ? CHANCE_ONE - *chance : *chance) >> COST_SHIFT];
    range_adapt(chance, bit, ADAPTATION_RATE);
    return bit;
}

ALWAYS_INLINE int plane_bit(const Walk *walk, int at)
{
    return abs(walk->values[at]) >> walk->plane & 1;
}

ALWAYS_INLINE int squared_error(int magnitude, int plane, int offset)
{
    int error = (magnitude & ((1 << plane) - 1)) - offset;
    return error * error;
}

/* 0, 1 or 2 as the two neighbours `step` away are on the whole negative, neither or positive. */
ALWAYS_INLINE int leaning(const uint16_t *state, int step)
{
    static const int8_t signs[4] = {0, 1, 0, -1};
    int sum = signs[state[-step] / SIGNIFICANT & 3] + signs[state[step] / SIGNIFICANT & 3];
    return 1 + (sum > 0) - (sum < 0);
}

ALWAYS_INLINE void become_significant(Walk *walk, int at, int x, const int decoding)
{
    uint16_t *state = walk->states + at;
    int row = walk->row, slice = walk->slice;
    int context =
        SIGN_CONTEXTS + 9 * leaning(state, 1) + 3 * leaning(state, row) + leaning(state, slice);
    int negative = decide(walk, context, walk->values[at] < 0, decoding);
    if (decoding) {
        if (walk->coder.exhausted) return;
        walk->values[at] = (int16_t)((1 << walk->plane) + walk->offset);
    } else if (x < walk->block->counted) {
        int magnitude = abs(walk->values[at]);
        walk->removed +=
            magnitude * magnitude - squared_error(magnitude, walk->plane, walk->offset);
    }
    *state |= (uint16_t)(SIGNIFICANT | negative * NEGATIVE);
    state[-1] += ACROSS, state[1] += ACROSS, state[-row] += DOWN, state[row] += DOWN;
    state[-row - 1] += DIAGONAL, state[-row + 1] += DIAGONAL;
    state[row - 1] += DIAGONAL, state[row + 1] += DIAGONAL;
    state[-slice] += IN_TIME, state[slice] += IN_TIME;
}

ALWAYS_INLINE void test_sample(Walk *walk, int at, int x, const int decoding)
{
    int context = SIGNIFICANCE_CONTEXTS + significance_contexts[walk->states[at] & NEIGHBOURS];
    if (decide(walk, context, plane_bit(walk, at), decoding))
        become_significant(walk, at, x, decoding);
}

ALWAYS_INLINE void propagate_run(Walk *walk, int at, int x, int count, const int decoding)
{
    if (!(run_states(walk, at) & IN_EACH(NEIGHBOURS))) return;
    for (; count--; at++, x++) {
        int state = walk->states[at];
        if (state & SIGNIFICANT || !(state & NEIGHBOURS)) continue;
        walk->states[at] |= VISITED;
        test_sample(walk, at, x, decoding);
    }
}

ALWAYS_INLINE void refine_run(Walk *walk, int at, int x, int count, const int decoding)
{
    if (!(run_states(walk, at) & IN_EACH(SIGNIFICANT))) return;
    for (int plane = walk->plane; count--; at++, x++) {
        int state = walk->states[at], magnitude = abs(walk->values[at]),
            above = magnitude >> (plane + 1);
        if ((state & (SIGNIFICANT | VISITED)) != SIGNIFICANT) continue;
        int company = (state & 3) + (state / DOWN & 3) + (state / DIAGONAL & 7);
        int context = REFINEMENT_CONTEXTS + (above > 1 ? 3 : (company > 0) + (company > 3));
        int bit = decide(walk, context, magnitude >> plane & 1, decoding);
        if (decoding && !walk->coder.exhausted)
            walk->values[at] = (int16_t)(((2 * above + bit) << plane) + walk->offset);
        if (!decoding && x < walk->block->counted)
            walk->removed += squared_error(magnitude, plane + 1, walk->wider_offset) -
                             squared_error(magnitude, plane, walk->offset);
    }
}

ALWAYS_INLINE void clean_run(Walk *walk, int at, int x, int count, const int decoding)
{
    int first = 0;
    if (count == RUN && !run_states(walk, at)) {
        while (!decoding && first < RUN && !plane_bit(walk, at + first)) first++;
        /* The runs above and below show what lies two rows away. */
        int near = !!run_states(walk, at - walk->row) + !!run_states(walk, at + walk->row);
        int age = walk->top_plane - walk->plane;
        if (!decide(walk, RUN_CONTEXTS + 3 * (age < 3 ? age : 3) + near, first < RUN, decoding))
            return;
        int high = decide(walk, PLACE_CONTEXTS, first >> 1, decoding);
        first = 2 * high + decide(walk, PLACE_CONTEXTS + 1 + high, first & 1, decoding);
        become_significant(walk, at + first, x + first, decoding);
        first++;
    }
    for (int i = first; i < count; i++) {
        if (!(walk->states[at + i] & (SIGNIFICANT | VISITED)))
            test_sample(walk, at + i, x + i, decoding);
        walk->states[at + i] &= (uint16_t)~VISITED;
    }
}

ALWAYS_INLINE int wakes(Walk *walk, int z, const int decoding)
{
    int bits = 0;
    for (int at = row_start(walk, z, 0), end = at + walk->slice; !decoding && at < end; at++)
        bits |= abs(walk->values[at]);
    return decide(walk, WAKE_CONTEXT, bits >> walk->plane != 0, decoding);
}

ALWAYS_INLINE void walk_slice(Walk *walk, int z, const int kind, const int decoding)
{
    for (int y = 0, width = walk->block->width; y < walk->block->height; y++) {
        for (int x = 0, at = row_start(walk, z, y); x < width; x += RUN, at += RUN) {
            int count = width - x < RUN ? width - x : RUN;
            if (kind == 0) propagate_run(walk, at, x, count, decoding);
            if (kind == 1) refine_run(walk, at, x, count, decoding);
            if (kind == 2) clean_run(walk, at, x, count, decoding);
        }
    }
}

ALWAYS_INLINE void walk_pass(Walk *walk, int pass, const int decoding)
{
    const EscotBlock *block = walk->block;
    walk->plane = ESCOT_PLANES - 1 - pass / 3;
    walk->offset = reconstruction_offset(walk->plane);
    walk->wider_offset = reconstruction_offset(walk->plane + 1);
    for (int z = 0; z < block->depth && !(decoding && walk->coder.exhausted); z++) {
        walk->class_start =
            (2 * block->orientation + (z >= block->pictures)) * ESCOT_CLASS_CONTEXTS;
        if (pass % 3 == 2 && !(walk->awake >> z & 1) && wakes(walk, z, decoding))
            walk->awake |= 1u << z;
        if (!(walk->awake >> z & 1)) continue;
        if (pass % 3 == 0) walk_slice(walk, z, 0, decoding);
        if (pass % 3 == 1) walk_slice(walk, z, 1, decoding);
        if (pass % 3 == 2) walk_slice(walk, z, 2, decoding);
    }
}

#endif
