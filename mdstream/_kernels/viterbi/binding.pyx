# cython: boundscheck=False
"""The mother convolutional code, and its list Viterbi decoder."""

from libc.stdint cimport int8_t, int16_t, uint8_t
from libc.string cimport memset

import numpy as np

include "../common/cpu.pxi"

cdef extern from "viterbi/viterbi.h" nogil:
    enum:
        VITERBI_DATA_BYTES
        VITERBI_STEPS
        VITERBI_OUTPUTS
        VITERBI_MAX_LIST
    void convolutional_encode(const uint8_t *, uint8_t *)
    int viterbi_decode(const int8_t *, int, uint8_t *)

MOTHER_BITS = VITERBI_STEPS * VITERBI_OUTPUTS


def encode(const uint8_t[:, ::1] data not None):
    if data.shape[1] != VITERBI_DATA_BYTES:
        raise ValueError("a block is 25 bytes")
    cdef uint8_t[:, ::1] bits = np.empty((data.shape[0], MOTHER_BITS), np.uint8)
    cdef Py_ssize_t block
    with nogil:
        for block in range(data.shape[0]):
            convolutional_encode(&data[block, 0], &bits[block, 0])
    return np.asarray(bits)


def decode(const int8_t[:, ::1] soft not None, int list_size):
    if soft.shape[1] != MOTHER_BITS or not 1 <= list_size <= VITERBI_MAX_LIST:
        raise ValueError("a block is 666 values, and a list is 1 to 1000 paths")
    cdef uint8_t[:, ::1] data = np.empty((soft.shape[0], VITERBI_DATA_BYTES), np.uint8)
    cdef int16_t[::1] ranks = np.empty(soft.shape[0], np.int16)
    cdef Py_ssize_t block
    with nogil:
        for block in range(soft.shape[0]):
            ranks[block] = viterbi_decode(&soft[block, 0], list_size, &data[block, 0])
    return np.asarray(data), np.asarray(ranks)


def decode_punctured(
    const int8_t[::1] soft not None, const Py_ssize_t[::1] places not None, int list_size
):
    """One block, with no arrays made for it, since every stray datagram may cost a call."""
    cdef int8_t mother[VITERBI_STEPS * VITERBI_OUTPUTS]
    cdef uint8_t data[VITERBI_DATA_BYTES]
    cdef Py_ssize_t index
    cdef int rank
    if soft.shape[0] < places.shape[0] or not 1 <= list_size <= VITERBI_MAX_LIST:
        raise ValueError("each place needs a value, and a list is 1 to 1000 paths")
    memset(mother, 0, sizeof(mother))
    for index in range(places.shape[0]):
        if <size_t>places[index] >= sizeof(mother):
            raise ValueError("a block is 666 values")
        mother[places[index]] = soft[index]
    with nogil:
        rank = viterbi_decode(mother, list_size, data)
    return data[:VITERBI_DATA_BYTES], rank
