/* The motion of one description's superblocks, through a GOF, to and from bytes. */
#ifndef MDSTREAM_MOTION_CODE_H
#define MDSTREAM_MOTION_CODE_H

#include "field.h"

int motion_chance_count(void);

/* `chances` holds the priors, and is adapted in place. Superblocks are numbered row by row.
 * Returns the length, which is `capacity` if the motion did not fit. */
size_t motion_encode(const Field *fields, int field_count, const int32_t *superblocks, int count,
                     uint16_t *chances, uint8_t *bytes, size_t capacity);

/* Takes any prefix. Superblocks that it does not cover are left as MODE_LOST. */
void motion_decode(const Field *fields, int field_count, const int32_t *superblocks, int count,
                   uint16_t *chances, const uint8_t *bytes, size_t size);

/* Guesses every lost cell from the nearest known ones. The hint must be whole already. */
void motion_conceal(const Field *field);

#endif
