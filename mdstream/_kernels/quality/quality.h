/* How far one 8-bit plane is from another. Planes are contiguous and of one size. */
#ifndef MDSTREAM_QUALITY_H
#define MDSTREAM_QUALITY_H

#include <stddef.h>
#include <stdint.h>

uint64_t quality_squared_error(const uint8_t *a, const uint8_t *b, size_t count);

/* Mean SSIM over 8x8 windows that lie 4 apart. Both sides must be at least 8.
 * Returns NAN when out of memory. */
double quality_ssim(const uint8_t *a, const uint8_t *b, size_t rows, size_t columns);

#endif
