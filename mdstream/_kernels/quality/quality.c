/* SSIM is that of Wang, Bovik, Sheikh and Simoncelli, "Image Quality Assessment: From Error
 * Visibility to Structural Similarity", with flat windows. A window is 2x2 cells of 4x4 samples,
 * so each sample is read once. The loops are shaped for the compiler to vectorise. */
#include "quality.h"

#include <math.h>
#include <stdlib.h>

enum { SUM_A, SUM_B, SUM_SQUARES, SUM_PRODUCTS, SUM_KINDS };
enum { CELL = 4, WINDOW_SAMPLES = 64, RUN_WITHOUT_OVERFLOW = 32768 };

uint64_t quality_squared_error(const uint8_t *a, const uint8_t *b, size_t count)
{
    uint64_t total = 0;
    for (size_t start = 0; start < count; start += RUN_WITHOUT_OVERFLOW) {
        size_t end = count - start < RUN_WITHOUT_OVERFLOW ? count : start + RUN_WITHOUT_OVERFLOW;
        int32_t run = 0;
        for (size_t i = start; i < end; i++) {
            int16_t difference = (int16_t)(a[i] - b[i]);
            run += difference * difference;
        }
        total += (uint64_t)run;
    }
    return total;
}

/* Each kind of sum down the four rows of a strip, for each column. */
static void sum_columns(const uint8_t *restrict a, const uint8_t *restrict b, size_t stride,
                        size_t width, int32_t *restrict sum_a, int32_t *restrict sum_b,
                        int32_t *restrict sum_squares, int32_t *restrict sum_products)
{
    for (size_t x = 0; x < width; x++) {
        int32_t total_a = 0, total_b = 0, squares = 0, products = 0;
        for (size_t y = 0; y < CELL; y++) {
            uint16_t p = a[y * stride + x], q = b[y * stride + x];
            total_a += p;
            total_b += q;
            squares += (uint16_t)(p * p) + (uint16_t)(q * q);
            products += (uint16_t)(p * q);
        }
        sum_a[x] = total_a;
        sum_b[x] = total_b;
        sum_squares[x] = squares;
        sum_products[x] = products;
    }
}

static double window_ssim(const int32_t *above, const int32_t *below, size_t cells)
{
    const double n = WINDOW_SAMPLES;
    const double c1 = (0.01 * 255) * (0.01 * 255) * n * n;
    const double c2 = (0.03 * 255) * (0.03 * 255) * n * (n - 1);
    double sums[SUM_KINDS];
    for (size_t kind = 0; kind < SUM_KINDS; kind++) {
        size_t at = kind * cells;
        sums[kind] = above[at] + above[at + 1] + below[at] + below[at + 1];
    }
    double cross = sums[SUM_A] * sums[SUM_B];
    double power = sums[SUM_A] * sums[SUM_A] + sums[SUM_B] * sums[SUM_B];
    double covariance = n * sums[SUM_PRODUCTS] - cross;
    double variances = n * sums[SUM_SQUARES] - power;
    return (2 * cross + c1) * (2 * covariance + c2) / ((power + c1) * (variances + c2));
}

double quality_ssim(const uint8_t *a, const uint8_t *b, size_t rows, size_t columns)
{
    size_t cells = columns / CELL, strips = rows / CELL, width = cells * CELL;
    int32_t *by_column = malloc(SUM_KINDS * (width + 2 * cells) * sizeof *by_column);
    if (!by_column) return NAN;
    int32_t *above = by_column + SUM_KINDS * width, *below = above + SUM_KINDS * cells;

    double total = 0;
    for (size_t strip = 0; strip < strips; strip++) {
        size_t start = strip * CELL * columns;
        sum_columns(a + start, b + start, columns, width, by_column + SUM_A * width,
                    by_column + SUM_B * width, by_column + SUM_SQUARES * width,
                    by_column + SUM_PRODUCTS * width);
        for (size_t i = 0; i < SUM_KINDS * cells; i++) {
            const int32_t *cell = by_column + CELL * i;
            below[i] = cell[0] + cell[1] + cell[2] + cell[3];
        }
        for (size_t x = 0; strip > 0 && x + 1 < cells; x++)
            total += window_ssim(above + x, below + x, cells);
        int32_t *spent = above;
        above = below;
        below = spent;
    }
    free(by_column);
    return total / (double)((strips - 1) * (cells - 1));
}
