/* What the walk of quads.c shares with its inner loops. */
#ifndef MDSTREAM_QUAD_WALK_H
#define MDSTREAM_QUAD_WALK_H

#include "quad_model.h"
#include "wide_coder.h"

#define CHUNK 64 /* the most entries of a list that one call of a loop takes */

/* Quads go by their place in the walk's arrays. */
typedef struct {
    uint32_t *quads;
    size_t count;
} QuadList;

/* One description's trees in one component of one frame. */
typedef struct {
    const SpihtComponent *component;
    int frame, kind, colour, levels;
    int tree_shift; /* a tree has 2^tree_shift quads */
    size_t first, first_tree;
    /* To the same quad in other frames, and the same tree in the component before. */
    ptrdiff_t to_like, to_like_tree, to_parent_tree, to_guide_tree;
    int is_started;
    QuadList closed;                           /* trees, counted from 0, with nothing found */
    QuadList waiting[TESTS][SPIHT_MAX_LEVELS]; /* the LIP and the LIS, from the coarsest level */
    /* The LSP. A member is four times its quad, plus its place in that. Its value is twice the
     * magnitude, plus 1 if negative, or what the decoder knows of that. */
    uint32_t *members;
    uint16_t *values;
    size_t found_count, earlier_count, refined_count; /* up to this plane, and to those before */
    PackedTree *packed;                               /* encoder */
    unsigned peak;                                    /* encoder */
} Forest;

typedef struct {
    WideCoder coder;
    uint8_t *first, *end; /* of a copy of the string, which has room around it */
    const SpihtJob *job;
    int plane, stopped;
    size_t tolerant_bits;
    int64_t error_removed;
    /* For each quad. Signs have two bits for each member too: 1 is positive, and 2 negative. */
    uint8_t (*ages)[TESTS], *signs;
    uint16_t (*values)[4], *peaks; /* encoder. A peak is the OR of a quad and all below it */
    uint8_t *activities;           /* for each tree */
    DetailChances details;
    _Alignas(32) QuadModel model;
} QuadWalk;

/* A piece of one list, at one level. */
typedef struct {
    Forest *forest;
    int level, is_new;
    const uint32_t *entries;
    size_t count;
} Chunk;

/* Each tests a chunk, and puts what is still to be found back in the forest's list. Those with
 * `opened` give the quads that they open, and return how many. */
struct QuadLoops {
    void (*test_sizes)(QuadWalk *walk, const Chunk *chunk);
    size_t (*test_sets)(QuadWalk *walk, const Chunk *chunk, uint32_t *opened);
    size_t (*test_trees)(QuadWalk *walk, const Chunk *chunk, uint32_t *opened);
    void (*refine)(QuadWalk *walk, const Forest *forest, int is_first, uint16_t *values,
                   size_t count);
    int (*test_start)(QuadWalk *walk, const Forest *forest);
    void (*grow_older)(uint8_t *ages, size_t count);
};

extern const QuadLoops quad_training_loops;

#endif
