"""The encoder's side of the motion transform: finds motion, predicts, and sets quantiser steps.

It predicts from the references as they will be decoded at the target rate, which keeps their
quantisation error out of the frames that follow. The stream is still embedded: cut shorter, it
behaves as if the source frames had been used.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.geometry import Geometry
from mdstream.codec.model.sweep import Sweep
from mdstream.codec.model.transform import Analysis, Budget, Coefficients
from mdstream.codec.motion import layer_steps
from mdstream.codec.motion.fields import LEISURELY_PIXELS, Motion, MotionCoder, MotionSearch
from mdstream.codec.motion.hierarchy import Hierarchy, hierarchy
from mdstream.codec.motion.lifting import Lifting
from mdstream.codec.motion.side import MAX_RISE, MotionSide
from mdstream.codec.rate import quantiser
from mdstream.codec.rate.quantiser import OCTAVE, Cost
from mdstream.codec.wavelet.exact import deringing_for
from mdstream.codec.workers import Workers
from mdstream.video import Frame

_BIT_COST = 0.95
"""The mismatch that one bit of motion must save, as a share of the quantiser's step."""
_DERINGING = 0.75
_MAX_MOTION_SHARE = 0.4
_SEARCH_TRIES = 3


class MotionAnalyser:
    def __init__(
        self,
        geometry: Geometry,
        lifting: Lifting,
        coder: MotionCoder,
        workers: Workers,
        refresh_gofs: int,
    ) -> None:
        """GOFs are chained if `refresh_gofs` is over 1."""
        self._geometry = geometry
        self._lifting = lifting
        self._coder = coder
        self._workers = workers
        self._refresh_gofs, self._chained_count = refresh_gofs, 0
        self._search = MotionSearch(geometry, workers)
        self._low_band_share: float | None = None
        self._threshold = 0
        self._last_costs: tuple[Hierarchy, NDArray[np.int64], list[Cost]] | None = None
        self._decoded: dict[int, Frame] = {}
        self._previous: Frame | None = None
        self._predictions: dict[tuple[int, int], NDArray[np.int16]] = {}

    def analyse(
        self, frames: Sequence[Frame], coefficients: Coefficients, budget: Budget, effort: int
    ) -> Analysis:
        previous = [self._previous] if self._previous else []
        plan = hierarchy(len(frames), bool(previous))
        sources = [frames[place.time] for place in plan.places] + previous
        decoded = self._decoded_frames(plan) + previous
        self._search.look_at(plan, [frame[0] for frame in sources])
        pictures, guess = self._search.pictures, self._threshold
        if 0 in pictures:
            low_cost = self._transform(None, sources, decoded, [0], coefficients)
            share = (self._low_band_share or len(plan) ** -0.4) * (1 + budget.loan_share)
            guess = quantiser.threshold_for(low_cost, share * budget.bytes / budget.calibration)
        motion, mismatches, shares = self._find_motion(len(plan), guess, budget.bytes, effort)
        if plan.is_chained:
            sweep = Sweep.at(self._chained_count, self._refresh_gofs, self._geometry.height)
            motion, self._chained_count = motion._replace(sweep=sweep), self._chained_count + 1
            low_cost = self._transform(motion, sources, decoded, [0], coefficients)
        totals = np.array([sum(mismatches[index] + 1 for index in layer) for layer in plan.layers])
        costs = [low_cost]
        costs += self._foresee(plan, totals) or [
            self._probe(motion, sources, layer, mismatches, coefficients)
            for layer in plan.layers[1:]
        ]

        allowed = (budget.bytes - sum(map(len, shares))) / budget.calibration
        offsets = layer_steps.offsets(plan, costs, allowed, pictures, self._refresh_gofs > 1)
        if budget.loan_share and 0 in pictures:
            allowed += layer_steps.loan(costs, offsets, allowed, budget.loan_share)
        step_indices: list[int] = []
        spent: list[float] = []
        for number, layer in enumerate(plan.layers):
            if number:
                costs[number] = self._transform(motion, sources, decoded, layer, coefficients)
            ahead = [
                quantiser.shifted(costs[later], offsets[later] - offsets[number])
                for later in range(number, len(costs))
            ]
            threshold = quantiser.threshold_for(np.sum(ahead, axis=0), allowed - sum(spent))
            if not number:
                last_plane, self._threshold = quantiser.last_plane_for(threshold), threshold
                side = MotionSide(
                    plan,
                    step_indices,
                    motion.fade,
                    motion.sweep,
                    last_plane if self._refresh_gofs > 1 else None,
                    deringing_for(threshold, self._geometry, _DERINGING),
                )
            step_index = threshold - last_plane * OCTAVE
            step_indices.append(
                min(max(step_index, step_indices[-1]), step_indices[-1] + MAX_RISE)
                if number
                else step_index
            )
            spent.append(quantiser.shifted(costs[number], last_plane * OCTAVE)[step_indices[-1]])
            self._quantise(side, decoded, layer, coefficients, last_plane)
        self._last_costs = (plan, totals, costs)
        if 0 in pictures:
            self._low_band_share = float(np.clip(spent[0] / (sum(spent) + 1), 0.05, 0.9))
        if self._refresh_gofs > 1:
            self._previous = self._decoded.pop(plan.index_at[len(plan) - 1])
        return Analysis(
            side.pack(self._geometry.version),
            last_plane,
            sum(spent),
            (quantiser.step_at(step_indices[-1]) / self._lifting.scale) ** 2,
            shares,
            _still_error(sources[: len(plan)]),
        )

    def _foresee(self, plan: Hierarchy, mismatches: NDArray[np.int64]) -> list[Cost] | None:
        """The later layers' costs, scaled from the last GOF's if that was about as hard."""
        if self._last_costs is None or self._last_costs[0] is not plan:
            return None
        ratios = mismatches / self._last_costs[1]
        # Probing is a quarter of a GOF's transforms, which only small frames have the time for.
        if np.abs(np.log2(ratios)).max() > (
            0.3 if self._geometry.pixels <= LEISURELY_PIXELS else 0.6
        ):
            return None
        return [ratio * cost for ratio, cost in zip(ratios, self._last_costs[2], strict=True)][1:]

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

    def _decoded_frames(self, plan: Hierarchy) -> list[Frame]:
        """Room for the frames that others are predicted from, kept from one GOF to the next."""
        wanted = {index for index, place in enumerate(plan.places) if place.is_reference}
        if self._refresh_gofs > 1:
            wanted.add(plan.index_at[len(plan) - 1])
        for index in wanted - self._decoded.keys():
            self._decoded[index] = self._geometry.new_frame()
            for plane, shape in enumerate(self._geometry.shapes):
                self._predictions.setdefault((index, plane), np.empty(shape, np.int16))
        return [self._decoded[index] if index in wanted else () for index in range(len(plan))]

    def _find_motion(
        self, frame_count: int, threshold: int, budget_bytes: int, effort: int
    ) -> tuple[Motion, list[int], list[bytes]]:
        """The motion, each frame's mismatch, and each description's share of the motion."""
        bpp = 8 * budget_bytes / (frame_count * self._geometry.pixels)
        for attempt in range(_SEARCH_TRIES):
            steps = [
                quantiser.step_at(threshold + 2 * OCTAVE * attempt + each)
                for each in layer_steps.USUAL_OFFSETS
            ]
            bit_costs = [_BIT_COST * step / self._lifting.scale for step in steps]
            motion, mismatches = self._search.run(bit_costs, effort, bpp)
            shares = self._coder.encode(list(motion.fields.values()))
            if sum(map(len, shares)) <= _MAX_MOTION_SHARE * budget_bytes:
                return motion, mismatches, shares
        # Motion would leave too little for the picture, so send none, and predict without it.
        shares = [b""] * len(shares)
        return motion._replace(fields=self._coder.decode(motion.plan, shares)), mismatches, shares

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
            return quantiser.estimate_cost(target, quantiser.PLANE_SAMPLES[plane])

        return np.asarray(
            np.sum(self._workers.map(transform, self._lifting.tasks(indices)), axis=0)
        )

    def _quantise(
        self,
        side: MotionSide,
        decoded: Sequence[Frame],
        indices: Sequence[int],
        coefficients: Coefficients,
        last_plane: int,
    ) -> None:
        step = quantiser.step_at(side.step_indices[-1])

        def quantise(task: tuple[int, int]) -> None:
            index, plane = task
            values = coefficients[plane][index]
            held = self._lifting.scratch.plane("held", values.shape) if decoded[index] else None
            quantiser.quantise(values, step, last_plane, held)
            if held is not None:
                prediction = self._predictions[task] if side.plan.places[index].references else None
                self._lifting.inverse(
                    held, side.synthesis(index), prediction, plane, decoded[index][plane]
                )

        self._workers.map(quantise, self._lifting.tasks(indices))


def _still_error(sources: Sequence[Frame]) -> float:
    """The squared error without motion: 70% of showing the low band for every frame."""
    step = 8 if sources[0][0].size <= LEISURELY_PIXELS else 16
    samples = np.array([frame[0][::step, ::step] for frame in sources], np.float32)
    return 0.7 * step**2 * float(((samples - samples[0]) ** 2).sum())
