"""The stages that a stream's options select, put together once for both directions."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.escot.coder import EscotCoder
from mdstream.codec.model.geometry import Geometry
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.spectrum import CoefficientCoder, Component, Spectrum
from mdstream.codec.model.transform import Transform
from mdstream.codec.motion.transform import MotionTransform
from mdstream.codec.resilience.redundancy import root_sums
from mdstream.codec.spiht.coder import SpihtCoder
from mdstream.codec.wavelet.filters import Wavelet, named
from mdstream.codec.wavelet.plain_transform import PlainTransform
from mdstream.codec.workers import Workers
from mdstream.codec.wyner_ziv.coder import wyner_ziv_stages

_Stages = Callable[[StreamInfo, Geometry, Wavelet, Workers], tuple[Transform, CoefficientCoder]]


def _after_either_transform(coder: Callable[[StreamInfo, Workers], CoefficientCoder]) -> _Stages:
    return lambda info, geometry, wavelet, workers: (
        MotionTransform(info, geometry, wavelet, workers)
        if info.coding.motion
        else PlainTransform(geometry, wavelet, workers),
        coder(info, workers),
    )


_STAGES: dict[str, _Stages] = {
    "spiht": _after_either_transform(SpihtCoder),
    "escot": _after_either_transform(EscotCoder),
    "sw-spiht": wyner_ziv_stages,
}


class CoefficientStages:
    """What GOFs and predicted frames share: the wavelet, the redundancy and the coefficients."""

    def __init__(
        self, info: StreamInfo, threads: int | None, sibling: "CoefficientStages | None" = None
    ) -> None:
        """It shares the threads and the memory of a `sibling`, for frames of the same size."""
        coding = info.coding
        self.workers: Workers = sibling.workers if sibling else Workers(threads)
        self.geometry = Geometry(info)
        self.wavelet = named(coding.wavelet, info.version)
        self.sums = root_sums(
            coding.redundancy, self.geometry.root_owners, coding.descriptions, info.version
        )
        self._storage: list[NDArray[np.int16]] = sibling._storage if sibling else []

    def planes(self, frame_count: int) -> list[NDArray[np.int16]]:
        """Always the same memory, since fresh pages would cost as much as a transform."""
        if not self._storage or len(self._storage[0]) < frame_count:
            shapes = self.geometry.shapes
            self._storage[:] = [np.empty((frame_count, *shape), np.int16) for shape in shapes]
        return [values[:frame_count] for values in self._storage]

    def components(self, frame_count: int) -> list[Component]:
        """The colour planes, holding anything, then each one's redundancy, zeroed."""
        geometry = self.geometry
        components = [
            Component(values, levels, plane > 0, geometry.root_owners)
            for plane, (values, levels) in enumerate(
                zip(self.planes(frame_count), geometry.levels, strict=True)
            )
        ]
        if self.sums:
            shape = (frame_count, *self.sums.owners.shape)
            components += [
                Component(np.zeros(shape, np.int16), 0, each.is_chroma, self.sums.owners)
                for each in components
            ]
        return components


class Pipeline(CoefficientStages):
    """For GOFs, with the transform and the coder that the options name."""

    def __init__(self, info: StreamInfo, threads: int | None) -> None:
        super().__init__(info, threads)
        stages = _STAGES[info.coding.coder]
        self.transform, self.coder = stages(info, self.geometry, self.wavelet, self.workers)

    def spectrum(self, frame_count: int, side: bytes = b"") -> Spectrum:
        return Spectrum(self.components(frame_count), self.transform.bands(frame_count, side))
