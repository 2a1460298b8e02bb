#include "forward.h"

void viterbi_fill_avx2(ViterbiKernels *table) { table->forward = forward; }
