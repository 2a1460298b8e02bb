/* How far a block is from the rounded mean of 1, 2 or 4 others. All share one stride; the width
 * is 8 or a multiple of 16, and the height a multiple of 8. */
#ifndef MDSTREAM_BLOCK_MATCH_H
#define MDSTREAM_BLOCK_MATCH_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    const uint8_t *samples;
    ptrdiff_t stride;
    int height, width;
} MatchBlock;

typedef int (*Matcher)(const MatchBlock *block, const uint8_t *const *others);

typedef struct {
    Matcher absolute[3]; /* the sum of absolute differences, by log2 of the number of others */
    Matcher hadamard[3]; /* half that of their 4x4 Hadamard transforms, which is nearer to bits */
} Matchers;

const Matchers *choose_matchers(void);

#endif
