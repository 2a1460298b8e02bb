/* Overlapped-block motion compensation.
 *
 * Predictions are int16, centred on 128, with SAMPLE_BITS fractional bits.
 */
#ifndef MDSTREAM_COMPENSATE_H
#define MDSTREAM_COMPENSATE_H

#include "field.h"

#define SAMPLE_BITS 6
#define BLEND_STRIP 8
#define OVERLAP 4 /* luma samples on each side of an edge */
#define MAX_SIDE (MAX_SPAN * CELL + 2 * OVERLAP)

typedef struct {
    const uint8_t *samples;
    ptrdiff_t stride;
    int x, y; /* the fractions of its vector */
} Source;

/* Its width is whole strips, and its height even. */
typedef struct {
    Source sources[2];
    int source_count, height, width;
    const int16_t *across, (*down)[BLEND_STRIP];
    int16_t *target;
    ptrdiff_t stride;
} OverlappedBlock;

/* The rows from `top` to `end` are predicted, from references that hold only those from `top` to
 * `fence`. All three are multiples of 8. */
typedef struct {
    int top, end, fence;
} Strip;

/* The planes are the field's size, or half of it each way for chroma. */
void compensate(const Field *field, const uint8_t *const references[2], int is_chroma, Strip strip,
                int16_t *prediction);

#endif
