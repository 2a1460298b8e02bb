"""The steps between one frame's plane and its coefficients, in both directions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.geometry import Geometry
from mdstream.codec.motion.fields import Motion
from mdstream.codec.motion.hierarchy import coding_order
from mdstream.codec.rate import quantiser
from mdstream.codec.scratch import Scratch
from mdstream.codec.wavelet.filters import Prediction, Wavelet
from mdstream.video import Frame, Plane


class Lifting:
    """Frames are in coding order, and a task is a frame's index with a colour plane's."""

    def __init__(self, geometry: Geometry, wavelet: Wavelet) -> None:
        self._geometry = geometry
        self._wavelet = wavelet
        self.scratch = Scratch()
        self.scale = quantiser.picture_scale(geometry.levels[0])

    def tasks(self, indices: Sequence[int]) -> list[tuple[int, int]]:
        return [(index, plane) for plane in range(len(self._geometry.shapes)) for index in indices]

    def predict(
        self,
        motion: Motion,
        frames: Sequence[Frame],
        index: int,
        plane: int,
        into: Prediction = None,
    ) -> Prediction:
        if not index:
            return None
        plan = coding_order(len(frames))
        references = [
            motion.fade.relight(frames[each][plane], plane > 0, plan[each].time, plan[index].time)
            for each in plan[index].references
        ]
        if into is None:
            into = self.scratch.plane("prediction", references[0].shape)
        motion.fields[index].compensate(references, plane > 0, into)
        return into

    def forward(
        self, samples: Plane, prediction: Prediction, plane: int, target: NDArray[np.int16]
    ) -> None:
        self._wavelet.forward(samples, target, self._geometry.levels[plane], self.scale, prediction)

    def inverse(
        self,
        values: NDArray[np.int16],
        step: float,
        prediction: Prediction,
        plane: int,
        target: Plane,
    ) -> None:
        levels = self._geometry.levels[plane]
        self._wavelet.inverse(values, target, levels, step / self.scale, prediction)
