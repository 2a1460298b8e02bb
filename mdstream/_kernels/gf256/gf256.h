#ifndef MDSTREAM_GF256_H
#define MDSTREAM_GF256_H

#include <stddef.h>
#include <stdint.h>

#include "common/cpu.h"

#define FIELD 256

/* Row i of `rows` holds, in each of `width` byte positions, the value at x = i of a polynomial of
 * degree below `known_count`. Computes the `wanted` rows from the `known` ones. No row number may
 * appear twice in the two lists together. */
void gf256_interpolate(uint8_t *rows, ptrdiff_t stride, size_t width, const uint8_t *known,
                       int known_count, const uint8_t *wanted, int wanted_count);

extern uint8_t product[FIELD][FIELD];
extern uint8_t high_product[FIELD][16]; /* high_product[a][b] = a * (b << 4) */

typedef struct {
    /* Each wanted row becomes a sum of the known ones, by its `known_count` weights. */
    void (*combine)(uint8_t *rows, ptrdiff_t stride, size_t width, const uint8_t *known,
                    int known_count, const uint8_t *wanted, int wanted_count,
                    const uint8_t *weights);
} Gf256Kernels;

DECLARE_KERNELS(Gf256Kernels, gf256)

#endif
