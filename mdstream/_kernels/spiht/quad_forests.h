/* The memory of a walk over quads, and the ways between it and a frame's coefficients. */
#ifndef MDSTREAM_QUAD_FORESTS_H
#define MDSTREAM_QUAD_FORESTS_H

#include "quad_walk.h"

typedef struct {
    QuadWalk *walk;
    Forest *first, *end; /* by frame, then component */
} Forests;

size_t forests_bytes(const SpihtJob *job);

/* In the job's memory, with every tree closed. */
Forests plant_forests(const SpihtJob *job, int decoding);

/* Gives the encoder the values and the peaks of trees that it has opened. */
void unpack_trees(QuadWalk *walk, const Forest *forest, const uint32_t *trees, size_t count);

/* Writes what the decoder found into the job's components. */
void scatter_forests(Forests forests);

#endif
