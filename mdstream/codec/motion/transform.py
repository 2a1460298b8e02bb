"""Temporal lifting along motion, then the spatial wavelet (T+2D).

The lifting has predict steps and no update steps, so synthesis is one compensation for each frame.
"""

from collections.abc import Sequence

from mdstream.codec.model.geometry import Geometry
from mdstream.codec.model.reduction import Reduction
from mdstream.codec.model.spectrum import Band, tabulate
from mdstream.codec.model.transform import Analysis, Budget, Coefficients
from mdstream.codec.motion.analysis import MotionAnalyser
from mdstream.codec.motion.fields import MotionCoder
from mdstream.codec.motion.hierarchy import coding_order, temporal_layers
from mdstream.codec.motion.lifting import Lifting
from mdstream.codec.motion.side import unpack_side
from mdstream.codec.rate import quantiser
from mdstream.codec.wavelet.filters import Wavelet, half_size
from mdstream.codec.workers import Workers
from mdstream.options import Coding
from mdstream.video import Frame


class MotionTransform:
    carries_motion = True

    def __init__(
        self, geometry: Geometry, coding: Coding, wavelet: Wavelet, workers: Workers
    ) -> None:
        self._geometry = geometry
        self._workers = workers
        self._lifting = Lifting(geometry, wavelet)
        self._coder = MotionCoder(geometry, coding, workers)
        self._analyser = MotionAnalyser(geometry, self._lifting, self._coder, workers)

    def bands(self, frame_count: int) -> Sequence[Band]:
        plan = coding_order(frame_count)
        parents = [max(place.references, default=-1) for place in plan]
        return tabulate(parents, [place.layer for place in plan])

    def picture_gain(self, side: bytes, frame_count: int, band: int) -> float:
        return self._lifting.scale / quantiser.step_at(side[0])

    def analyse(
        self, frames: Sequence[Frame], coefficients: Coefficients, budget: Budget, effort: int
    ) -> Analysis:
        return self._analyser.analyse(frames, coefficients, budget, effort)

    def synthesise(
        self, coefficients: Coefficients, side: bytes, motion: Sequence[bytes], reduction: Reduction
    ) -> list[Frame]:
        count = len(coefficients[0])
        plan = coding_order(count)
        steps, fade = unpack_side(side, count)
        moves = self._coder.decode(count, motion, fade)
        frames = [self._geometry.new_frame() for _ in plan]

        def restore(task: tuple[int, int]) -> None:
            index, plane = task
            self._lifting.inverse(
                coefficients[plane][index],
                steps[plan[index].layer],
                self._lifting.predict(moves, frames, index, plane),
                plane,
                frames[index][plane],
            )

        index_at = {place.time: index for index, place in enumerate(plan)}
        shown = [index_at[time] for time in reduction.times(count)]
        for layer in temporal_layers(count):
            needed = [index for index in layer if plan[index].is_reference or index in shown]
            self._workers.map(restore, self._lifting.tasks(needed))
        # Predictions were made at the full size, so leaving out the finest level would drift.
        kept = [frames[index] for index in shown]
        return self._workers.map(half_size, kept) if reduction.half_size else kept
