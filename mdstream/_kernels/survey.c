#include "survey.h"

#include <string.h>

#include "cpu.h"

ALWAYS_INLINE void add_row(uint16_t *restrict peaks, float *restrict energies, const int16_t *row,
                           int count)
{
    for (int x = 0; x < count; x++) {
        peaks[x] |= (uint16_t)(row[x] < 0 ? -row[x] : row[x]);
        energies[x] += (float)row[x] * (float)row[x];
    }
}

/* A row of trees is summed down each subband's columns, and the sums are folded in two between
 * levels, so every loop runs along a whole row. */
ALWAYS_INLINE void survey_trees_body(const int16_t *values, int height, int width, int levels,
                                     uint16_t *peaks, float *energies)
{
    uint16_t peak[2][SURVEY_MAX_WIDTH];
    float energy[2][SURVEY_MAX_WIDTH];
    int columns = width >> levels;
    for (int root = 0; root < height >> levels; root++) {
        int turn = 0, first = levels ? width / 2 : width;
        memset(peak[0], 0, first * sizeof(uint16_t));
        memset(energy[0], 0, first * sizeof(float));
        for (int level = 1; level <= levels; level++) {
            int side = 1 << (levels - level), across = width >> level;
            for (int y = root * side; y < (root + 1) * side; y++) {
                const int16_t *top = values + (size_t)y * width;
                const int16_t *bottom = top + (size_t)(height >> level) * width;
                add_row(peak[turn], energy[turn], top + across, across);
                add_row(peak[turn], energy[turn], bottom, across);
                add_row(peak[turn], energy[turn], bottom + across, across);
            }
            if (level == levels) break;
            for (int x = 0; x < across / 2; x++) {
                peak[!turn][x] = peak[turn][2 * x] | peak[turn][2 * x + 1];
                energy[!turn][x] = energy[turn][2 * x] + energy[turn][2 * x + 1];
            }
            turn = !turn;
        }
        add_row(peak[turn], energy[turn], values + (size_t)root * width, columns);
        memcpy(peaks + (size_t)root * columns, peak[turn], columns * sizeof(uint16_t));
        memcpy(energies + (size_t)root * columns, energy[turn], columns * sizeof(float));
    }
}

CPU_DISPATCH(survey_trees,
             (const int16_t *values, int height, int width, int levels, uint16_t *peaks, float *energies),
             (values, height, width, levels, peaks, energies))
