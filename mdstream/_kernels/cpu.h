/* Run-time choice between a kernel's portable and vector versions, which give the same result.
 *
 * A kernel asks cpu_has_avx2() on each call. Setting MDSTREAM_KERNELS=portable turns the vector
 * versions off, and each binding exposes cpu_use_vectors() so that a test can compare the two.
 */
#ifndef MDSTREAM_CPU_H
#define MDSTREAM_CPU_H

#if defined(__x86_64__) && defined(__GNUC__)
#define CPU_X86 1
#define TARGET_AVX2 __attribute__((target("avx2,bmi,bmi2,lzcnt,popcnt")))
#else
#define CPU_X86 0
#define TARGET_AVX2
#endif

#define ALWAYS_INLINE static inline __attribute__((always_inline))

int cpu_has_avx2(void);
void cpu_use_vectors(int allowed);

/* Defines `name`, which runs the ALWAYS_INLINE function `name_body` as compiled for this CPU.
 * For plain loops that the compiler vectorises by itself. */
#define CPU_DISPATCH(name, parameters, arguments)                             \
    TARGET_AVX2 static void name##_avx2 parameters { name##_body arguments; } \
    void name parameters                                                      \
    {                                                                         \
        if (cpu_has_avx2())                                                   \
            name##_avx2 arguments;                                            \
        else                                                                  \
            name##_body arguments;                                            \
    }

#endif
