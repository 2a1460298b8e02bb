#include "search.h"

uint8_t difference_bits[4 * MAX_VECTOR + 5];

__attribute__((constructor)) static void count_difference_bits(void)
{
    for (int i = 0; i <= 2 * MAX_VECTOR + 2; i++)
        DIFFERENCE_BITS[i] = DIFFERENCE_BITS[-i] =
            (uint8_t)(4 + 7 * (31 - __builtin_clz(2 * i + 1)));
}
