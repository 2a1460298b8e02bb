# cython: boundscheck=False, wraparound=False
"""ESCOT's blocks, a description at a time."""

from libc.stdint cimport int16_t, int32_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport calloc, free

import numpy as np


cdef extern from "escot/escot.h" nogil:
    enum: ESCOT_PASSES, ESCOT_LAYERS, ESCOT_CONTEXTS
    ctypedef struct EscotBlock:
        int16_t *values
        size_t band_stride, row_stride
        int depth, height, width, orientation, pictures, counted
    ctypedef struct EscotSurvey:
        uint16_t *symbols
        int first_pass, end_pass
        uint32_t *symbol_counts
        float *bits
        double energy
    ctypedef struct EscotFormat:
        const uint16_t *priors
        int split, exact_lengths
    ctypedef struct EscotString:
        uint8_t *bytes
        size_t size, position
    ctypedef struct EscotListening:
        const float *soft
        int list_size, keeps_damage
    ctypedef struct EscotOutcome:
        pass
    void escot_prepare()
    int escot_survey(const EscotBlock *, const uint16_t *, int, EscotSurvey *)
    void escot_plan(EscotSurvey *, size_t, double)
    ptrdiff_t escot_write(
        const EscotSurvey *, int, EscotFormat, size_t, EscotString *, double (*)[3]
    )
    int escot_read(
        const EscotBlock *, int, EscotFormat, EscotString *, EscotListening, EscotOutcome *
    )

escot_prepare()
CONTEXTS = ESCOT_CONTEXTS
PASSES = ESCOT_PASSES


