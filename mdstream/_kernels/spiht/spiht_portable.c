#include "survey.h"

#define measure_many(...) 0

#include "survey_loops.h"

DEFINE_KERNELS(SpihtKernels, spiht)

void spiht_fill_portable(SpihtKernels *table) { table->survey = survey_trees; }
