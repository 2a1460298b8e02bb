#include "cpu.h"

#include <stdlib.h>
#include <string.h>

static int use_avx2;

void cpu_use_vectors(int allowed)
{
#if CPU_X86
    __builtin_cpu_init();
    use_avx2 = allowed && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
#else
    (void)allowed;
#endif
}

int cpu_has_avx2(void) { return use_avx2; }

__attribute__((constructor)) static void choose_at_load(void)
{
    const char *choice = getenv("MDSTREAM_KERNELS");
    cpu_use_vectors(!choice || strcmp(choice, "portable") != 0);
}
