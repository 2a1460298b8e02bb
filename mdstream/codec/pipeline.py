"""The stages that a stream's options select, put together once for both directions."""

import numpy as np
from numpy.typing import NDArray

from mdstream.codec import wavelet
from mdstream.codec.escot.coder import EscotCoder
from mdstream.codec.geometry import Geometry
from mdstream.codec.gof import StreamInfo
from mdstream.codec.motion_transform import MotionTransform
from mdstream.codec.plain_transform import PlainTransform
from mdstream.codec.redundancy import root_sums
from mdstream.codec.spectrum import CoefficientCoder, Component, Spectrum
from mdstream.codec.spiht import SpihtCoder
from mdstream.codec.transform import Transform
from mdstream.codec.workers import Workers
from mdstream.codec.wyner_ziv.coder import WynerZivCoder
from mdstream.codec.wyner_ziv.transform import IntraTransform


class Pipeline:
    def __init__(self, info: StreamInfo, threads: int | None) -> None:
        coding = info.coding
        self.workers = Workers(threads)
        self.geometry = Geometry(info)
        self.wavelet = wavelet.named(coding.wavelet)
        self.sums = root_sums(coding.redundancy, self.geometry.root_owners, coding.descriptions)
        self.transform: Transform
        self.coder: CoefficientCoder
        if coding.coder == "sw-spiht":
            self.transform = intra = IntraTransform(self.geometry, self.wavelet, self.workers)
            self.coder = WynerZivCoder(info, intra, self.workers)
        else:
            self.transform = (
                MotionTransform(self.geometry, coding, self.wavelet, self.workers)
                if coding.motion
                else PlainTransform(self.geometry, self.wavelet, self.workers)
            )
            self.coder = (EscotCoder if coding.coder == "escot" else SpihtCoder)(info, self.workers)
        self.carries_motion = isinstance(self.transform, MotionTransform)
        self._storage: list[NDArray[np.int16]] = []

    def spectrum(self, frame_count: int) -> Spectrum:
        """The colour planes, holding anything, then each one's redundancy, zeroed.

        The planes' memory is reused: fresh pages would cost as much as a transform.
        """
        geometry = self.geometry
        if not self._storage or len(self._storage[0]) < frame_count:
            self._storage = [np.empty((frame_count, *shape), np.int16) for shape in geometry.shapes]
        components = [
            Component(values[:frame_count], levels, plane > 0, geometry.root_owners)
            for plane, (values, levels) in enumerate(
                zip(self._storage, geometry.levels, strict=True)
            )
        ]
        if self.sums:
            shape = (frame_count, *self.sums.owners.shape)
            components += [
                Component(np.zeros(shape, np.int16), 0, each.is_chroma, self.sums.owners)
                for each in components
            ]
        return Spectrum(components, self.transform.bands(frame_count))
