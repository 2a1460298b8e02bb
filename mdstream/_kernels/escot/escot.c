/* ESCOT's tables. The two directions are in encode.h and decode.h. */
#include "decode.h"
#include "encode.h"

void escot_prepare(void)
{
    for (int state = 0; state <= NEIGHBOURS; state++) {
        int counts[4] = {state & 3, state / DOWN & 3, state / DIAGONAL & 7, state / IN_TIME},
            context = 0;
        for (int i = 0; i < 4; i++) context = 3 * context + (counts[i] < 2 ? counts[i] : 2);
        significance_contexts[state] = (uint8_t)context;
    }
    for (int i = 0; i < CHANCE_ONE >> COST_SHIFT; i++)
        costs_bits[i] = (float)-log2((i + 0.5) / (CHANCE_ONE >> COST_SHIFT));
}
