cdef extern from "common/cpu.h":
    void cpu_use_vectors(int allowed)


def use_vectors(bint allowed):
    cpu_use_vectors(allowed)
