#include "forward.h"

DEFINE_KERNELS(ViterbiKernels, viterbi)

void viterbi_fill_portable(ViterbiKernels *table) { table->forward = forward; }
