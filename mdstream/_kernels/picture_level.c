/* The 9/7's lifting steps, with the high band held as a multiple of itself, so that each step takes
 * one multiplication by less than 1. Only differences of over 200, in the worst of patterns,
 * saturate.
 */
#include "picture_level.h"

#include "compensate.h"
#include "lanes.h"
#include "wavelet.h"

#define RING 6
#define HALF_ROOM (PICTURE_LEVEL_MAX_WIDTH / 2 + LANES)

#define FIXED(real) ((Lanes){0} + (int16_t)((real) * 32768 + ((real) < 0 ? -0.5f : 0.5f)))
#define LOW_GAIN 1.149604399f
#define HIGH_GAIN -1.379721880f

/* The differences of 2 * LANES samples from their prediction, which may be null. */
ALWAYS_INLINE void split_portable(int16_t *even, int16_t *odd, const uint8_t *samples,
                                  const int16_t *prediction)
{
    for (int i = 0; i < 2 * LANES; i++) {
        int16_t difference =
            (int16_t)((samples[i] - 128) * (1 << SAMPLE_BITS) - (prediction ? prediction[i] : 0));
        (i & 1 ? odd : even)[i / 2] = (int16_t)((difference + (i & 1)) >> 1);
    }
}

#define NAME(name) name##_portable
#define TARGET
#include "picture_level_steps.h"

#if CPU_X86
TARGET_AVX2 ALWAYS_INLINE void split_avx2(int16_t *even, int16_t *odd, const uint8_t *samples,
                                          const int16_t *prediction)
{
    __m256i centred = _mm256_loadu_si256((const __m256i *)samples) ^ _mm256_set1_epi8(-128);
    Lanes evens = (Lanes)_mm256_slli_epi16(centred, 8) >> (8 - SAMPLE_BITS);
    Lanes odds = ((Lanes)centred & -256) >> (8 - SAMPLE_BITS);
    if (prediction) {
        const __m128i *quarters = (const __m128i *)prediction;
        const __m256i apart = _mm256_broadcastsi128_si256(
            _mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
        __m256i first = _mm256_shuffle_epi8(_mm256_loadu2_m128i(quarters + 2, quarters), apart);
        __m256i second =
            _mm256_shuffle_epi8(_mm256_loadu2_m128i(quarters + 3, quarters + 1), apart);
        evens -= (Lanes)_mm256_unpacklo_epi64(first, second),
            odds -= (Lanes)_mm256_unpackhi_epi64(first, second);
    }
    /* One rounds down and one up, so that the low band has no bias. */
    LANES_AT(*even) = evens >> 1, LANES_AT(*odd) = odds - (odds >> 1);
}

#define NAME(name) name##_avx2
#define TARGET TARGET_AVX2
#include "picture_level_steps.h"
#else
#define level_avx2 level_portable
#endif

void picture_level(const uint8_t *samples, const int16_t *prediction, int16_t *low, int16_t *target,
                   int height, int width, float gain)
{
    (cpu_has_avx2() ? level_avx2 : level_portable)(samples, prediction, low, target, height, width,
                                                   gain / (1 << PICTURE_LEVEL_BITS));
}
