"""One frame, and up to two decoded pictures, to embedded descriptions of about a given size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels.motion import Field, Pyramid
from mdstream.codec.model import leb128
from mdstream.codec.model.frame import MAX_STEP_INDEX, CodedFrame, FrameSide
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.sweep import Sweep
from mdstream.codec.motion.fields import LEISURELY_PIXELS, MAX_EFFORT, Search
from mdstream.codec.predictive.reconstruction import Picture, Reconstructor, Stages
from mdstream.codec.rate import quantiser
from mdstream.codec.rate.quantiser import OCTAVE
from mdstream.codec.wavelet.exact import deringing_for
from mdstream.codec.wavelet.filters import Prediction, to_int16
from mdstream.codec.workers import Workers
from mdstream.video import Frame

_BIT_COST = 0.95
"""The mismatch that one bit of motion must save, as a share of the quantiser's step."""
_SEARCHES = (
    (Search(4, 430), Search(2, 290), Search(2, 290), Search(2, 240)),
    (Search(2, 340), Search(1, 240), Search(1, 240), Search(1, 200, True)),
)
"""At each effort: for large frames, and for small ones."""
_MAX_MOTION_SHARE = 0.6
_HURRIED_COARSE_USES = 4
_TRIES = 3
_FIRST_THRESHOLD = 7 * OCTAVE
_FINEST_STEP = 0.6
"""In sample values. Finer than this, the picture is as good as lossless."""
_LEAST_CALIBRATION, _MOST_CALIBRATION = 0.5, 2.5


@dataclass(frozen=True)
class FrameGoal:
    target_bytes: int
    most_bytes: int
    """Past this, the frame is coded again more coarsely."""
    descriptions: int = 1
    effort: int = MAX_EFFORT
    distances: tuple[int, ...] = ()
    """The references, where they are not for the mirror to choose."""
    sweep: Sweep | None = None
    finest: int = 0
    """The lowest threshold, as a step index, even if that leaves bytes unspent."""
    deringing: float = 0.35
    """Against the threshold."""

    @property
    def references(self) -> int:
        """A second reference is worth less than a fine search, so it is given up first."""
        return 2 if self.effort >= MAX_EFFORT - 1 else 1


