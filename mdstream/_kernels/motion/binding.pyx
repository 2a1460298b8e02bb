"""Motion search, motion coding and overlapped-block compensation."""

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t

import numpy as np

include "../common/cpu.pxi"

cdef extern from "motion/field.h" nogil:
    ctypedef struct Cell:
        pass
    ctypedef struct Vector:
        pass
    ctypedef struct CField "Field":
        Cell *cells
        int rows, columns, span
        int distance[2]
        const Cell *hint
        int hint_side, hint_distance, period

cdef extern from "motion/motion.h" nogil:
    ctypedef struct CPyramid "Pyramid":
        pass
    size_t pyramid_bytes(int, int)
    CPyramid pyramid_in(uint8_t *, int, int)
    void pyramid_fill "motion_kernels()->pyramid_fill"(const CPyramid *, const uint8_t *, int)
    void pyramid_search(const CPyramid *, const CPyramid *, int, Vector *)
    int64_t pyramid_mismatch(const CPyramid *, const CPyramid *, int, Vector *)

cdef extern from "motion/search.h" nogil:
    ctypedef struct SearchSettings:
        int bit_cost, least_span, good_enough, is_thorough, may_skip_prediction, sides, extra_turns
    int64_t motion_search "motion_kernels()->search"(
        const CField *, const CPyramid *, const CPyramid *, const Vector **, SearchSettings,
        int, int,
    )

cdef extern from "motion/code.h" nogil:
    int motion_chance_count()
    size_t motion_encode(const CField *, int, const int32_t *, int, uint16_t *, uint8_t *, size_t)
    void motion_decode(
        const CField *, int, const int32_t *, int, uint16_t *, const uint8_t *, size_t
    )
    void motion_conceal(const CField *)

cdef extern from "motion/compensate.h" nogil:
    enum: SAMPLE_BITS
    ctypedef struct Strip:
        int top, end, fence
    void c_compensate "compensate"(const CField *, const uint8_t **, int, Strip, int16_t *)
    void c_relight "motion_kernels()->relight"(const uint8_t *, uint8_t *, size_t, float, float)

CHANCE_COUNT = motion_chance_count()
SAMPLE_SCALE = 1 << SAMPLE_BITS


cdef check_size(int height, int width):
    if not (0 < height <= 4096 and 0 < width <= 4096) or (height | width) & 15:
        raise ValueError(f"{width}x{height} is not a multiple of 16 each way, up to 4096")


cdef check_plane(plane, int height, int width):
    if plane.shape[0] != height or plane.shape[1] != width:
        raise ValueError(f"the plane is not {width}x{height}")


cdef class Pyramid:
    cdef CPyramid layers
    cdef uint8_t[::1] memory
    cdef int height, width
    cdef bint is_reference

    def __cinit__(self, int height, int width):
        check_size(height, width)
        self.height, self.width = height, width
        self.memory = np.empty(pyramid_bytes(height, width), np.uint8)
        self.layers = pyramid_in(&self.memory[0], height, width)

    def fill(self, const uint8_t[:, ::1] plane not None, bint is_reference):
        check_plane(plane, self.height, self.width)
        cdef const uint8_t *samples = &plane[0, 0]
        self.is_reference = is_reference
        with nogil:
            pyramid_fill(&self.layers, samples, is_reference)

    def mismatch(self, Pyramid reference not None, int distance):
        cdef int16_t[::1] vectors = np.empty(self.vectors_size(reference), np.int16)
        cdef Vector *first = <Vector *> &vectors[0]
        cdef int64_t mismatch
        with nogil:
            mismatch = pyramid_mismatch(&self.layers, &reference.layers, distance, first)
        return mismatch

    def coarse_search(self, Pyramid reference not None, int distance):
        cdef int16_t[::1] vectors = np.empty(self.vectors_size(reference), np.int16)
        cdef Vector *first = <Vector *> &vectors[0]
        with nogil:
            pyramid_search(&self.layers, &reference.layers, distance, first)
        return vectors.base

    cdef int vectors_size(self, Pyramid reference) except -1:
        if reference.height != self.height or reference.width != self.width:
            raise ValueError("the pictures differ in size")
        return self.height * self.width // 64


