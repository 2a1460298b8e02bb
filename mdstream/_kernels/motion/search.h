/* Chooses a frame's blocks, modes and vectors by rate and distortion. */
#ifndef MDSTREAM_MOTION_SEARCH_H
#define MDSTREAM_MOTION_SEARCH_H

#include "pyramid.h"

typedef struct {
    int bit_cost;    /* what a bit is worth, in 16ths of a unit of mismatch */
    int least_span;  /* of a block, in cells */
    int good_enough; /* a block stops at this mismatch for each cell, in 16ths of a bit's cost */
    int is_thorough; /* whether it matches more rows, tries every split, and refines pairs more */
    int may_skip_prediction;
    int sides;       /* a bit for each reference that may be used */
    int extra_turns; /* of a pair's vectors, to suit each other; with any, all modes are tried */
} SearchSettings;

/* What a vector's departure from the expected value costs, in quarters of a bit. */
extern uint8_t difference_bits[4 * MAX_VECTOR + 5];
#define DIFFERENCE_BITS (difference_bits + 2 * MAX_VECTOR + 2)

/* `coarse` holds pyramid_search()'s vectors for each reference. Searches the superblocks that start
 * in a range of rows of cells, which need no others, and returns their total cost. */
typedef int64_t SearchRows(const Field *field, const Pyramid *picture, const Pyramid references[2],
                           const Vector *const coarse[2], SearchSettings settings, int first_row,
                           int end_row);

#endif
