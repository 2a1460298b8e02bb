"""The quantiser, and the estimate of what its output costs."""

from libc.stdint cimport int16_t, int32_t

import numpy as np

include "../common/cpu.pxi"

cdef extern from "quantise/quantise.h" nogil:
    enum: QUANTISE_MAX_WIDTH
    void c_estimate_cost "estimate_cost"(
        const int16_t *, size_t, size_t, const int32_t *, int, int, double *
    )
    void quantise_plane "quantise_kernels()->plane"(
        int16_t *, int16_t *, int, int, float, int, const int16_t *
    )


def estimate_cost(
    const int16_t[:, ::1] plane not None, size_t stride, const int32_t[::1] thresholds, int octave
):
    cdef int count = len(thresholds)
    if not 0 < octave <= count:
        raise ValueError("there must be an octave of thresholds")
    cost = np.empty(count)
    cdef double[::1] view = cost
    cdef double *first = &view[0]
    cdef const int16_t *values = &plane[0, 0]
    cdef const int32_t *sizes = &thresholds[0]
    with nogil:
        c_estimate_cost(
            values, plane.shape[0] * plane.shape[1], max(stride, 1), sizes, count, octave, first
        )
    return cost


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
