/* Polynomial interpolation over GF(256), modulo x^8 + x^4 + x^3 + x^2 + 1.
 *
 * Lagrange's formula in barycentric form gives each wanted row as a weighted sum of the known
 * ones, in O(k^2) steps and with no matrix to invert. Subtraction in this field is XOR.
 */
#include "gf256.h"

#include <string.h>

#include "cpu.h"

#if CPU_X86
#include <immintrin.h>
#endif

enum { FIELD = 256, ORDER = 255, MODULUS = 0x11D, STRIP = 32 };

static uint8_t logarithm[FIELD], power[ORDER];
static uint8_t product[FIELD][FIELD];
static uint8_t high_product[FIELD][16]; /* high_product[a][b] = a * (b << 4) */

__attribute__((constructor)) static void build_tables(void)
{
    for (int exponent = 0, x = 1; exponent < ORDER; exponent++) {
        power[exponent] = (uint8_t)x;
        logarithm[x] = (uint8_t)exponent;
        x = x & 0x80 ? (x << 1) ^ MODULUS : x << 1;
    }
    for (int a = 1; a < FIELD; a++) {
        for (int b = 1; b < FIELD; b++)
            product[a][b] = power[(logarithm[a] + logarithm[b]) % ORDER];
        for (int b = 0; b < 16; b++) high_product[a][b] = product[a][b << 4];
    }
}

/* The logarithm of the product of (x - p) over the points p other than x: logarithm[0] is 0. */
static int log_distances(int x, const uint8_t *points, int count)
{
    int sum = 0;
    for (int i = 0; i < count; i++) sum += logarithm[x ^ points[i]];
    return sum % ORDER;
}

static void combine_portable(uint8_t *rows, ptrdiff_t stride, size_t width, const uint8_t *known,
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

#if CPU_X86
TARGET_AVX2 static inline __m256i look_up(const uint8_t *table, __m256i nibbles)
{
    __m128i entries = _mm_loadu_si128((const __m128i *)table);
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(entries), nibbles);
}

/* Works in strips, so that the known rows are split into nibbles once and stay in cache. */
TARGET_AVX2 static void combine_avx2(uint8_t *rows, ptrdiff_t stride, size_t width,
                                     const uint8_t *known, int known_count, const uint8_t *wanted,
                                     int wanted_count, const uint8_t *weights)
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
#endif

void gf256_interpolate(uint8_t *rows, ptrdiff_t stride, size_t width, const uint8_t *known,
                       int known_count, const uint8_t *wanted, int wanted_count)
{
    int divisors[FIELD];
    uint8_t weights[FIELD * FIELD / 4]; /* The two counts sum to FIELD at most. */
    for (int i = 0; i < known_count; i++) divisors[i] = log_distances(known[i], known, known_count);
    for (int r = 0; r < wanted_count; r++) {
        int all = log_distances(wanted[r], known, known_count) + 2 * ORDER;
        for (int i = 0; i < known_count; i++)
            weights[r * known_count + i] =
                power[(all - divisors[i] - logarithm[wanted[r] ^ known[i]]) % ORDER];
    }
#if CPU_X86
    if (cpu_has_avx2()) {
        combine_avx2(rows, stride, width, known, known_count, wanted, wanted_count, weights);
        return;
    }
#endif
    combine_portable(rows, stride, width, known, known_count, wanted, wanted_count, weights);
}
