/* How far a block is from a rounded mean of others. The width is 8 or a multiple of 16, and the
 * height a multiple of 8. */
#ifndef MDSTREAM_BLOCK_MATCH_H
#define MDSTREAM_BLOCK_MATCH_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    const uint8_t *samples;
    ptrdiff_t stride, others_stride;
    int height, width;
} MatchBlock;

typedef int (*Matcher)(const MatchBlock *block, const uint8_t *const *others);

typedef struct {
    Matcher absolute; /* the sum of absolute differences from the mean of two */
    void (*absolute_four)(const MatchBlock *block, const uint8_t *const *pairs, int *sums);
    /* Half that sum for the 4x4 Hadamard transforms, which is nearer to bits: of two, and of four.
     */
    Matcher hadamard[2];
    /* Twice the block less the mean of two, in rows of its width: what their partner should be. */
    void (*complement)(const MatchBlock *block, const uint8_t *const *others, uint8_t *wanted);
} Matchers;

const Matchers *choose_matchers(void);

#endif
