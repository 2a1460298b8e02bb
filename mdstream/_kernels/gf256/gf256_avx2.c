#include <immintrin.h>
#include <string.h>

#include "gf256.h"

#define STRIP 32

static inline __m256i look_up(const uint8_t *table, __m256i nibbles)
{
    __m128i entries = _mm_loadu_si128((const __m128i *)table);
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(entries), nibbles);
}

/* Works in strips, so that the known rows are split into nibbles once and stay in cache. */
static void combine(uint8_t *rows, ptrdiff_t stride, size_t width, const uint8_t *known,
                    int known_count, const uint8_t *wanted, int wanted_count,
                    const uint8_t *weights)
{
    const __m256i nibble = _mm256_set1_epi8(15);
    __m256i low[FIELD], high[FIELD];
    for (size_t x = 0; x < width; x += STRIP) {
        size_t bytes = width - x < STRIP ? width - x : STRIP;
        for (int i = 0; i < known_count; i++) {
            __m256i in = _mm256_setzero_si256();
            if (bytes == STRIP)
                in = _mm256_loadu_si256((const __m256i *)(rows + known[i] * stride + x));
            else
                memcpy(&in, rows + known[i] * stride + x, bytes);
            low[i] = _mm256_and_si256(in, nibble);
            high[i] = _mm256_and_si256(_mm256_srli_epi16(in, 4), nibble);
        }
        const uint8_t *weight = weights;
        for (int r = 0; r < wanted_count; r++) {
            __m256i sum = _mm256_setzero_si256();
            for (int i = 0; i < known_count; i++, weight++) {
                sum = _mm256_xor_si256(sum, look_up(product[*weight], low[i]));
                sum = _mm256_xor_si256(sum, look_up(high_product[*weight], high[i]));
            }
            memcpy(rows + wanted[r] * stride + x, &sum, bytes);
        }
    }
}

void gf256_fill_avx2(Gf256Kernels *table) { table->combine = combine; }
