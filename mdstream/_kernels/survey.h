/* A summary of each tree of a frame, so that a coder need not read the trees that it leaves out. */
#ifndef MDSTREAM_SURVEY_H
#define MDSTREAM_SURVEY_H

#include <stdint.h>

#define SURVEY_MAX_WIDTH 4096

/* For each root: the OR of its tree's magnitudes, and the sum of their squares. Both sides are
 * multiples of 2^levels. */
void survey_trees(const int16_t *values, int height, int width, int levels, uint16_t *peaks,
                  float *energies);

#endif
