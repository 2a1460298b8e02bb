#include <string.h>

#include "gf256.h"

static void combine(uint8_t *rows, ptrdiff_t stride, size_t width, const uint8_t *known,
                    int known_count, const uint8_t *wanted, int wanted_count,
                    const uint8_t *weights)
{
    for (int r = 0; r < wanted_count; r++) {
        uint8_t *out = rows + wanted[r] * stride;
        memset(out, 0, width);
        for (int i = 0; i < known_count; i++) {
            const uint8_t *times = product[*weights++], *in = rows + known[i] * stride;
            for (size_t x = 0; x < width; x++) out[x] ^= times[in[x]];
        }
    }
}

DEFINE_KERNELS(Gf256Kernels, gf256)

void gf256_fill_portable(Gf256Kernels *table) { table->combine = combine; }
