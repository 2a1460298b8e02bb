/* The 9/7 wavelet by lifting, with whole-sample symmetric extension, in space and in time. */
#ifndef MDSTREAM_WAVELET_H
#define MDSTREAM_WAVELET_H

#include <stddef.h>
#include <stdint.h>

#include "common/cpu.h"

#define WAVELET_MAX_FRAMES 32
#define PICTURE_LEVEL_BITS 5 /* of a fraction, in the transforms that are in integers */
#define SAMPLE_BIAS (257 << (PICTURE_LEVEL_BITS - 1)) /* mid-gray, and a half to round by */
#define DERINGING_MAX_STRENGTH 21                     /* six pulls fit in a byte */

/* Where whole-sample symmetric extension finds an index that lies past an end. */
static inline int mirror(int index, int length)
{
    return index < 0 ? -index : index >= length ? 2 * length - 2 - index : index;
}

enum { IMAGE_INT16, IMAGE_FLOAT, IMAGE_PICTURE };

/* Rows of samples. A store to integers rounds and saturates. A picture is bytes, which stand for
 * their difference from `prediction` (see motion/compensate.h), or from mid-gray if that is null.
 * It can be the source of a forward transform, or the target of an inverse one. */
typedef struct {
    void *data;
    ptrdiff_t stride; /* in samples */
    int kind;
    const int16_t *prediction;
} Image;

size_t wavelet_scratch_floats(int height, int width);

static inline size_t reconstruction_scratch_values(int height, int width)
{
    return 6 * ((size_t)width + 34) + (size_t)height * width * 5 / 16 + 64;
}

/* Coefficients lie in Mallat order, low halves (rounded up) first. Every side that is split must
 * be at least 2, `source` and `target` must not overlap, and the output is multiplied by `gain`.
 * `scratch` holds wavelet_scratch_floats() floats. */
typedef void SpatialTransform(Image source, Image target, int height, int width, int levels,
                              float gain, float *scratch);

typedef struct {
    SpatialTransform *forward, *inverse;
    /* The inverse in integers, to a picture whose sides are multiples of 2^levels. `finest_gain` is
     * in 2^-18ths. `scratch` holds reconstruction_scratch_values(). */
    void (*reconstruct)(const int16_t *values, Image picture, int height, int width, int levels,
                        int32_t finest_gain, int16_t *scratch);
    /* In place, on the rows from `top` to `end`, as if there were no others. It leaves alone the
     * trees where `values` add no fine detail, so a still picture is not smoothed over and over. */
    void (*dering)(uint8_t *picture, const int16_t *values, int height, int width, int levels,
                   int top, int end, int strength);
    /* Across `count` planes of `size` values, in place, with a gain for each band. */
    void (*temporal_forward)(int16_t *bands, int count, size_t size, int levels,
                             const float *band_gains);
    /* To frames, which are centred on 128. */
    void (*temporal_inverse)(const int16_t *bands, uint8_t *const *frames, int count, size_t size,
                             int levels, float gain);
} WaveletKernels;

DECLARE_KERNELS(WaveletKernels, wavelet)

#endif
