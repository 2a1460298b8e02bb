"""The encoder's side of the motion transform: finds motion, predicts, and sets quantiser steps.

It predicts from the references as they will be decoded at the target rate, which keeps their
quantisation error out of the frames that follow. The stream is still embedded: cut shorter, it
behaves as if the source frames had been used.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.geometry import Geometry
from mdstream.codec.model.transform import Analysis, Budget, Coefficients
from mdstream.codec.motion.fields import LEISURELY_PIXELS, Motion, MotionCoder, MotionSearch
from mdstream.codec.motion.hierarchy import coding_order, temporal_layers
from mdstream.codec.motion.lifting import Lifting
from mdstream.codec.motion.side import MAX_RISE, pack_side
from mdstream.codec.rate import quantiser
from mdstream.codec.rate.quantiser import OCTAVE, Cost
from mdstream.codec.workers import Workers
from mdstream.video import Frame

_OFFSETS = np.cumsum([0, 10, 4, 4, 4, 3])
"""How much coarser each temporal layer is quantised than the low band, in step indices."""
_BIT_COST = 0.9
"""The mismatch that one bit of motion must save, as a share of the quantiser's step."""
_MAX_MOTION_SHARE = 0.4
_SEARCH_TRIES = 3


class MotionAnalyser:
    def __init__(
        self, geometry: Geometry, lifting: Lifting, coder: MotionCoder, workers: Workers
    ) -> None:
        self._geometry = geometry
        self._lifting = lifting
        self._coder = coder
        self._workers = workers
        self._search = MotionSearch(geometry, workers)
        self._low_band_share: float | None = None
        self._last_costs: tuple[NDArray[np.int64], list[Cost]] | None = None
        self._decoded: dict[int, Frame] = {}
        self._predictions: dict[tuple[int, int], NDArray[np.int16]] = {}

    def analyse(
        self, frames: Sequence[Frame], coefficients: Coefficients, budget: Budget, effort: int
    ) -> Analysis:
        count = len(frames)
        sources = [frames[place.time] for place in coding_order(count)]
        decoded = self._decoded_frames(count)
        costs = [self._transform(None, sources, decoded, [0], coefficients)]
        share = self._low_band_share or count**-0.4
        guess = quantiser.threshold_for(costs[0], share * budget.bytes / budget.calibration)
        motion, mismatches, shares = self._find_motion(sources, guess, budget.bytes, effort)
        totals = np.array(
            [sum(mismatches[index] + 1 for index in layer) for layer in temporal_layers(count)]
        )
        costs += self._foresee(totals) or [
            self._probe(motion, sources, layer, mismatches, coefficients)
            for layer in temporal_layers(count)[1:]
        ]

        allowed = (budget.bytes - sum(map(len, shares))) / budget.calibration
        offsets = _offsets(costs, allowed)
        step_indices: list[int] = []
        spent: list[float] = []
        for number, layer in enumerate(temporal_layers(count)):
            if number:
                costs[number] = self._transform(motion, sources, decoded, layer, coefficients)
            ahead = [
                quantiser.shifted(costs[later], offsets[later] - offsets[number])
                for later in range(number, len(costs))
            ]
            threshold = quantiser.threshold_for(np.sum(ahead, axis=0), allowed - sum(spent))
            if not number:
                last_plane = quantiser.last_plane_for(threshold)
            step_index = threshold - last_plane * OCTAVE
            step_indices.append(
                min(max(step_index, step_indices[-1]), step_indices[-1] + MAX_RISE)
                if number
                else step_index
            )
            spent.append(quantiser.shifted(costs[number], last_plane * OCTAVE)[step_indices[-1]])
            self._quantise(decoded, layer, coefficients, step_indices[-1], last_plane)
        self._last_costs = (totals, costs)
        self._low_band_share = float(np.clip(spent[0] / (sum(spent) + 1), 0.05, 0.9))
        return Analysis(
            pack_side(step_indices, motion.fade),
            last_plane,
            sum(spent),
            (quantiser.step_at(step_indices[-1]) / self._lifting.scale) ** 2,
            shares,
            _still_error(sources),
        )

    def _foresee(self, mismatches: NDArray[np.int64]) -> list[Cost] | None:
        """The later layers' costs, scaled from the last GOF's if that was about as hard."""
        if self._last_costs is None or len(self._last_costs[0]) != len(mismatches):
            return None
        ratios = mismatches / self._last_costs[0]
        # Probing is a quarter of a GOF's transforms, which only small frames have the time for.
        if np.abs(np.log2(ratios)).max() > (
            0.3 if self._geometry.pixels <= LEISURELY_PIXELS else 0.6
        ):
            return None
        return [ratio * cost for ratio, cost in zip(ratios, self._last_costs[1], strict=True)][1:]

    def _probe(
        self,
        motion: Motion,
        sources: Sequence[Frame],
        layer: Sequence[int],
        mismatches: Sequence[int],
        coefficients: Coefficients,
    ) -> Cost:
        """A temporal layer's cost, from its most typical frame as predicted from source frames."""
        typical = sorted(layer, key=mismatches.__getitem__)[len(layer) // 2]
        weight = sum(mismatches[index] + 1 for index in layer) / (mismatches[typical] + 1)
        return weight * self._transform(motion, sources, sources, [typical], coefficients)

    def _decoded_frames(self, count: int) -> list[Frame]:
        """Room for the frames that others are predicted from, kept from one GOF to the next."""
        for index, place in enumerate(coding_order(count)):
            if place.is_reference and index not in self._decoded:
                self._decoded[index] = self._geometry.new_frame()
                for plane, shape in enumerate(self._geometry.shapes):
                    self._predictions[index, plane] = np.empty(shape, np.int16)
        return [
            self._decoded[i] if place.is_reference else ()
            for i, place in enumerate(coding_order(count))
        ]

    def _find_motion(
        self, sources: Sequence[Frame], threshold: int, budget_bytes: int, effort: int
    ) -> tuple[Motion, list[int], list[bytes]]:
        """The motion, each frame's mismatch, and each description's share of the motion."""
        self._search.look_at([frame[0] for frame in sources])
        for attempt in range(_SEARCH_TRIES):
            steps = [
                quantiser.step_at(threshold + 2 * OCTAVE * attempt + each) for each in _OFFSETS
            ]
            bit_costs = [_BIT_COST * step / self._lifting.scale for step in steps]
            motion, mismatches = self._search.run(bit_costs, effort)
            shares = self._coder.encode(list(motion.fields.values()))
            if sum(map(len, shares)) <= _MAX_MOTION_SHARE * budget_bytes:
                return motion, mismatches, shares
        # Motion would leave too little for the picture, so send none, and predict without it.
        shares = [b""] * len(shares)
        return self._coder.decode(len(sources), shares, motion.fade), mismatches, shares

    def _transform(
        self,
        motion: Motion | None,
        sources: Sequence[Frame],
        references: Sequence[Frame],
        indices: Sequence[int],
        coefficients: Coefficients,
    ) -> Cost:
        def transform(task: tuple[int, int]) -> Cost:
            index, plane = task
            prediction = motion and self._lifting.predict(
                motion, references, index, plane, self._predictions.get(task)
            )
            target = coefficients[plane][index]
            self._lifting.forward(sources[index][plane], prediction, plane, target)
            return quantiser.estimate_cost(target)

        return np.asarray(
            np.sum(self._workers.map(transform, self._lifting.tasks(indices)), axis=0)
        )

    def _quantise(
        self,
        decoded: Sequence[Frame],
        indices: Sequence[int],
        coefficients: Coefficients,
        step_index: int,
        last_plane: int,
    ) -> None:
        step = quantiser.step_at(step_index)

        def quantise(task: tuple[int, int]) -> None:
            index, plane = task
            values = coefficients[plane][index]
            held = self._lifting.scratch.plane("held", values.shape) if decoded[index] else None
            quantiser.quantise(values, step, last_plane, held)
            if held is not None:
                prediction = self._predictions[task] if index else None
                self._lifting.inverse(held, step, prediction, plane, decoded[index][plane])

        self._workers.map(quantise, self._lifting.tasks(indices))


def _offsets(costs: Sequence[Cost], budget_bytes: float) -> NDArray[np.int64]:
    """On busy video the later layers take most of the bytes, and gain little from a fine low band.

    So there the low band's step is closer to theirs, which also keeps the picture from pulsing.
    """
    shifted = [quantiser.shifted(*pair) for pair in zip(costs, _OFFSETS, strict=False)]
    threshold = quantiser.threshold_for(np.sum(shifted, axis=0), budget_bytes)
    share = costs[0][threshold] / (budget_bytes + 1)
    return np.asarray(np.rint(_OFFSETS * np.clip(0.2 + 1.3 * share, 0.5, 1)), np.int64)


def _still_error(sources: Sequence[Frame]) -> float:
    """The squared error without motion: 70% of showing the low band for every frame."""
    samples = np.array([frame[0][::8, ::8] for frame in sources], np.float32)
    return 0.7 * 64 * float(((samples - samples[0]) ** 2).sum())
