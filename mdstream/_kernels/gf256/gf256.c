/* Polynomial interpolation over GF(256), modulo x^8 + x^4 + x^3 + x^2 + 1.
 *
 * Lagrange's formula in barycentric form gives each wanted row as a weighted sum of the known
 * ones, in O(k^2) steps and with no matrix to invert. Subtraction in this field is XOR.
 */
#include "gf256.h"

enum { ORDER = 255, MODULUS = 0x11D };

static uint8_t logarithm[FIELD], power[ORDER];
uint8_t product[FIELD][FIELD], high_product[FIELD][16];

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
    gf256_kernels()->combine(rows, stride, width, known, known_count, wanted, wanted_count,
                             weights);
}
