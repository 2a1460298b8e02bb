"""Whatever arrived of a frame, and the pictures before it, to its picture.

The receiver runs this, and so does the sender once it learns what arrived. Every step is in
integers, so that the two agree on any processor.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels.motion import Field
from mdstream.codec.model import leb128
from mdstream.codec.model.frame import CodedFrame, FrameSide
from mdstream.codec.model.geometry import Geometry
from mdstream.codec.model.gof import ReceivedGof, StreamInfo
from mdstream.codec.model.spectrum import NO_PLANE, Band, Spectrum
from mdstream.codec.model.sweep import Sweep
from mdstream.codec.motion.fields import LEISURELY_PIXELS, MotionCoder
from mdstream.codec.motion.refresh import compensate, keep_the_stale
from mdstream.codec.pipeline import CoefficientStages
from mdstream.codec.resilience import root_recovery
from mdstream.codec.scratch import Scratch
from mdstream.codec.spiht.coder import SpihtCoder
from mdstream.codec.wavelet.exact import Synthesis, reconstruct
from mdstream.codec.wavelet.filters import Prediction, to_int16
from mdstream.codec.workers import usable_cores
from mdstream.options import Decoding
from mdstream.video import Frame

COASTING_FRAMES = 3
_MOST_DOUBT = (4096, 8)
"""Of a lost root in an intra frame and in a residual, where a whole root has 1."""
_FIRST_REFERENCE, _MODE = 1, 4


@dataclass(frozen=True, eq=False)
class Picture:
    planes: Frame
    """Padded."""
    is_anchored: bool = True
    """Whether it stems from an intra frame, so that it is a picture of anything at all."""
    motion: tuple[Field, int] | None = None
    """Its field and its first reference's distance, to carry the motion on if a frame is lost."""
    coasted: int = 0

    def checksum(self) -> int:
        total = 0
        for plane in self.planes:
            total = zlib.crc32(plane.data, total)
        return total


class Reconstructed(NamedTuple):
    picture: Picture
    recovered: NDArray[np.int64] = np.zeros(0, np.int64)
    """For each description, how many of its roots the redundancy changed."""


class Stages(CoefficientStages):
    """The pipeline for frames of so many descriptions. Prediction takes its transform's place."""

    def __init__(self, info: StreamInfo, descriptions: int, sibling: CoefficientStages) -> None:
        info = replace(info, coding=replace(info.coding, descriptions=descriptions))
        super().__init__(info, None, sibling)
        self.coder = SpihtCoder(info, self.workers)
        self.motion = MotionCoder(self.geometry, info.coding, self.workers)

    def spectrum(self, is_intra: bool, last_plane: int) -> Spectrum:
        return Spectrum(self.components(1), [Band(-1, -1, 0 if is_intra else 1)], last_plane)

    def new_field(self, distances: tuple[int, ...]) -> Field:
        geometry, span = self.geometry, self.geometry.superblock_side // 8
        return Field(
            geometry.height, geometry.width, span, distances, period=geometry.superblock_period
        )


