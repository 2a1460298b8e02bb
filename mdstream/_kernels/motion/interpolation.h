/* The filters that move a picture by a fraction of a sample. */
#ifndef MDSTREAM_INTERPOLATION_H
#define MDSTREAM_INTERPOLATION_H

#include "compensate.h"

#define STRIP_ROWS (MAX_SIDE + 8) /* from one strip of filtered rows to the next */
#define CENTRE (128 << SAMPLE_BITS)

typedef int16_t Row __attribute__((vector_size(2 * BLEND_STRIP)));
typedef int16_t LooseRow __attribute__((vector_size(2 * BLEND_STRIP), aligned(2), may_alias));

/* Interpolation by the discrete cosine transform, in 64ths, at quarters and at eighths. */
static const int8_t LUMA_FILTERS[4][8] = {{0, 0, 0, 64, 0, 0, 0, 0},
                                          {-1, 4, -10, 58, 17, -5, 1, 0},
                                          {-1, 4, -11, 40, 40, -11, 4, -1},
                                          {0, 1, -5, 17, 58, -10, 4, -1}};
static const int8_t CHROMA_FILTERS[8][4] = {{0, 64, 0, 0},    {-2, 58, 10, -2}, {-4, 54, 16, -2},
                                            {-6, 46, 28, -4}, {-4, 36, 36, -4}, {-4, 28, 46, -6},
                                            {-2, 16, 54, -4}, {-2, 10, 58, -2}};

#endif
