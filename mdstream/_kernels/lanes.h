/* Sixteen 16-bit values, and what C has no operator for. Each has a portable and an AVX2 version,
 * which code that is included once for each instruction set reaches through its NAME(). */
#ifndef MDSTREAM_LANES_H
#define MDSTREAM_LANES_H

#include <stdint.h>

#include "cpu.h"

#define LANES 16

typedef int16_t Lanes __attribute__((vector_size(2 * LANES)));
typedef int16_t LooseLanes __attribute__((vector_size(2 * LANES), aligned(2), may_alias));

#define LANES_AT(first) (*(LooseLanes *)&(first))

#define EACH_LANE(a, b, expression)                                      \
    __extension__({                                                      \
        Lanes left = (a), right = (b);                                   \
        for (int l = 0; l < LANES; l++) left[l] = (int16_t)(expression); \
        left;                                                            \
    })

ALWAYS_INLINE int saturated(int value)
{
    return value < INT16_MIN ? INT16_MIN : value > INT16_MAX ? INT16_MAX : value;
}

/* The rounded product, with 15 of its bits dropped; and the saturated sum. */
#define scale_portable(a, b) EACH_LANE(a, b, ((left[l] * right[l] >> 14) + 1) >> 1)
#define sum_portable(a, b) EACH_LANE(a, b, saturated(left[l] + right[l]))

#if CPU_X86
#include <immintrin.h>

#define scale_avx2(a, b) ((Lanes)_mm256_mulhrs_epi16((__m256i)(a), (__m256i)(b)))
#define sum_avx2(a, b) ((Lanes)_mm256_adds_epi16((__m256i)(a), (__m256i)(b)))
#endif

#endif
