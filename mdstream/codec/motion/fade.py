"""Fades, as a gain and an offset that change steadily from a GOF's middle to each end."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdstream._kernels.motion import Pyramid, relight
from mdstream.codec.motion.hierarchy import coding_order
from mdstream.codec.workers import Workers
from mdstream.video import Plane

_FORMAT = struct.Struct("BbBb")
_UNIT_GAIN = 64
_STEADY = (_UNIT_GAIN, 0)
_LARGE_PIXELS = 500_000
_WORTHWHILE = 0.85  # A fade must leave no more than this share of the mismatch.


@dataclass(frozen=True)
class Fade:
    """The first and last frames' luma, as the middle's times `gain` / 64 plus twice `offset`."""

    frame_count: int
    ends: tuple[tuple[int, int], tuple[int, int]] = (_STEADY, _STEADY)

    def __bool__(self) -> bool:
        return self.ends != (_STEADY, _STEADY)

    def to_bytes(self) -> bytes:
        return _FORMAT.pack(*self.ends[0], *self.ends[1]) if self else b""

    @classmethod
    def from_bytes(cls, frame_count: int, data: bytes) -> "Fade":
        if len(data) != _FORMAT.size:
            return cls(frame_count)
        values = _FORMAT.unpack(data)
        return cls(frame_count, (values[:2], values[2:]))

    def _at(self, time: int) -> tuple[float, float]:
        middle = coding_order(self.frame_count)[0].time
        end = 0 if time < middle else self.frame_count - 1
        gain, offset = self.ends[time >= middle]
        along = (time - middle) / ((end - middle) or 1)
        return 1 + along * (gain / _UNIT_GAIN - 1), along * 2 * offset

    def relight(self, plane: Plane, is_chroma: bool, from_time: int, to_time: int) -> Plane:
        """A reference as it would look in another frame's light."""
        (from_gain, from_offset), (to_gain, to_offset) = self._at(from_time), self._at(to_time)
        if (from_gain, from_offset) == (to_gain, to_offset):
            return plane
        if is_chroma:
            from_offset = to_offset = 128
        gain = to_gain / max(from_gain, 1 / 16)
        return relight(plane, gain, to_offset - from_offset * gain)


def find_fade(lumas: Sequence[Plane], pyramids: Sequence[Pyramid], workers: Workers) -> Fade:
    """Both are in coding order. A change of contrast is a fade only if it helps prediction."""
    count, plan = len(lumas), coding_order(len(lumas))

    def mean_and_spread(index: int) -> tuple[float, float]:
        step = 4 if lumas[index].size < _LARGE_PIXELS else 8
        sample = lumas[index][::step, ::step].astype(np.float32)
        return float(sample.mean()), float(sample.std())

    middle_mean, middle_spread = mean_and_spread(0)

    def light_at(time: int) -> tuple[int, int]:
        index = [place.time for place in plan].index(time)
        mean, spread = mean_and_spread(index)
        gain = min(round(_UNIT_GAIN * spread / max(middle_spread, 1)), 255)
        offset = round(float(np.clip(mean - middle_mean * gain / _UNIT_GAIN, -254, 254)) / 2)
        if not index or (abs(gain - _UNIT_GAIN) < 2 and abs(mean - middle_mean) < 2):
            return _STEADY
        trial = Fade(count, ((gain, offset), (gain, offset)))
        relit = Pyramid(*lumas[0].shape)
        relit.fill(trial.relight(lumas[0], False, plan[0].time, time), False)
        before, after = (
            pyramids[index].mismatch(each, plan[index].distances[0])
            for each in (pyramids[0], relit)
        )
        return (gain, offset) if after < _WORTHWHILE * before else _STEADY

    first, last = workers.map(light_at, (0, count - 1))
    return Fade(count, (first, last))
