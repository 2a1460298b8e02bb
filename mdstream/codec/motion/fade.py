"""Fades, as a gain and an offset that change steadily from a GOF's low band to each end."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdstream._kernels.motion import Pyramid, relight
from mdstream.codec.motion.hierarchy import Hierarchy
from mdstream.codec.workers import Workers
from mdstream.video import Plane

_FORMAT = struct.Struct("BbBb")
_UNIT_GAIN = 64
_STEADY = (_UNIT_GAIN, 0)
_LARGE_PIXELS = 500_000
_WORTHWHILE = 0.85  # A fade must leave no more than this share of the mismatch.


@dataclass(frozen=True)
class Fade:
    """The first and last frames' luma, as the low band's times `gain` / 64 plus twice `offset`."""

    plan: Hierarchy
    ends: tuple[tuple[int, int], tuple[int, int]] = (_STEADY, _STEADY)

    def __bool__(self) -> bool:
        return self.ends != (_STEADY, _STEADY)

    def to_bytes(self) -> bytes:
        return _FORMAT.pack(*self.ends[0], *self.ends[1]) if self else b""

    @classmethod
    def from_bytes(cls, plan: Hierarchy, data: bytes) -> "Fade":
        if len(data) != _FORMAT.size:
            return cls(plan)
        values = _FORMAT.unpack(data)
        return cls(plan, (values[:2], values[2:]))

    def _at(self, time: int) -> tuple[float, float]:
        middle = self.plan.time_of(0)
        end = min(self.plan.index_at) if time < middle else len(self.plan) - 1
        gain, offset = self.ends[time >= middle]
        along = (time - middle) / ((end - middle) or 1)
        return 1 + along * (gain / _UNIT_GAIN - 1), along * 2 * offset

    def relight(self, plane: Plane, is_chroma: bool, from_time: int, to_time: int) -> Plane:
        """A reference as it would look in another frame's light."""
        if not self:
            return plane
        (from_gain, from_offset), (to_gain, to_offset) = self._at(from_time), self._at(to_time)
        if (from_gain, from_offset) == (to_gain, to_offset):
            return plane
        if is_chroma:
            from_offset = to_offset = 128
        gain = to_gain / max(from_gain, 1 / 16)
        return relight(plane, gain, to_offset - from_offset * gain)


def find_fade(
    plan: Hierarchy, lumas: Sequence[Plane], pyramids: Sequence[Pyramid], workers: Workers
) -> Fade:
    """Both are in coding order. A change of contrast is a fade only if it helps prediction."""

    def mean_and_spread(index: int) -> tuple[float, float]:
        step = 4 if lumas[index].size < _LARGE_PIXELS else 8
        sample = lumas[index][::step, ::step].astype(np.float32)
        return float(sample.mean()), float(sample.std())

    middle_mean, middle_spread = mean_and_spread(0)

    def light_at(time: int) -> tuple[int, int]:
        index = plan.index_at[time]
        mean, spread = mean_and_spread(index)
        gain = min(round(_UNIT_GAIN * spread / max(middle_spread, 1)), 255)
        offset = round(float(np.clip(mean - middle_mean * gain / _UNIT_GAIN, -254, 254)) / 2)
        if not index or (abs(gain - _UNIT_GAIN) < 2 and abs(mean - middle_mean) < 2):
            return _STEADY
        trial = Fade(plan, ((gain, offset), (gain, offset)))
        relit = Pyramid(*lumas[0].shape)
        relit.fill(trial.relight(lumas[0], False, plan.time_of(0), time), False)
        before, after = (
            pyramids[index].mismatch(each, plan.time_of(0) - time) for each in (pyramids[0], relit)
        )
        return (gain, offset) if after < _WORTHWHILE * before else _STEADY

    first, last = workers.map(light_at, (min(plan.index_at), len(plan) - 1))
    return Fade(plan, (first, last))
