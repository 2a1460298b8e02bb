/* Moves an image's rows to and from the floats that lifting works on. An instruction set first
 * defines narrow_many() and its like, which each start a row, and return how many they did. */
#ifndef MDSTREAM_IMAGE_ROWS_H
#define MDSTREAM_IMAGE_ROWS_H

#include "motion/compensate.h"
#include "wavelet.h"

ALWAYS_INLINE int round_within(float value, float low, float high)
{
    value = value < low ? low : value;
    value = value > high ? high : value;
    /* Adding 1.5 * 2^23 leaves the nearest integer in the low bits. */
    union {
        float real;
        int32_t bits;
    } sum = {value + 12582912.0f};
    return sum.bits - 0x4B400000;
}

ALWAYS_INLINE void narrow(int16_t *to, const float *restrict from, int count, float gain)
{
    for (int i = narrow_many(to, from, count, gain); i < count; i++)
        to[i] = (int16_t)round_within(from[i] * gain, -32767, 32767);
}

ALWAYS_INLINE void widen(float *restrict to, const int16_t *from, int count, float gain)
{
    for (int i = widen_many(to, from, count, gain); i < count; i++) to[i] = from[i] * gain;
}

ALWAYS_INLINE void load(float *restrict to, Image from, int y, int x, int count, float gain)
{
    ptrdiff_t at = y * from.stride + x;
    if (from.kind == IMAGE_FLOAT)
        for (int i = 0; i < count; i++) to[i] = ((const float *)from.data)[at + i] * gain;
    else
        widen(to, (const int16_t *)from.data + at, count, gain);
}

ALWAYS_INLINE void store(Image to, int y, int x, const float *restrict from, int count, float gain)
{
    ptrdiff_t at = y * to.stride + x;
    if (to.kind == IMAGE_FLOAT)
        for (int i = 0; i < count; i++) ((float *)to.data)[at + i] = from[i] * gain;
    else
        narrow((int16_t *)to.data + at, from, count, gain);
}

/* A picture's samples are lifted with SAMPLE_BITS fractional bits. */
ALWAYS_INLINE float units_of(Image image)
{
    return image.kind == IMAGE_PICTURE ? 1 << SAMPLE_BITS : 1;
}

ALWAYS_INLINE float integer_at(Image from, ptrdiff_t at)
{
    if (from.kind == IMAGE_INT16) return ((const int16_t *)from.data)[at];
    int centred = (((const uint8_t *)from.data)[at] - 128) * (1 << SAMPLE_BITS);
    return (int16_t)(centred - (from.prediction ? from.prediction[at] : 0));
}

ALWAYS_INLINE void put_integer(Image to, ptrdiff_t at, float real)
{
    int value = round_within(real, -32767, 32767);
    if (to.kind == IMAGE_INT16) {
        ((int16_t *)to.data)[at] = (int16_t)value;
        return;
    }
    value += (to.prediction ? to.prediction[at] : 0) + (1 << (SAMPLE_BITS - 1));
    ((uint8_t *)to.data)[at] = (uint8_t)clamp((value >> SAMPLE_BITS) + 128, 0, 255);
}

/* Loads a row as its even samples and its odd ones. */
ALWAYS_INLINE void split(float *restrict even, float *restrict odd, Image from, int y, int width)
{
    ptrdiff_t at = y * from.stride;
    if (from.kind == IMAGE_FLOAT) {
        const float *row = (const float *)from.data + at;
        for (int i = 0; i < width / 2; i++) even[i] = row[2 * i], odd[i] = row[2 * i + 1];
        if (width & 1) even[width / 2] = row[width - 1];
        return;
    }
    for (int i = split_many(even, odd, from, at, width) / 2; i < width / 2; i++)
        even[i] = integer_at(from, at + 2 * i), odd[i] = integer_at(from, at + 2 * i + 1);
    if (width & 1) even[width / 2] = integer_at(from, at + width - 1);
}

ALWAYS_INLINE void merge(Image to, int y, const float *restrict even, const float *restrict odd,
                         int width)
{
    ptrdiff_t at = y * to.stride;
    if (to.kind == IMAGE_FLOAT) {
        float *restrict row = (float *)to.data + at;
        for (int i = 0; i < width / 2; i++) row[2 * i] = even[i], row[2 * i + 1] = odd[i];
        if (width & 1) row[width - 1] = even[width / 2];
        return;
    }
    for (int i = merge_many(to, at, even, odd, width) / 2; i < width / 2; i++)
        put_integer(to, at + 2 * i, even[i]), put_integer(to, at + 2 * i + 1, odd[i]);
    if (width & 1) put_integer(to, at + width - 1, even[width / 2]);
}

#endif
