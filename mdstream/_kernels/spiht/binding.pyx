"""3-D SPIHT over one description's trees."""

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

import numpy as np

include "../common/cpu.pxi"

cdef extern from "spiht/survey.h" nogil:
    enum: SURVEY_MAX_WIDTH
    ctypedef struct PackedTree:
        pass
    void survey_trees "spiht_kernels()->survey"(
        const int16_t *, int, int, int, int, PackedTree *, uint16_t *, float *, uint32_t *
    )

cdef extern from "spiht/spiht.h" nogil:
    enum:
        SPIHT_MAX_LEVELS
        SPIHT_MAX_FRAMES
        SPIHT_MAX_COMPONENTS
        SPIHT_MAX_POINTS
        SPIHT_FRAME_KINDS
        SPIHT_NOTHING
    ctypedef struct SpihtComponent:
        int16_t *values
        int height, width, levels, is_chroma
        const int32_t *roots
        int root_count
        const PackedTree *packed
        uint16_t **runs
    ctypedef struct SpihtFrame:
        pass
    ctypedef struct SpihtPoint:
        pass
    ctypedef struct SpihtJob:
        SpihtComponent components[6]
        int component_count
        const SpihtFrame *frames
        int frame_count, lowest_plane
        int16_t *weights
        uint8_t *data
        uint8_t *tolerant
        size_t data_size, tolerant_size
        char *memory
        float *tallies
    ctypedef struct SpihtCoder:
        size_t weight_count
        size_t (*memory_bytes)(const SpihtJob *) noexcept nogil
        int (*encode)(SpihtJob *, int, size_t, size_t, SpihtPoint *) noexcept nogil
        int (*decode)(SpihtJob *) noexcept nogil
    const SpihtCoder spiht_by_ones, spiht_by_quads

WEIGHT_COUNT, QUAD_WEIGHT_COUNT = spiht_by_ones.weight_count, spiht_by_quads.weight_count


cdef check_shape(int height, int width, int levels):
    if not 0 <= levels <= SPIHT_MAX_LEVELS or (height | width) & ((1 << levels) - 1):
        raise ValueError(f"{width}x{height} does not hold whole trees of {levels} levels")
    if width > SURVEY_MAX_WIDTH:
        raise ValueError("the frame is too wide")


cdef class Survey:
    cdef int16_t[:, :, ::1] values
    cdef int levels, floor, places, bands_left
    cdef PackedTree *trees
    cdef uint16_t *runs[32]

    def __cinit__(self, int16_t[:, :, ::1] values not None, int levels, int floor):
        check_shape(values.shape[1], values.shape[2], levels)
        if values.shape[0] > SPIHT_MAX_FRAMES:
            raise ValueError("too many frames")
        self.values, self.levels, self.floor = values, levels, floor
        self.places = values.shape[1] * values.shape[2] >> 2 * levels
        self.bands_left = values.shape[0]
        self.trees = <PackedTree *> calloc(values.shape[0] * self.places, sizeof(PackedTree))
        if not self.trees:
            raise MemoryError

    def __dealloc__(self):
        free(self.trees)
        for band in range(SPIHT_MAX_FRAMES):
            free(self.runs[band])

    def pack(self, unsigned band):
        cdef const int16_t *values = &self.values[band, 0, 0]
        cdef int height = self.values.shape[1], width = self.values.shape[2]
        cdef float[::1] energies = np.zeros(self.places, np.float32)
        cdef uint16_t[::1] scratch = np.empty(height * width, np.uint16)
        cdef float *energy = &energies[0]
        cdef uint16_t *runs = &scratch[0]
        cdef uint32_t used
        if self.runs[band]:
            raise ValueError("that band is packed already")
        with nogil:
            survey_trees(
                values, height, width, self.levels, self.floor, self.trees + band * self.places,
                runs, energy, &used,
            )
        self.runs[band] = <uint16_t *> malloc(used * sizeof(uint16_t))
        if not self.runs[band]:
            raise MemoryError
        memcpy(self.runs[band], runs, used * sizeof(uint16_t))
        self.bands_left -= 1
        return energies.base


