"""The quantiser, and the counts that its cost is estimated from."""

from libc.stdint cimport int16_t, int32_t

import numpy as np

include "../common/cpu.pxi"

cdef extern from "quantise/quantise.h" nogil:
    enum:
        QUANTISE_MAX_WIDTH
        EXACT_SIZES
        SIZE_STEP
    void count_sizes(const int16_t *, size_t, size_t, int32_t *)
    void quantise_plane "quantise_kernels()->plane"(
        int16_t *, int16_t *, int, int, float, int, const int16_t *
    )


def size_bins(sizes):
    return np.where(sizes < EXACT_SIZES, sizes, EXACT_SIZES + sizes // SIZE_STEP)


def size_counts(const int16_t[:, ::1] plane not None, size_t stride):
    cdef int32_t[::1] counts = np.zeros(2 * EXACT_SIZES, np.int32)
    cdef const int16_t *values = &plane[0, 0]
    cdef int32_t *first = &counts[0]
    with nogil:
        count_sizes(values, plane.shape[0] * plane.shape[1], max(stride, 1), first)
    return np.asarray(counts)


def quantise(
    int16_t[:, ::1] plane, int16_t[:, ::1] decoded, float gain, int last_plane,
    const int16_t[::1] dead_zone,
):
    cdef int height = plane.shape[0], width = plane.shape[1]
    if decoded is not None and (decoded.shape[0] != height or decoded.shape[1] != width):
        raise ValueError("the planes differ in shape")
    if width > QUANTISE_MAX_WIDTH or not 0 <= last_plane <= 4 or dead_zone.shape[0] != 3:
        raise ValueError("the width, last plane or dead zone is out of range")
    cdef int16_t *values = &plane[0, 0]
    cdef int16_t *copy = NULL if decoded is None else &decoded[0, 0]
    cdef const int16_t *zone = &dead_zone[0]
    with nogil:
        quantise_plane(values, copy, height, width, gain, last_plane, zone)
