"""Squared error and SSIM between two 8-bit planes."""

from libc.math cimport isnan
from libc.stdint cimport uint8_t, uint64_t

cdef extern from "quality/quality.h" nogil:
    uint64_t quality_squared_error(const uint8_t *a, const uint8_t *b, size_t count)
    double quality_ssim(const uint8_t *a, const uint8_t *b, size_t rows, size_t columns)


cdef check_sizes(const uint8_t[:, ::1] a, const uint8_t[:, ::1] b, Py_ssize_t shortest):
    if a.shape[0] != b.shape[0] or a.shape[1] != b.shape[1]:
        raise ValueError("the planes differ in size")
    if min(a.shape[0], a.shape[1]) < shortest:
        raise ValueError(f"each side must be at least {shortest}")


def squared_error(const uint8_t[:, ::1] a not None, const uint8_t[:, ::1] b not None):
    check_sizes(a, b, 1)
    cdef uint64_t total
    with nogil:
        total = quality_squared_error(&a[0, 0], &b[0, 0], a.shape[0] * a.shape[1])
    return total


def ssim(const uint8_t[:, ::1] a not None, const uint8_t[:, ::1] b not None):
    check_sizes(a, b, 8)
    cdef double mean
    with nogil:
        mean = quality_ssim(&a[0, 0], &b[0, 0], a.shape[0], a.shape[1])
    if isnan(mean):
        raise MemoryError
    return mean
