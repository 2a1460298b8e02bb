#ifndef MDSTREAM_GAIN_H
#define MDSTREAM_GAIN_H

#include "quantise.h"

#define ONE 64 /* the last threshold, in the units of a level */
#define MAX_LEVEL (3 * ONE)

/* A gain of at most 1, as `mantissa` / 2^(16 + `shift`). */
typedef struct {
    uint16_t mantissa;
    int shift, level_down, level_up;
} Gain;

#endif
