/* Overlapped-block motion compensation, and the change of light in a fade.
 *
 * Predictions are int16, centred on 128, with SAMPLE_BITS fractional bits.
 */
#ifndef MDSTREAM_COMPENSATE_H
#define MDSTREAM_COMPENSATE_H

#include "motion_field.h"

#define SAMPLE_BITS 6

/* The planes are the field's size, or half of it each way for chroma. */
void compensate(const Field *field, const uint8_t *const references[2], int is_chroma,
                int16_t *prediction);

void relight(const uint8_t *samples, uint8_t *relit, size_t count, float gain, float offset);

#endif
