"""Polynomial interpolation over GF(256)."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint8_t

include "../common/cpu.pxi"

cdef extern from "gf256/gf256.h":
    void gf256_interpolate(uint8_t *rows, ptrdiff_t stride, size_t width, const uint8_t *known,
                           int known_count, const uint8_t *wanted, int wanted_count) nogil


def interpolate(uint8_t[:, :] rows, bytes known, bytes wanted):
    named = known + wanted
    if not known or len(set(named)) != len(named) or max(named) >= rows.shape[0]:
        raise ValueError("the known and wanted rows must exist and be distinct")
    if rows.shape[1] > 1 and rows.strides[1] != 1:
        raise ValueError("each row must be contiguous")
    if not wanted or not rows.shape[1]:
        return
    cdef uint8_t *first = &rows[0, 0]
    cdef const uint8_t *known_rows = known
    cdef const uint8_t *wanted_rows = wanted
    cdef int known_count = len(known), wanted_count = len(wanted)
    with nogil:
        gf256_interpolate(first, rows.strides[0], rows.shape[1], known_rows, known_count,
                          wanted_rows, wanted_count)
