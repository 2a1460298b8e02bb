"""Temporal lifting along motion, then the spatial wavelet (T+2D).

The lifting has predict steps and no update steps, so synthesis is one compensation for each
frame. The encoder predicts from the references as they will be decoded at the target rate, which
keeps their quantisation error out of the frames that follow. The stream is still embedded: cut
shorter, it behaves as if the source frames had been used.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import motion as kernel
from mdstream._kernels.motion import SAMPLE_SCALE, Field
from mdstream.codec import quantiser
from mdstream.codec.fade import Fade
from mdstream.codec.geometry import Geometry
from mdstream.codec.hierarchy import lifts, tiers
from mdstream.codec.motion import MotionCoder, MotionSearch
from mdstream.codec.spectrum import Band, tabulate
from mdstream.codec.transform import Analysis, Coefficients
from mdstream.codec.wavelet import Wavelet
from mdstream.codec.workers import Workers
from mdstream.options import Coding
from mdstream.video import Frame, Plane

_MAX_RISE = 15
_BIT_COST = float(os.environ.get("BC", 0.3))
_MAX_MOTION_SHARE = 0.4
_RISES = eval(os.environ.get("RS", "7,4,3,3,3"))
_OPEN = int(os.environ.get("OPEN", 0))


def _pack_side(notches: Sequence[int], fade: Fade) -> bytes:
    """The low band's notch, four bits for each later tier's rise, then any fade."""
    rises = [*np.diff(notches), 0]
    pairs = [high << 4 | low for high, low in zip(rises[::2], rises[1::2], strict=False)]
    return bytes([notches[0], *pairs]) + fade.to_bytes()


def _unpack_side(side: bytes, frame_count: int) -> tuple[list[float], Fade]:
    """Each tier's step, and the fade."""
    size = 1 + len(tiers(frame_count)) // 2
    rises = [rise for pair in side[1:size].ljust(size - 1, b"\0") for rise in divmod(pair, 16)]
    steps = [quantiser.step_at(notch) for notch in np.cumsum([side[0], *rises])]
    return steps, Fade.from_bytes(frame_count, side[size:])


@dataclass(frozen=True)
class _Lifting:
    """One GOF's lifting steps. A task is a frame's index and a colour plane."""

    geometry: Geometry
    wavelet: Wavelet
    fields: dict[int, Field]
    fade: Fade

    @property
    def scale(self) -> float:
        return _scale(self.geometry)

    def tasks(self, tier: Sequence[int]) -> list[tuple[int, int]]:
        return [(index, plane) for plane in range(len(self.geometry.shapes)) for index in tier]

    def predict(self, frames: Sequence[Frame], index: int, plane: int) -> NDArray[np.int16] | None:
        plan = lifts(len(frames))
        if not index:
            return None
        references = [
            self.fade.relight(frames[each][plane], plane > 0, plan[each].time, plan[index].time)
            for each in plan[index].references
        ]
        prediction = np.empty(references[0].shape, np.int16)
        self.fields[index].compensate(references, plane > 0, prediction)
        return prediction

    def forward(
        self,
        samples: Plane,
        prediction: NDArray[np.int16] | None,
        plane: int,
        target: NDArray[np.int16],
    ) -> quantiser.Cost:
        band = np.empty_like(target)
        kernel.subtract(samples, prediction, band)
        self.wavelet.forward(band, target, self.geometry.levels[plane], self.scale / SAMPLE_SCALE)
        return quantiser.estimate_cost(target)

    def inverse(
        self,
        values: NDArray[np.int16],
        step: float,
        prediction: NDArray[np.int16] | None,
        plane: int,
        target: Plane,
    ) -> None:
        band = np.empty_like(values)
        gain = step * SAMPLE_SCALE / self.scale
        self.wavelet.inverse(values, band, self.geometry.levels[plane], gain)
        kernel.add(band, prediction, target)


def _scale(geometry: Geometry) -> float:
    """The units at the finest step in a coefficient of 1."""
    return quantiser.FULL_SCALE / (128 << geometry.levels[0])


