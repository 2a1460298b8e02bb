/* SPIHT over the trees of one description. Version 1 of the format decides on one coefficient at a
 * time, as spiht.c explains, and version 2 on four, as quads.c does. */
#ifndef MDSTREAM_SPIHT_H
#define MDSTREAM_SPIHT_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "survey.h"

#define SPIHT_MAX_LEVELS SURVEY_MAX_LEVELS
#define SPIHT_MAX_FRAMES 32
#define SPIHT_MAX_COMPONENTS 6
#define SPIHT_MAX_POINTS 512
#define SPIHT_FRAME_KINDS 4
#define PLANE_CLASSES 4
#define GO_ON_CHANCE (32768 - 256)
#define SPIHT_NOTHING 16 /* the plane reached, when not even the first was */

/* One colour plane through a GOF, or its added redundancy, which has no levels. */
typedef struct {
    int16_t *values; /* decoder: [frames][height][width], each frame in Mallat order */
    int height, width, levels;
    int is_chroma;
    const int32_t *roots; /* this description's places in the root subband, row by row */
    int root_count;
    const PackedTree *packed; /* encoder: [frames][places], from the survey */
    uint16_t *const *runs;    /* encoder: for each frame */
} SpihtComponent;

/* Frames come in coding order, so `parent` and `like` are earlier frames, or -1. */
typedef struct {
    int32_t parent; /* in the temporal tree */
    int32_t like;   /* the frame whose trees say most about this one's */
    int32_t kind;   /* 0 for a picture, then ever finer temporal detail */
} SpihtFrame;

typedef struct {
    SpihtComponent components[SPIHT_MAX_COMPONENTS];
    int component_count;
    const SpihtFrame *frames;
    int frame_count;
    int lowest_plane;         /* where both directions end, with nothing to say so in the string */
    int16_t *weights;         /* the priors. Only spiht.c adapts them in place */
    uint8_t *data, *tolerant; /* `tolerant` is null unless signs and refinements go apart */
    size_t data_size, tolerant_size; /* the encoder takes capacities and leaves lengths */
    char *memory;   /* memory_bytes() of it, holding anything. Most is never touched. */
    float *tallies; /* to train the quads' priors: each weight's sum of errors, and of variances */
} SpihtJob;

typedef struct {
    int64_t data_bytes, tolerant_bytes, error_removed, plane;
} SpihtPoint;

typedef struct {
    size_t weight_count;
    size_t (*memory_bytes)(const SpihtJob *job);
    /* Codes until `last_plane` is done and `least_bytes` are out, or until `most_bytes` are.
     * Returns the number of points. */
    int (*encode)(SpihtJob *job, int last_plane, size_t least_bytes, size_t most_bytes,
                  SpihtPoint *points);
    /* Writes the significant coefficients into zeroed components. Returns the lowest plane that
     * was decoded whole. */
    int (*decode)(SpihtJob *job);
} SpihtCoder;

extern const SpihtCoder spiht_by_ones, spiht_by_quads;

ALWAYS_INLINE size_t frame_size(const SpihtComponent *component)
{
    return (size_t)component->height * component->width;
}

ALWAYS_INLINE uint64_t four_at(const uint16_t *values)
{
    uint64_t four;
    memcpy(&four, values, sizeof four);
    return four;
}

ALWAYS_INLINE int plane_class(int plane) { return plane <= 2 ? 0 : plane <= 4 ? plane - 2 : 3; }

/* How much the squared error falls when an estimate that was `error` short rises by `change`. */
ALWAYS_INLINE int improvement(int error, int change) { return change * (2 * error - change); }

/* Writes or reads bit `at` of the tolerant string. */
ALWAYS_INLINE int tolerant_bit(uint8_t *string, size_t at, int bit, const int decoding)
{
    if (decoding) return string[at / 8] >> (7 - at % 8) & 1;
    string[at / 8] = (uint8_t)((at % 8 ? string[at / 8] : 0) | bit << (7 - at % 8));
    return bit;
}

#endif
