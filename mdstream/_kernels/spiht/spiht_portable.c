#include "common/lanes_portable.h"
#include "survey.h"

#define measure_many(...) 0

ALWAYS_INLINE Lanes spread_members(uint64_t sums, int first)
{
    int16_t a = (int16_t)sums, b = (int16_t)(sums >> 16), c = (int16_t)(sums >> 32),
            d = (int16_t)(sums >> 48);
    return (Lanes){a, a, b, b, c, c, c, c, d, d, d, d, d, d, d, d};
}

#include "quad_loops.h"
#include "survey_loops.h"

DEFINE_QUAD_LOOPS(TRAINING, const QuadLoops quad_training_loops)

DEFINE_KERNELS(SpihtKernels, spiht)

void spiht_fill_portable(SpihtKernels *table)
{
    table->survey = survey_trees;
    table->quad_loops[0] = &encoding_loops, table->quad_loops[1] = &decoding_loops;
}
