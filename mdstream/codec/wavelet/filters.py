"""Wavelet transforms in space and time: the 9/7 kernel, or any other of PyWavelets' filters."""

import functools
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import wavelet as kernel
from mdstream._kernels.motion import SAMPLE_SCALE
from mdstream.codec.model.versions import FormatVersion
from mdstream.video import Frame, Plane

Samples: TypeAlias = NDArray[np.int16] | NDArray[np.float32] | Plane
"""Bytes are a picture, and stand for their difference from its prediction."""
Prediction: TypeAlias = NDArray[np.int16] | None
"""As motion compensation gives it. None is mid-gray."""


@functools.cache
def named(name: str, version: FormatVersion) -> "Wavelet":
    return Wavelet() if name == version.lifted_wavelet else _Periodic(name)


def half_size(frame: Frame) -> Frame:
    """The 9/7's low band of each plane."""
    halves = []
    for plane in frame:
        bands = np.empty(plane.shape, np.float32)
        Wavelet().forward(plane.astype(np.float32), bands, 1, 0.5)
        low = bands[: plane.shape[0] // 2, : plane.shape[1] // 2]
        halves.append(np.asarray(np.clip(np.rint(low), 0, 255), np.uint8))
    return tuple(halves)


class Wavelet:
    """The 9/7. Coefficients are in Mallat order, and outputs are multiplied by `gain`."""

    _spatial = staticmethod(kernel.spatial)

    def forward(
        self,
        source: Samples,
        target: Samples,
        levels: int,
        gain: float,
        prediction: Prediction = None,
    ) -> None:
        self._spatial(source, target, levels, gain, False, prediction)

    def inverse(
        self,
        source: Samples,
        target: Samples,
        levels: int,
        gain: float,
        prediction: Prediction = None,
    ) -> None:
        self._spatial(source, target, levels, gain, True, prediction)

    def temporal_levels(self, frame_count: int, wanted: int) -> int:
        """As many of the wanted levels as this many frames allow."""
        return min(wanted, (frame_count - 1).bit_length())

    def forward_in_time(
        self, planes: NDArray[np.int16], levels: int, gains: NDArray[np.float32]
    ) -> None:
        """In place, with a gain for each band."""
        kernel.forward_in_time(planes, levels, gains)

    def inverse_in_time(
        self, bands: NDArray[np.int16], planes: list[Plane], levels: int, gain: float
    ) -> None:
        kernel.inverse_in_time(bands, planes, levels, gain)


class _Periodic(Wavelet):
    """Periodic extension is the only one that adds no coefficients for every filter."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _transform(
        self, values: NDArray[np.generic], axes: tuple[int, ...], levels: int, inverse: bool
    ) -> NDArray[np.float32]:
        import pywt

        result = values.astype(np.float32)
        for level in reversed(range(levels)) if inverse else range(levels):
            low = result[tuple(slice(result.shape[axis] >> level) for axis in axes)]
            for axis in axes:
                if inverse:
                    low[...] = pywt.idwt(*np.split(low, 2, axis), self._name, "periodization", axis)
                else:
                    halves = pywt.dwt(low, self._name, "periodization", axis)
                    low[...] = np.concatenate(halves, axis)
        return result

    def _spatial(  # type: ignore[override]
        self, source: Samples, target: Samples, levels: int, gain: float, back: bool, by: Prediction
    ) -> None:
        centred = source - _expected(by) if source.dtype == np.uint8 else source
        _store(target, gain * self._transform(centred, (0, 1), levels, back), by)

    def temporal_levels(self, frame_count: int, wanted: int) -> int:
        return min(wanted, (frame_count & -frame_count).bit_length() - 1)

    def forward_in_time(
        self, planes: NDArray[np.int16], levels: int, gains: NDArray[np.float32]
    ) -> None:
        _store(planes, gains[:, None, None] * self._transform(planes, (0,), levels, inverse=False))

    def inverse_in_time(
        self, bands: NDArray[np.int16], planes: list[Plane], levels: int, gain: float
    ) -> None:
        for plane, centred in zip(planes, self._transform(bands, (0,), levels, True), strict=True):
            _store(plane, gain * centred)


def _expected(prediction: Prediction) -> NDArray[np.floating]:
    return np.asarray(128 if prediction is None else 128 + prediction / SAMPLE_SCALE, np.float32)


def _store(target: Samples, values: NDArray[np.floating], prediction: Prediction = None) -> None:
    if target.dtype == np.uint8:
        target[...] = np.clip(np.rint(values + _expected(prediction)), 0, 255)
    else:
        target[...] = values if target.dtype.kind == "f" else to_int16(values)


def to_int16(values: NDArray[np.floating]) -> NDArray[np.int16]:
    return np.asarray(np.rint(values).clip(-32767.0, 32767.0), np.int16)