cdef describe(
    const SpihtCoder *coder, SpihtJob *job, list components, const int32_t[:, ::1] frames,
    int16_t[::1] weights, bint encoding, room,
):
    """Returns the job's memory, which the caller must hold."""
    cdef uint8_t[::1] memory
    cdef int16_t[:, :, ::1] values
    cdef const int32_t[::1] roots
    cdef Survey survey
    cdef SpihtComponent *component
    cdef Py_ssize_t i, t, places
    if len(components) > SPIHT_MAX_COMPONENTS or <size_t> len(weights) != coder.weight_count:
        raise ValueError("too many components, or the wrong number of weights")
    if not 1 <= frames.shape[0] <= SPIHT_MAX_FRAMES or frames.shape[1] != 3:
        raise ValueError("each of 1 to 32 frames needs a parent, a like frame and a kind")
    for t in range(frames.shape[0]):
        if frames[t, 0] >= t or frames[t, 1] >= t or not 0 <= frames[t, 2] < SPIHT_FRAME_KINDS:
            raise ValueError("the frames are not in coding order")
    job.component_count = len(components)
    job.frames, job.frame_count = <const SpihtFrame *> &frames[0, 0], frames.shape[0]
    job.weights = &weights[0]
    for index, (source, levels, is_chroma, roots) in enumerate(components):
        component = &job.components[index]
        if encoding:
            survey = source
            if survey.levels != levels or survey.bands_left:
                raise ValueError("the survey is unfinished, or of other levels")
            component.packed, component.runs = survey.trees, survey.runs
        values = survey.values if encoding else source
        check_shape(values.shape[1], values.shape[2], levels)
        places = values.shape[1] * values.shape[2] >> 2 * levels
        if values.shape[0] != job.frame_count:
            raise ValueError("a component has the wrong number of frames")
        for i in range(roots.shape[0]):
            if not 0 <= roots[i] < places:
                raise ValueError("a root lies outside the root subband")
        component.values = &values[0, 0, 0]
        component.height, component.width = values.shape[1], values.shape[2]
        component.levels, component.is_chroma = levels, bool(is_chroma)
        component.roots = &roots[0] if roots.shape[0] else NULL
        component.root_count = roots.shape[0]
    size = coder.memory_bytes(job)
    memory = room(size) if room else np.empty(size, np.uint8)
    if <size_t> len(memory) < size:
        raise ValueError("there is too little room")
    job.memory = <char *> &memory[0]
    return memory


def encode(
    list components, frames, weights, bint split, int last_plane, size_t least_bytes,
    size_t most_bytes, room=None, unsigned char lowest_plane=0, bint by_quads=False,
    float[:, ::1] tallies=None,
):
    cdef const SpihtCoder *coder = &spiht_by_quads if by_quads else &spiht_by_ones
    cdef SpihtJob job
    cdef int count
    job.lowest_plane, job.tallies = lowest_plane, NULL
    if tallies is not None:
        if tallies.shape[0] != QUAD_WEIGHT_COUNT or tallies.shape[1] != 2:
            raise ValueError("each weight needs two tallies")
        job.tallies = &tallies[0, 0]
    # The walk stops only at its flags, which lie a few percent apart.
    cdef size_t capacity = most_bytes + most_bytes // 2 + 4096
    cdef uint8_t[:, ::1] strings = np.empty((2, capacity), np.uint8)
    cdef int64_t[:, ::1] points = np.empty((1 + SPIHT_MAX_POINTS, 4), np.int64)
    cdef SpihtPoint *first_point = <SpihtPoint *> &points[1, 0]
    points[0, 0], points[0, 1], points[0, 2], points[0, 3] = 0, 0, 0, SPIHT_NOTHING
    job.data, job.data_size = &strings[0, 0], capacity
    job.tolerant, job.tolerant_size = &strings[1, 0] if split else NULL, capacity
    memory = describe(coder, &job, components, frames, weights, True, room)
    with nogil:
        count = coder.encode(&job, last_plane, least_bytes, most_bytes, first_point)
    tolerant = job.tolerant[:job.tolerant_size] if split else b""
    return job.data[:job.data_size], tolerant, points.base[:1 + count]


def decode(
    list components, frames, weights, bytes data not None, bytes tolerant, room=None,
    unsigned char lowest_plane=0, bint by_quads=False,
):
    cdef const SpihtCoder *coder = &spiht_by_quads if by_quads else &spiht_by_ones
    cdef SpihtJob job
    cdef int plane
    job.data, job.data_size, job.lowest_plane = data, len(data), lowest_plane
    job.tolerant, job.tolerant_size = NULL, 0
    if tolerant is not None:
        job.tolerant, job.tolerant_size = tolerant, len(tolerant)
    memory = describe(coder, &job, components, frames, weights, False, room)
    with nogil:
        plane = coder.decode(&job)
    return plane
