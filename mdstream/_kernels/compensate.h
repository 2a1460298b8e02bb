/* Overlapped-block motion compensation, and the lifting step that it serves.
 *
 * Predictions and temporal bands are int16, centred on 128, with SAMPLE_BITS fractional bits.
 */
#ifndef MDSTREAM_COMPENSATE_H
#define MDSTREAM_COMPENSATE_H

#include "motion_field.h"

#define SAMPLE_BITS 6

/* The planes are the field's size, or half of it each way for chroma. */
void compensate(const Field *field, const uint8_t *const references[2], int is_chroma,
                int16_t *prediction);

/* A null prediction is mid-gray. */
void subtract_prediction(const uint8_t *samples, const int16_t *prediction, int16_t *band, size_t count);
void add_prediction(const int16_t *band, const int16_t *prediction, uint8_t *samples, size_t count);

#endif