cdef class Field:
    cdef CField field
    cdef readonly object cells
    cdef Field hint

    def __cinit__(
        self, int height, int width, int span, tuple distances, Field hint=None, int hint_side=0,
        unsigned char period=0,
    ):
        check_size(height, width)
        are_near = all(0 < abs(each) <= 32 for each in distances)
        if span not in (2, 4, 8) or len(distances) not in (1, 2) or not are_near:
            raise ValueError("the span or the distances are out of range")
        self.cells = np.zeros((height // 8, width // 8, 6), np.int16)
        cdef int16_t[:, :, ::1] cells = self.cells
        self.field.cells = <Cell *> &cells[0, 0, 0]
        self.field.rows, self.field.columns, self.field.span = height // 8, width // 8, span
        self.field.period = period
        self.field.distance = (distances + (0,))[:2]
        if hint is not None:
            has_side = hint_side in (0, 1) and hint.field.distance[hint_side]
            if hint.cells.shape != self.cells.shape or not has_side:
                raise ValueError("the hint does not fit this field")
            self.hint = hint
            self.field.hint, self.field.hint_side = hint.field.cells, hint_side
            self.field.hint_distance = hint.field.distance[hint_side]

    def search(
        self, Pyramid picture not None, list references, int bit_cost, int least_span,
        int good_enough, bint is_thorough, bint may_skip_prediction=True, list starts=None,
        tuple rows=(0, 1024), int sides=3, int extra_turns=0,
    ):
        cdef CPyramid layers[2]
        cdef const Vector *coarse[2]
        cdef int16_t[::1] vectors
        cdef Pyramid reference
        cdef SearchSettings settings = SearchSettings(
            bit_cost, least_span, good_enough, is_thorough, may_skip_prediction, sides, extra_turns
        )
        cdef int64_t cost
        if picture.height != 8 * self.field.rows or picture.width != 8 * self.field.columns:
            raise ValueError("the picture does not fit this field")
        if len(references) != 1 + (self.field.distance[1] != 0):
            raise ValueError("there must be a reference for each distance")
        if not (0 <= bit_cost < 1 << 18 and least_span >= 1 and 0 <= good_enough <= 1024):
            raise ValueError("a search setting is out of range")
        cdef int first_row = rows[0] * self.field.span, end_row = rows[1] * self.field.span
        starts = starts or [
            picture.coarse_search(each, self.field.distance[side])
            for side, each in enumerate(references)
        ]
        for side, reference in enumerate(references):
            vectors = starts[side]
            if not reference.is_reference:
                raise ValueError("a reference was not filled as one")
            if first_row < 0 or len(vectors) != picture.vectors_size(reference):
                raise ValueError("the rows or the starts do not fit this field")
            layers[side], coarse[side] = reference.layers, <Vector *> &vectors[0]
        with nogil:
            cost = motion_search(
                &self.field, &picture.layers, layers, coarse, settings, first_row, end_row
            )
        return cost

    def conceal(self):
        with nogil:
            motion_conceal(&self.field)

    def compensate(
        self, list references, bint is_chroma, int16_t[:, ::1] prediction not None, tuple rows=None
    ):
        cdef const uint8_t *planes[2]
        cdef const uint8_t[:, ::1] plane
        cdef int side = 4 if is_chroma else 8
        check_plane(prediction, self.field.rows * side, self.field.columns * side)
        for index, plane in enumerate((references[0], references[-1])):
            check_plane(plane, prediction.shape[0], prediction.shape[1])
            planes[index] = &plane[0, 0]
        cdef int16_t *target = &prediction[0, 0]
        cdef int height = prediction.shape[0]
        cdef Strip strip = Strip(0, height, height)
        if rows:
            strip.top, strip.end, strip.fence = rows
        if not 0 <= strip.top < strip.end <= strip.fence <= height or (strip.top | strip.end) & 7:
            raise ValueError("the rows do not fit this field")
        with nogil:
            c_compensate(&self.field, planes, is_chroma, strip, target)


cdef gather(CField *into, list fields, const int32_t[::1] superblocks, uint16_t[::1] chances):
    cdef Field field
    if len(fields) > 32 or chances.shape[0] != CHANCE_COUNT or not superblocks.shape[0]:
        raise ValueError("too many fields, no superblocks, or the wrong number of chances")
    cdef int lowest = superblocks[0], highest = lowest, span
    cdef Py_ssize_t i
    for i in range(superblocks.shape[0]):
        lowest, highest = min(lowest, superblocks[i]), max(highest, superblocks[i])
    for index, field in enumerate(fields):
        into[index] = field.field
        span = field.field.span
        if lowest < 0 or highest >= -(-field.field.rows // span) * -(-field.field.columns // span):
            raise ValueError("a superblock lies outside the field")


def encode(list fields, const int32_t[::1] superblocks, uint16_t[::1] chances):
    cdef CField gathered[32]
    gather(gathered, fields, superblocks, chances)
    cdef int count = len(fields), places = superblocks.shape[0]
    cdef size_t size = 16 + <size_t> count * places * 64 * 32
    cdef uint8_t[::1] data = np.empty(size, np.uint8)
    cdef uint8_t *first = &data[0]
    cdef const int32_t *place = &superblocks[0]
    cdef uint16_t *chance = &chances[0]
    with nogil:
        size = motion_encode(gathered, count, place, places, chance, first, size)
    return first[:size]


def decode(list fields, const int32_t[::1] superblocks, uint16_t[::1] chances, bytes data not None):
    cdef CField gathered[32]
    gather(gathered, fields, superblocks, chances)
    cdef int count = len(fields), places = superblocks.shape[0]
    cdef size_t size = len(data)
    cdef const uint8_t *first = data
    cdef const int32_t *place = &superblocks[0]
    cdef uint16_t *chance = &chances[0]
    with nogil:
        motion_decode(gathered, count, place, places, chance, first, size)


def relight(const uint8_t[:, ::1] plane not None, float gain, float offset):
    relit = np.empty_like(plane)
    cdef uint8_t[:, ::1] view = relit
    cdef const uint8_t *source = &plane[0, 0]
    cdef uint8_t *target = &view[0, 0]
    with nogil:
        c_relight(source, target, plane.shape[0] * plane.shape[1], gain, offset)
    return relit
