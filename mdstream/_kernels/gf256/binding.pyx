"""Polynomial interpolation and weighted sums over GF(256)."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

include "../common/cpu.pxi"

cdef extern from "gf256/gf256.h":
    void gf256_interpolate(uint8_t *rows, ptrdiff_t stride, size_t width, const uint8_t *known,
                           int known_count, const uint8_t *wanted, int wanted_count) nogil
    void gf256_combine "gf256_kernels()->combine"(
        uint8_t *, ptrdiff_t, size_t, const uint8_t *, int, const uint8_t *, int, const uint8_t *
    )
    uint8_t product[256][256]

cdef bytes ROW_NUMBERS = bytes(range(256))
INVERSES = bytes([0] + [product[value][:256].index(1) for value in range(1, 256)])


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


def weighted_sum(list pieces not None, bytes weights not None):
    cdef int count = len(pieces)
    cdef bytes piece
    cdef Py_ssize_t index
    if not 1 <= count < 256 or len(weights) != count or None in pieces:
        raise ValueError("there must be a weight for each of 1 to 255 pieces")
    cdef size_t width = max(map(len, pieces))
    cdef const uint8_t *numbers = ROW_NUMBERS
    cdef uint8_t *rows = <uint8_t *> calloc(count + 1, width + 1)
    if not rows:
        raise MemoryError
    try:
        for index in range(count):
            piece = pieces[index]
            memcpy(rows + index * width, <const char *> piece, len(piece))
        if width:
            gf256_combine(rows, width, width, numbers, count, numbers + count, 1, weights)
        return rows[count * width : (count + 1) * width]
    finally:
        free(rows)