class FrameEncoder:
    def __init__(self, info: StreamInfo, threads: int | None = None) -> None:
        self.reconstructor = Reconstructor(info, threads)
        self._info, self._geometry = info, self.reconstructor.geometry
        self._scale = quantiser.picture_scale(self._geometry.levels[0])
        self._finest = round(OCTAVE * np.log2(_FINEST_STEP * self._scale))
        self._room = self._geometry.new_frame()
        self._searchers = Workers(threads)
        self._source = Pyramid(self._geometry.height, self._geometry.width)
        self._pyramids: dict[Picture, Pyramid] = {}
        self._coarse: tuple[NDArray[np.int16], int] | None = None
        self._coarse_uses = 0
        self._threshold, self._target_bytes = _FIRST_THRESHOLD, 0
        self._calibrations = {False: 1.0, True: 1.0}

    def encode(
        self, frame: Frame, references: Mapping[int, Picture], goal: FrameGoal
    ) -> tuple[CodedFrame, Picture]:
        """`references` are by distance. Also gives the picture that the whole frame decodes to."""
        self._info.video.check_frame(frame)
        planes = self._geometry.pad(frame, self._room)
        stages, is_intra = self.reconstructor.stages(goal.descriptions), not references
        field, heads = None, [b""] * goal.descriptions
        if references:
            field, shares = self._find_motion(stages, planes, references, goal)
            heads = [leb128.encode(len(share)) + share for share in shares]
        predictions = self.reconstructor.predict(
            stages, field, list(references.values()), goal.sweep
        )
        head_bytes = sum(map(len, heads))
        allowed = max(goal.target_bytes - head_bytes, goal.target_bytes // 8)
        threshold = max(self._finest, goal.finest) - 1
        for _ in range(_TRIES):
            cost = self._transform(stages, planes, predictions)
            fitting = quantiser.threshold_for(cost, allowed / self._calibrations[is_intra])
            threshold = min(max(fitting, threshold + 1), MAX_STEP_INDEX + 3 * OCTAVE)
            last_plane = quantiser.last_plane_for(threshold)
            side = FrameSide(
                tuple(references),
                threshold - last_plane * OCTAVE,
                last_plane,
                goal.descriptions,
                deringing_for(threshold, self._geometry, goal.deringing * (goal.effort > 0)),
                goal.sweep,
            )
            strings, held = self._code(stages, side)
            size = sum(map(len, strings))
            self._calibrate(is_intra, size, cost[threshold], head_bytes + size > goal.most_bytes)
            if head_bytes + size <= goal.most_bytes:
                break
        if references:
            self._threshold, self._target_bytes = threshold, goal.target_bytes
        coded = CodedFrame(side, [a + b for a, b in zip(heads, strings, strict=True)])
        return coded, self.reconstructor.synthesise(stages, side, held, predictions, field)

    def _calibrate(self, is_intra: bool, size: int, estimate: float, at_once: bool) -> None:
        ratio = min(max((size + 20) / float(estimate + 20), _LEAST_CALIBRATION), _MOST_CALIBRATION)
        weight = 1.0 if at_once else 0.25
        self._calibrations[is_intra] += weight * (ratio - self._calibrations[is_intra])

    def _transform(
        self, stages: Stages, planes: Frame, predictions: list[Prediction]
    ) -> quantiser.Cost:
        targets = stages.planes(1)

        def transform(index: int) -> quantiser.Cost:
            target, levels = targets[index][0], self._geometry.levels[index]
            stages.wavelet.forward(planes[index], target, levels, self._scale, predictions[index])
            return quantiser.estimate_cost(target, quantiser.PLANE_SAMPLES[index])

        return np.asarray(sum(stages.workers.map(transform, range(len(planes)))))

    def _code(self, stages: Stages, side: FrameSide) -> tuple[list[bytes], list[NDArray[np.int16]]]:
        """Each description's coefficients, and the values that they decode to."""
        spectrum = stages.spectrum(not side.distances, side.last_plane)
        held = [each.values[0] for each in spectrum.components if each.levels]
        step = quantiser.step_at(side.step_index)
        # Nothing under the last plane is coded, so the decoded values serve the coder as well.
        stages.workers.map(lambda each: quantiser.quantise(each, step, side.last_plane, each), held)
        if sums := stages.sums:
            # Of the roots as they are decoded, so that the known ones cancel out exactly.
            rows, columns = self._geometry.root_shape
            for values, extra in zip(held, spectrum.components[len(held) :], strict=True):
                extra.values[:] = to_int16(sums.apply(values[None, :rows, :columns].astype("f4")))
        return stages.coder.encode_whole(spectrum), held

    def _find_motion(
        self, stages: Stages, planes: Frame, references: Mapping[int, Picture], goal: FrameGoal
    ) -> tuple[Field, list[bytes]]:
        distances = tuple(references)
        if self._info.coding.motion:
            self._source.fill(planes[0], False)
            pyramids = self._pyramids_of(list(references.values()))
            starts = self._coarse_motion(pyramids[0], distances, goal.effort)
            # Halving the bytes makes the step about half an octave coarser.
            shrinkage = math.log2((self._target_bytes or goal.target_bytes) / goal.target_bytes)
            threshold = (
                goal.finest if goal.finest > 0 else self._threshold + round(OCTAVE / 2 * shrinkage)
            )
            for attempt in range(_TRIES):
                step = quantiser.step_at(threshold + 2 * OCTAVE * attempt)
                field = stages.new_field(distances)
                self._search(stages, field, pyramids, starts, step, goal.effort)
                shares = stages.motion.encode([field])
                if sum(map(len, shares)) <= _MAX_MOTION_SHARE * goal.target_bytes:
                    return field, shares
        field, shares = stages.new_field(distances), [b""] * goal.descriptions
        stages.motion.fill([field], shares)
        return field, shares

    def _search(
        self,
        stages: Stages,
        field: Field,
        pyramids: list[Pyramid],
        starts: list[NDArray[np.int16]],
        step: float,
        effort: int,
    ) -> None:
        geometry = stages.geometry
        settings = _SEARCHES[geometry.pixels <= LEISURELY_PIXELS][effort]
        bit_cost = min(round(16 * _BIT_COST * step / self._scale), 200_000)
        self._searchers.map(
            lambda row: field.search(
                self._source, pyramids, bit_cost, *settings, True, starts, (row, row + 1)
            ),
            range(0, -(-geometry.height // geometry.superblock_side)),
        )

    def _pyramids_of(self, pictures: Sequence[Picture]) -> list[Pyramid]:
        """They are kept, since a picture is a reference more than once."""
        kept = self._pyramids
        for picture in (each for each in pictures if each not in kept):
            spare = next((each for each in kept if each not in pictures), None)
            kept[picture] = kept.pop(spare) if spare else Pyramid(*picture.planes[0].shape)
            kept[picture].fill(picture.planes[0], True)
        return [kept[each] for each in pictures]

    def _coarse_motion(
        self, reference: Pyramid, distances: tuple[int, ...], effort: int
    ) -> list[NDArray[np.int16]]:
        """To the first reference, it is steady enough to be scaled to the second, and when there
        is no time for better, to the next few frames."""
        if effort or self._coarse is None or self._coarse_uses == _HURRIED_COARSE_USES:
            found = self._source.coarse_search(reference, distances[0])
            self._coarse, self._coarse_uses = (found, distances[0]), 0
        self._coarse_uses += 1
        found, distance = self._coarse
        return [found if e == distance else to_int16(found * (e / distance)) for e in distances]
