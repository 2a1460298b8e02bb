/* The forward pass, in loops that the compiler vectorises. */
#include "trellis.h"

ALWAYS_INLINE void butterflies(const int16_t *restrict before, int16_t *restrict after,
                               int16_t *restrict branches, const int8_t *soft)
{
    /* Metrics are kept relative to state 0's, so that they fit 16 bits. */
    int16_t base = before[0], a = soft[0], b = soft[1], c = soft[2];
    for (int j = 0; j < HALF; j++) {
        int16_t branch = branches[j] =
            (int16_t)(signs[0][j] * a + signs[1][j] * b + signs[2][j] * c);
        int16_t low = (int16_t)(before[j] - base), high = (int16_t)(before[j + HALF] - base);
        int16_t low0 = (int16_t)(low + branch), high0 = (int16_t)(high - branch);
        int16_t low1 = (int16_t)(low - branch), high1 = (int16_t)(high + branch);
        after[2 * j] = low0 > high0 ? low0 : high0;
        after[2 * j + 1] = low1 > high1 ? low1 : high1;
    }
}

static void forward(Trellis *trellis, const int8_t *soft)
{
    for (int state = 0; state < STATES; state++)
        trellis->metrics[0][state] = state ? UNREACHABLE : 0;
    for (int step = 0; step < VITERBI_STEPS; step++)
        butterflies(trellis->metrics[step], trellis->metrics[step + 1], trellis->branches[step],
                    soft + VITERBI_OUTPUTS * step);
}