class MotionTransform:
    def __init__(
        self, geometry: Geometry, coding: Coding, wavelet: Wavelet, workers: Workers
    ) -> None:
        self._geometry = geometry
        self._wavelet = wavelet
        self._workers = workers
        self._search = MotionSearch(geometry, workers)
        self.motion_coder = MotionCoder(geometry, coding, workers)
        self._threshold: int | None = None

    def bands(self, frame_count: int) -> Sequence[Band]:
        plan = lifts(frame_count)
        parents = [max(lift.references, default=-1) for lift in plan]
        return tabulate(parents, [lift.tier for lift in plan])

    def picture_gain(self, side: bytes, frame_count: int, band: int, plane: int) -> float:
        return _scale(self._geometry) / quantiser.step_at(side[0])

    def analyse(
        self,
        frames: Sequence[Frame],
        coefficients: Coefficients,
        budget_bytes: int,
        calibration: float,
        effort: int,
    ) -> Analysis:
        count = len(frames)
        plan = lifts(count)
        sources = [frames[lift.time] for lift in plan]
        self._search.look_at([frame[0] for frame in sources])
        offsets = np.cumsum([0, *_RISES])[: len(tiers(count))]
        lifting = _Lifting(self._geometry, self._wavelet, {}, self._search.fade)
        decoded = [self._geometry.new_frame() if lift.is_reference else () for lift in plan]
        predictions: dict[tuple[int, int], NDArray[np.int16] | None] = {}

        def transform(task: tuple[int, int], references: Sequence[Frame]) -> quantiser.Cost:
            index, plane = task
            prediction = lifting.predict(references, index, plane)
            if plan[index].is_reference and references is decoded:
                predictions[task] = prediction
            return lifting.forward(
                sources[index][plane], prediction, plane, coefficients[plane][index]
            )

        def cost_of(tier: Sequence[int], references: Sequence[Frame]) -> quantiser.Cost:
            costs = self._workers.map(lambda task: transform(task, references), lifting.tasks(tier))
            return np.asarray(np.sum(costs, axis=0))

        def settle(task: tuple[int, int]) -> None:
            index, plane = task
            values, step = coefficients[plane][index], quantiser.step_at(notches[-1])
            held = np.empty_like(values) if plan[index].is_reference else None
            quantiser.quantise(values, step, last_plane, held)
            if held is not None:
                lifting.inverse(held, step, predictions.pop(task), plane, decoded[index][plane])
                if _OPEN:
                    decoded[index][plane][...] = sources[index][plane]

        costs = [cost_of([0], decoded)]
        guess = self._threshold
        if guess is None:
            guess = quantiser.threshold_for(costs[0], budget_bytes / count**0.4)
        for attempt in range(4):
            bit_costs = [
                _BIT_COST * quantiser.step_at(guess + offset) / lifting.scale for offset in offsets
            ]
            fields, mismatches = self._search.run(bit_costs, effort)
            lifting.fields.update(fields)
            motion = self.motion_coder.encode(fields)
            motion_bytes = sum(map(len, motion))
            if motion_bytes > _MAX_MOTION_SHARE * budget_bytes:
                guess += 2 * quantiser.OCTAVE
                continue
            break
        for tier in tiers(count)[1:]:
            probe = sorted(tier, key=mismatches.__getitem__)[len(tier) // 2]
            weight = sum(mismatches[index] + 1 for index in tier) / (mismatches[probe] + 1)
            costs.append(weight * cost_of([probe], sources))

        left, spent = (budget_bytes - motion_bytes) / calibration, 0.0
        notches: list[int] = []
        for number, tier in enumerate(tiers(count)):
            if number:
                costs[number] = cost_of(tier, decoded)
            rest = sum(
                quantiser.shifted(costs[later], offsets[later] - offsets[number])
                for later in range(number, len(costs))
            )
            threshold = quantiser.threshold_for(rest, left - spent)
            if not number:
                self._threshold = threshold
                last_plane = quantiser.last_plane_for(threshold)
            notch = threshold - last_plane * quantiser.OCTAVE
            notches.append(
                int(np.clip(notch, notches[-1], notches[-1] + _MAX_RISE)) if number else notch
            )
            spent += quantiser.shifted(costs[number], last_plane * quantiser.OCTAVE)[
                min(notches[-1], quantiser.NOTCHES - 1)
            ]
            self._workers.map(settle, lifting.tasks(tier))
        self.debug = (guess, self._threshold, notches, motion_bytes)
        error_scale = (quantiser.step_at(notches[-1]) / lifting.scale) ** 2
        return Analysis(_pack_side(notches, lifting.fade), last_plane, spent, error_scale, motion)

    def synthesise(
        self, coefficients: Coefficients, side: bytes, motion: Sequence[bytes]
    ) -> list[Frame]:
        count = len(coefficients[0])
        plan = lifts(count)
        steps, fade = _unpack_side(side, count)
        fields = self.motion_coder.decode(count, motion)
        lifting = _Lifting(self._geometry, self._wavelet, fields, fade)
        frames = [self._geometry.new_frame() for _ in plan]

        def restore(task: tuple[int, int]) -> None:
            index, plane = task
            lifting.inverse(
                coefficients[plane][index],
                steps[plan[index].tier],
                lifting.predict(frames, index, plane),
                plane,
                frames[index][plane],
            )

        for tier in tiers(count):
            self._workers.map(restore, lifting.tasks(tier))
        return [frames[index] for index in sorted(range(count), key=lambda i: plan[i].time)]
