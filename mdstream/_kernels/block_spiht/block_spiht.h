/* SPIHT with its four kinds of bit kept apart, for Slepian-Wolf coding. block_spiht.c explains. */
#ifndef MDSTREAM_BLOCK_SPIHT_H
#define MDSTREAM_BLOCK_SPIHT_H

#include <stddef.h>
#include <stdint.h>

enum { SIGNIFICANCE, DETAIL }; /* SP; and SR followed by SS */

typedef struct BlockWalk BlockWalk;

/* Trees lie one after another, each with `levels[tree]` levels (1 to 4): the root, then the
 * children of node i at 4i to 4i + 3. `values` is the encoder's, and null for a decoder. `low` and
 * `high` are kept at the bounds that each significant node is known to lie between. Null if out of
 * memory. */
BlockWalk *block_walk_new(const uint8_t *levels, int tree_count, const int16_t *values, float *low,
                          float *high);
void block_walk_free(BlockWalk *walk);

/* Starts a plane with its tree bits (SD). An encoder returns their length; a decoder returns
 * whether the bytes held them all. */
size_t block_walk_sets(BlockWalk *walk, int plane, uint8_t *bytes, size_t size);

/* The plane's SIGNIFICANCE bits come next, and once they are applied, its DETAIL bits. */
int block_walk_count(const BlockWalk *walk, int kind);
void block_walk_bits(const BlockWalk *walk, int kind, uint8_t *bits);
void block_walk_apply(BlockWalk *walk, int kind, const uint8_t *bits);

/* Each bit's chance of being 1, if a node is its `guess` plus `spread` times Student's t with two
 * degrees of freedom. */
void block_walk_chances(const BlockWalk *walk, int kind, const float *guess, const float *spread,
                        float *chances);

/* Bounds every node that is not yet significant, too. */
void block_walk_bound(const BlockWalk *walk);

#endif
