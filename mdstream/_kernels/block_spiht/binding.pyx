"""SPIHT with its tree, significance, sign and refinement bits kept apart."""

from libc.stdint cimport int16_t, uint8_t

import numpy as np

cdef extern from "block_spiht/block_spiht.h" nogil:
    ctypedef struct BlockWalk:
        pass
    BlockWalk *block_walk_new(const uint8_t *, int, const int16_t *, float *, float *)
    void block_walk_free(BlockWalk *)
    size_t block_walk_sets(BlockWalk *, int, uint8_t *, size_t)
    int block_walk_count(const BlockWalk *, int)
    void block_walk_bits(const BlockWalk *, int, uint8_t *)
    void block_walk_apply(BlockWalk *, int, const uint8_t *)
    void block_walk_chances(const BlockWalk *, int, const float *, const float *, float *)
    void block_walk_bound(const BlockWalk *)


cdef class Walk:
    cdef BlockWalk *walk
    cdef const int16_t[::1] values
    cdef float[:, ::1] limits
    cdef bint encoding

    def __cinit__(self, const uint8_t[::1] levels not None, const int16_t[::1] values=None):
        cdef Py_ssize_t nodes = 0, tree
        for tree in range(levels.shape[0]):
            if not 1 <= levels[tree] <= 4:
                raise ValueError("a tree has 1 to 4 levels")
            nodes += 1 << 2 * levels[tree]
        self.values, self.encoding = values, values is not None
        if not 0 < nodes < 1 << 30 or (self.encoding and values.shape[0] != nodes):
            raise ValueError("there must be a value for each node")
        self.limits = np.zeros((2, nodes), np.float32)
        self.walk = block_walk_new(
            &levels[0], levels.shape[0], &values[0] if self.encoding else NULL,
            &self.limits[0, 0], &self.limits[1, 0],
        )
        if not self.walk:
            raise MemoryError

    def __dealloc__(self):
        block_walk_free(self.walk)

    cdef size_t sets(self, int plane, uint8_t *data, size_t size, bint encoding) except? 0:
        if not 0 <= plane < 15 or encoding != self.encoding:
            raise ValueError("the plane is out of range, or the walk goes the other way")
        with nogil:
            size = block_walk_sets(self.walk, plane, data, size)
        return size

    def encode_sets(self, int plane):
        cdef uint8_t[::1] data = np.empty(self.limits.shape[1] + 16, np.uint8)
        return (&data[0])[:self.sets(plane, &data[0], data.shape[0], True)]

    def decode_sets(self, int plane, bytes data not None):
        return self.sets(plane, data, len(data), False) != 0

    def bits(self, bint kind):
        if not self.encoding:
            raise ValueError("only an encoder knows the bits")
        cdef uint8_t[::1] bits = np.empty(block_walk_count(self.walk, kind) + 1, np.uint8)
        block_walk_bits(self.walk, kind, &bits[0])
        return bits.base[:-1]

    def apply(self, bint kind, const uint8_t[::1] bits not None):
        if bits.shape[0] != block_walk_count(self.walk, kind):
            raise ValueError("the wrong number of bits")
        block_walk_apply(self.walk, kind, &bits[0] if bits.shape[0] else NULL)

    def chances(self, bint kind, const float[::1] guess not None, const float[::1] spread not None):
        if not guess.shape[0] == spread.shape[0] == self.limits.shape[1]:
            raise ValueError("there must be a guess and a spread for each node")
        cdef float[::1] chances = np.empty(block_walk_count(self.walk, kind) + 1, np.float32)
        block_walk_chances(self.walk, kind, &guess[0], &spread[0], &chances[0])
        return chances.base[:-1]

    def bounds(self):
        block_walk_bound(self.walk)
        return self.limits.base
