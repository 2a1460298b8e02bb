/* The finest level of a picture's forward transform in 16-bit integers, at twice the speed of
 * floats. Its rounding errors come to about a thirtieth of a sample value. */
#ifndef MDSTREAM_PICTURE_LEVEL_H
#define MDSTREAM_PICTURE_LEVEL_H

#include <stdint.h>

#define PICTURE_LEVEL_BITS 5
#define PICTURE_LEVEL_MAX_WIDTH 4096
#define PICTURE_LEVEL_MAX_GAIN 16.0f
/* What the low band's values are to be multiplied by. */
#define PICTURE_LEVEL_LOW_GAIN (1.321590274f / (1 << PICTURE_LEVEL_BITS))

/* Both sides are even, and the width at least 32. Writes the details into `target`, and the low
 * band to `low`. */
void picture_level(const uint8_t *samples, const int16_t *prediction, int16_t *low, int16_t *target,
                   int height, int width, float gain);

#endif
