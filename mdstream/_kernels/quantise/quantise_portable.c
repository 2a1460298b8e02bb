#include "gain.h"

#define scale_many(...) 0
#define nudge_and_decode_many(...) 0

#include "nudging.h"

DEFINE_KERNELS(QuantiseKernels, quantise)

void quantise_fill_portable(QuantiseKernels *table) { table->plane = quantise_plane; }