class Reconstructor:
    def __init__(self, info: StreamInfo, threads: int | None = None) -> None:
        self.geometry = Geometry(info)
        # Waking a thread costs more than it saves on a small frame, or with no core to spare.
        is_worth_it = info.video.pixels > LEISURELY_PIXELS and usable_cores() > 2
        shared = CoefficientStages(info, threads if is_worth_it else 1)
        self.stages = lru_cache(maxsize=3)(lambda count: Stages(info, count, shared))
        self.blank = Picture(self.geometry.gray_frame(), is_anchored=False)
        self._scratch = Scratch()

    def decode(
        self,
        number: int,
        frame: CodedFrame | None,
        earlier: Mapping[int, Picture],
        recover_roots: bool = True,
    ) -> Reconstructed:
        """`frame` holds any prefix of each description, and is None if nothing came."""
        if frame is None or not frame.size_bytes:
            return Reconstructed(self.coast(earlier.get(number - 1, self.blank)))
        side, stages = frame.side, self.stages(frame.side.descriptions)
        references = [earlier.get(number - each, self.blank) for each in side.distances]
        if not side.sweep and not all(each.is_anchored for each in references):
            return Reconstructed(earlier.get(number - 1, self.blank))
        field, strings = None, frame.descriptions
        if references:
            parts = [leb128.decode(each) for each in strings]
            field = stages.new_field(side.distances)
            stages.motion.fill([field], [rest[:size] for size, rest in parts])
            strings = [rest[size:] for size, rest in parts]
        spectrum = stages.spectrum(not references, side.last_plane)
        for component in spectrum.components:
            component.values.view(np.uint8).fill(0)
        reached = stages.coder.decode(spectrum, ReceivedGof(1, b"", strings), Decoding())
        recovered = self._recover(stages, spectrum, side, reached.planes, recover_roots)
        predictions = self.predict(stages, field, references, side.sweep)
        values = [each.values[0] for each in spectrum.components if each.levels]
        bounds = reached.bounds(side.last_plane)
        if field and side.sweep and side.sweep.refreshes and bounds.any():
            for plane, swept in enumerate(predictions):
                whole = self._scratch.plane("whole", values[plane].shape)
                field.compensate([each.planes[plane] for each in references], plane > 0, whole)
                dropped = whole - cast(NDArray[np.int16], swept)
                keep_the_stale(
                    stages.geometry, plane, values[plane], dropped, side.step_index, bounds
                )
        return Reconstructed(self.synthesise(stages, side, values, predictions, field), recovered)

    def predict(
        self,
        stages: Stages,
        field: Field | None,
        references: Sequence[Picture],
        sweep: Sweep | None = None,
    ) -> list[Prediction]:
        """For each colour plane. They are good until the next call."""
        if field is None:
            return [None] * len(self.geometry.shapes)
        rooms = [self._scratch.plane(*each) for each in enumerate(self.geometry.shapes)]
        stages.workers.map(
            lambda plane: compensate(
                field, [each.planes[plane] for each in references], plane > 0, sweep, rooms[plane]
            ),
            range(len(rooms)),
        )
        return list(rooms)

    def synthesise(
        self,
        stages: Stages,
        side: FrameSide,
        values: Sequence[NDArray[np.int16]],
        predictions: Sequence[Prediction],
        field: Field | None,
    ) -> Picture:
        planes, how = (
            self.geometry.new_frame(),
            Synthesis(side.step_index, side.deringing, side.sweep),
        )
        stages.workers.map(
            lambda i: reconstruct(self.geometry, i, values[i], predictions[i], how, planes[i]),
            range(len(planes)),
        )
        return Picture(planes, motion=(field, side.distances[0]) if field else None)

    def coast(self, previous: Picture) -> Picture:
        """A lost frame is the one before, moved on as that one moved. After a few it stands."""
        if previous.motion is None or previous.coasted >= COASTING_FRAMES:
            return previous
        stages, (moved, distance) = self.stages(1), previous.motion
        field = stages.new_field((1,))
        field.cells[...] = moved.cells
        field.cells[..., :2] = (2 * moved.cells[..., :2] + distance) // (2 * distance)
        field.cells[..., _MODE] = _FIRST_REFERENCE
        nothing = [np.zeros(shape, np.int16) for shape in self.geometry.shapes]
        predictions = self.predict(stages, field, [previous])
        picture = self.synthesise(stages, FrameSide((1,), 0, 0, 1), nothing, predictions, field)
        return replace(picture, coasted=previous.coasted + 1)

    def _recover(
        self,
        stages: Stages,
        spectrum: Spectrum,
        side: FrameSide,
        planes: NDArray[np.int64],
        uses_sums: bool,
    ) -> NDArray[np.int64]:
        recovered = np.zeros(side.descriptions, np.int64)
        if (planes <= side.last_plane).all() or side.descriptions == 1:
            return recovered
        short = np.maximum(planes - side.last_plane, 0)
        doubts = np.minimum(4**short, _MOST_DOUBT[bool(side.distances)])
        sums, count = stages.sums, len(self.geometry.shapes)
        for index, component in enumerate(spectrum.components[:count]):
            owners, values = component.owners, component.roots[0].astype(np.int64)
            if not side.distances:
                values = root_recovery.interpolate_in_integers(values, planes[owners] < NO_PLANE)
            if sums and uses_sums:
                heard = spectrum.components[count + index].values[0].astype(np.int64)
                lost = _MOST_DOUBT[0] ** 2 * (planes == NO_PLANE)
                corrected = root_recovery.correct_in_integers(
                    values, doubts[owners], sums, heard, (doubts + lost)[sums.owners]
                )
                recovered += np.bincount(owners[corrected != values], minlength=side.descriptions)
                values = corrected
            component.roots[0] = to_int16(values)
        return recovered
