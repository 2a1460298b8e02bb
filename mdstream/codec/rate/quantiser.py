"""Chooses quantiser steps so that a GOF's budget runs out just as a bit plane ends.

An embedded stream is at its best at the end of a plane, and an encoder that knows which plane is
the last can round in its favour and predict from what the decoder will hold. A transform's output
is at the finest step. Each step index makes it coarser, twelve to an octave.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import quantise as kernel
from mdstream.codec.model.spectrum import NOMINAL_LAST_PLANE
from mdstream.codec.workers import Workers

OCTAVE = 12
STEP_INDICES = 15 * OCTAVE
FULL_SCALE = 16384
"""The size of a white picture's roots. A residual can be twice that, and still fits 16 bits."""

Cost: TypeAlias = NDArray[np.float64]
"""The estimated bytes to code something down to a threshold, for each step index."""

_INDICES = np.arange(STEP_INDICES)
_THRESHOLDS = np.ceil(2 ** (_INDICES / OCTAVE)).astype(np.int32)
SAMPLES = 16_000
PLANE_SAMPLES = (SAMPLES, SAMPLES // 4, SAMPLES // 4)
"""The error of a frame's estimate is least where its planes are sampled equally densely."""
_DEAD_ZONE = np.array([86, 20, 57], np.int16)


def picture_scale(luma_levels: int) -> float:
    """What a picture's coefficients are multiplied by at the finest step."""
    return FULL_SCALE / (128 << luma_levels)


def step_at(step_index: int) -> float:
    return float(2 ** (step_index / OCTAVE))


def estimate_cost(coefficients: NDArray[np.int16], samples: int = SAMPLES) -> Cost:
    """From a sample of one plane's magnitudes."""
    stride = coefficients.size // samples | 1
    while math.gcd(stride, coefficients.shape[1]) > 1:
        stride += 2
    return kernel.estimate_cost(coefficients, stride, _THRESHOLDS, OCTAVE)


def shifted(cost: Cost, step_indices: int) -> Cost:
    """The cost of something that is always quantised this much coarser than the rest."""
    return cost.take(_INDICES + step_indices, mode="clip")


def threshold_for(cost: Cost, budget_bytes: float) -> int:
    """The step index whose cost is nearest to the budget."""
    return int(np.abs(np.log((cost + 1) / (max(budget_bytes, 0) + 1))).argmin())


def last_plane_for(threshold: int) -> int:
    """The last bit plane to be coded. Lower ones are used only if bytes are left over."""
    return min(threshold // OCTAVE, NOMINAL_LAST_PLANE)


def quantise(
    plane: NDArray[np.int16],
    step: float,
    last_plane: int,
    decoded: NDArray[np.int16] | None = None,
) -> None:
    """Works in place. `decoded` gets what a decoder will hold after `last_plane`."""
    kernel.quantise(plane, decoded, 1 / step, last_plane, _DEAD_ZONE)


def truncate(plane: NDArray[np.int16], last_plane: int) -> None:
    """Forgets, in place, whatever was decoded below `last_plane`."""
    known = np.abs(plane) & -(1 << last_plane)
    plane[...] = np.sign(plane) * (known + (known > 0) * np.int16((27 << last_plane) >> 6))


def quantise_alike(
    coefficients: Sequence[NDArray[np.int16]], threshold: int, workers: Workers
) -> tuple[int, int]:
    """Every band of every colour plane, at one step. Returns its step index, and the last plane."""
    last_plane = last_plane_for(threshold)
    step_index = threshold - last_plane * OCTAVE
    bands = [band for values in coefficients for band in values]
    workers.map(lambda band: quantise(band, step_at(step_index), last_plane), bands)
    return step_index, last_plane
