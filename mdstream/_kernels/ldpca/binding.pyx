"""LDPC accumulate codes, and their belief propagation."""

from libc.stdint cimport uint8_t

import numpy as np

cdef extern from "ldpca/ldpca.h" nogil:
    int ldpca_encode(const uint8_t *, int, uint8_t *)
    int ldpca_decode(const uint8_t *, int, const float *, int, uint8_t *)

MAX_LENGTH = 1 << 27


def encode(const uint8_t[::1] bits not None):
    if not 1 <= bits.shape[0] <= MAX_LENGTH:
        raise ValueError("the length is out of range")
    cdef int length = bits.shape[0], result
    cdef uint8_t[::1] syndrome = np.empty(length, np.uint8)
    cdef const uint8_t *source = &bits[0]
    cdef uint8_t *target = &syndrome[0]
    with nogil:
        result = ldpca_encode(source, length, target)
    if result < 0:
        raise MemoryError
    return syndrome.base


def decode(const uint8_t[::1] syndrome not None, const float[::1] chances not None):
    if not 1 <= syndrome.shape[0] <= chances.shape[0] <= MAX_LENGTH:
        raise ValueError("the lengths are out of range")
    cdef int count = syndrome.shape[0], length = chances.shape[0], result
    cdef uint8_t[::1] bits = np.empty(length, np.uint8)
    cdef const uint8_t *source = &syndrome[0]
    cdef const float *chance = &chances[0]
    cdef uint8_t *target = &bits[0]
    with nogil:
        result = ldpca_decode(source, count, chance, length, target)
    if result < 0:
        raise MemoryError
    return bits.base if result else None
