"""How close a frame is to its reference."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from mdstream._kernels import quality as kernel
from mdstream.video import Frame, Plane

MAX_PSNR_DB = 100.0  # Stands in for infinity, so that means over frames stay finite.
_SSIM_WINDOW = 8


def psnr_y(frame: Frame, reference: Frame) -> float:
    """Luma PSNR in dB."""
    return _psnr(frame[0], reference[0])


def psnr_planes(frame: Frame, reference: Frame) -> tuple[float, ...]:
    """PSNR in dB of Y, and of U and V where there is colour."""
    return tuple(_psnr(plane, wanted) for plane, wanted in zip(frame, reference, strict=True))


def worst_twentieth(scores: Sequence[float]) -> float:
    """The mean of the lowest 5%."""
    return fmean(sorted(scores)[: math.ceil(len(scores) / 20)])


def ssim_y(frame: Frame, reference: Frame) -> float:
    """Luma SSIM: the mean over 8×8 windows that lie four samples apart."""
    return kernel.ssim(_fill_window(frame[0]), _fill_window(reference[0]))


def _psnr(plane: Plane, reference: Plane) -> float:
    error = kernel.squared_error(np.ascontiguousarray(plane), np.ascontiguousarray(reference))
    if error == 0:
        return MAX_PSNR_DB
    return min(MAX_PSNR_DB, 10 * math.log10(255**2 * plane.size / error))


def _fill_window(plane: Plane) -> Plane:
    if min(plane.shape) < _SSIM_WINDOW:
        plane = np.pad(plane, [(0, max(0, _SSIM_WINDOW - side)) for side in plane.shape], "wrap")
    return np.ascontiguousarray(plane)
