/* Each subject has a table of functions. It is filled with the portable ones, and then each later
 * instruction set puts in those that it does faster. All versions give the same bytes.
 *
 * A file that ends in _avx2.c is compiled for that set, and only where the build defines HAVE_AVX2.
 * One that ends in _neon.c is in every build, and is empty unless the compiler's target has NEON.
 * A header that ends a set's file is a template, which the compiler vectorises for that set.
 */
#ifndef MDSTREAM_CPU_H
#define MDSTREAM_CPU_H

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define CACHE_LINE 64

/* Only the compiler knows: a 64-bit kernel may run a 32-bit system, and a Mac builds for two
 * processors at once. */
#if defined(__AARCH64EL__) && defined(__ARM_NEON)
#define HAVE_NEON 1
#endif

typedef enum { SET_PORTABLE, SET_AVX2, SET_NEON, SET_COUNT } InstructionSet;

extern InstructionSet cpu_set;
int cpu_supports(InstructionSet set);
/* Chooses the best set, or the portable one. MDSTREAM_KERNELS=portable does so at the start. */
void cpu_use_vectors(int allowed);

#if HAVE_AVX2
#define FILL_VECTORS(name, tables) \
    if (cpu_supports(SET_AVX2)) name##_fill_avx2(&tables[SET_AVX2])
#elif HAVE_NEON
#define FILL_VECTORS(name, tables) name##_fill_neon(&tables[SET_NEON])
#else
#define FILL_VECTORS(name, tables)
#endif

#define DECLARE_KERNELS(Table, name)         \
    extern Table name##_tables[SET_COUNT];   \
    void name##_fill_portable(Table *table); \
    void name##_fill_avx2(Table *table);     \
    void name##_fill_neon(Table *table);     \
    ALWAYS_INLINE const Table *name##_kernels(void) { return &name##_tables[cpu_set]; }

#define DEFINE_KERNELS(Table, name)                                                          \
    Table name##_tables[SET_COUNT];                                                          \
    __attribute__((constructor)) static void fill_tables(void)                               \
    {                                                                                        \
        for (int set = 0; set < SET_COUNT; set++) name##_fill_portable(&name##_tables[set]); \
        FILL_VECTORS(name, name##_tables);                                                   \
    }

#endif