cdef class Blocks:
    cdef EscotBlock *blocks
    cdef EscotSurvey *surveys
    cdef Py_ssize_t count
    cdef EscotFormat format
    cdef const uint16_t[::1] priors
    cdef list arrays

    def __cinit__(self, arrays, const int32_t[:, ::1] table, const uint16_t[::1] priors,
                  bint split, bint exact_lengths):
        cdef int16_t[:, :, ::1] values
        cdef const int32_t *row
        cdef Py_ssize_t index, axis, current = -1
        if table.shape[1] != 10 or priors.shape[0] != ESCOT_CONTEXTS:
            raise ValueError("the table or the priors have the wrong shape")
        if np.min(priors) < 1 or np.max(priors) > 32767:
            raise ValueError("a prior is not a chance")
        self.arrays, self.priors = list(arrays), priors
        self.format = EscotFormat(&priors[0], split, exact_lengths)
        self.blocks = <EscotBlock *>calloc(table.shape[0], sizeof(EscotBlock))
        if not self.blocks:
            raise MemoryError
        self.count = table.shape[0]
        for index in range(self.count):
            row = &table[index, 0]
            if not 0 <= row[0] < len(self.arrays):
                raise ValueError("a block names no array")
            if row[0] != current:
                current, values = row[0], self.arrays[row[0]]
            for axis in range(3):
                if row[1 + axis] < 0 or not (
                    1 <= row[4 + axis] <= values.shape[axis] - row[1 + axis]
                ):
                    raise ValueError("a block lies outside its array")
            if (row[4] > 32 or <long long>row[4] * row[5] * row[6] > 1 << 16
                    or not 0 <= row[7] < 4 or not 0 <= row[9] <= row[6]):
                raise ValueError("a block is too large, or of no known kind")
            self.blocks[index] = EscotBlock(
                &values[row[1], row[2], row[3]], values.shape[1] * values.shape[2],
                values.shape[2], row[4], row[5], row[6], row[7], row[8], row[9])

    def __dealloc__(self):
        cdef Py_ssize_t index
        for index in range(self.count if self.surveys else 0):
            free(self.surveys[index].symbols)
        free(self.surveys)
        free(self.blocks)

    def __len__(self):
        return self.count

    cdef check(self, Py_ssize_t start, Py_ssize_t stop, bint encoding):
        if not 0 <= start < stop <= self.count:
            raise ValueError("no such blocks")
        if encoding and not self.surveys:
            self.surveys = <EscotSurvey *>calloc(self.count, sizeof(EscotSurvey))
            if not self.surveys:
                raise MemoryError

    def survey(self, Py_ssize_t start, Py_ssize_t stop, int end_pass):
        cdef Py_ssize_t index
        cdef int failed = 0
        self.check(start, stop, True)
        if not 3 <= end_pass <= ESCOT_PASSES:
            raise ValueError("no such pass")
        with nogil:
            for index in range(start, stop):
                failed |= escot_survey(
                    &self.blocks[index], self.format.priors, end_pass, &self.surveys[index])
        if failed:
            raise MemoryError

    def bytes_before(self, int end_pass):
        cdef Py_ssize_t index
        cdef double bits = 0
        self.check(0, self.count, True)
        for index in range(self.count):
            if self.surveys[index].first_pass < end_pass <= self.surveys[index].end_pass:
                bits += self.surveys[index].bits[end_pass]
        return bits / 8

    def symbols(self, Py_ssize_t index):
        self.check(index, index + 1, True)
        cdef EscotSurvey *survey = &self.surveys[index]
        if survey.first_pass == survey.end_pass:
            return np.empty(0, np.uint16)
        return np.array(<uint16_t[:survey.symbol_counts[survey.end_pass]]>survey.symbols)

    def plan(self, double target_bytes):
        self.check(0, self.count, True)
        with nogil:
            escot_plan(self.surveys, self.count, target_bytes)

    def write(self, Py_ssize_t start, Py_ssize_t stop, size_t most_bytes):
        cdef Py_ssize_t index, written, room = 16
        cdef double energy = 0
        cdef EscotString[2] strings
        cdef EscotSurvey *survey
        self.check(start, stop, True)
        for index in range(start, stop):
            survey = &self.surveys[index]
            energy += survey.energy
            if survey.first_pass < survey.end_pass:
                room += <Py_ssize_t>(survey.bits[survey.end_pass] / 4) + 32 * ESCOT_LAYERS
        buffers = np.empty((2, room), np.uint8)
        points = np.zeros((1 + ESCOT_LAYERS * (stop - start), 3))
        cdef uint8_t[:, ::1] buffer_view = buffers
        cdef double[:, ::1] point_view = points
        for index in range(2):
            strings[index] = EscotString(&buffer_view[index, 0], room, 0)
        with nogil:
            written = escot_write(self.surveys + start, stop - start, self.format, most_bytes,
                                  strings, <double (*)[3]>&point_view[1, 0])
        if written < 0:
            raise MemoryError
        points = points[: max(written, 1) + 1]
        points[len(points) - 1, 0] = strings[0].position
        points[:, 2] = energy - points[:, 2]
        return (buffers[0, : strings[0].position].tobytes(),
                buffers[1, : strings[1].position].tobytes(), points)

    def read(self, Py_ssize_t start, Py_ssize_t stop, bytes data not None, bytes tolerant not None,
             const float[::1] soft, int list_size, bint keeps_damage):
        cdef EscotString[2] strings
        cdef EscotListening listening = EscotListening(NULL, list_size, keeps_damage)
        cdef int failed
        self.check(start, stop, False)
        if not 1 <= list_size <= 1000:
            raise ValueError("a list holds 1 to 1000 candidates")
        strings[0] = EscotString(<uint8_t *><char *>data, len(data), 0)
        strings[1] = EscotString(<uint8_t *><char *>tolerant, len(tolerant), 0)
        if soft is not None and self.format.split and tolerant:
            if soft.shape[0] < 8 * len(tolerant):
                raise ValueError("there must be a soft value for each tolerant bit")
            listening.soft = &soft[0]
        outcomes = np.empty((stop - start, sizeof(EscotOutcome) // sizeof(int32_t)), np.int32)
        cdef int32_t[:, ::1] view = outcomes
        with nogil:
            failed = escot_read(self.blocks + start, stop - start, self.format, strings, listening,
                                <EscotOutcome *>&view[0, 0])
        if failed:
            raise MemoryError
        return outcomes
