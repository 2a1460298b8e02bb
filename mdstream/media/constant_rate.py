"""Turns frames with any timestamps into frames at a constant rate."""

from fractions import Fraction
from typing import Generic, TypeVar

T = TypeVar("T")

# In frame times. The window is wider than one frame, so jitter does not drop and repeat in turn.
_EARLIEST = -0.49
_LATEST = 0.75


class ConstantRate(Generic[T]):
    """Drops a frame that comes too soon, and holds the last one through a gap."""

    def __init__(self, fps: Fraction, longest_gap_s: float = 60.0, leeway_s: float = 0.0) -> None:
        """A longer gap is a jump of the clock. A frame may be moved `leeway_s` to be kept."""
        self._fps, self._longest_gap_s = float(fps), longest_gap_s
        self._earliest = _EARLIEST - int(leeway_s * fps)
        self._given = 0
        self._origin_s = 0.0
        self._last: tuple[T, float] | None = None

    def push(self, frame: T, time_s: float | None) -> list[T]:
        """The frames that are now due. A frame with no time takes the next place."""
        if time_s is None:
            self._given += 1
            self._last = self._last and (frame, self._last[1])
            return [frame]
        if self._last is None or not 0 < time_s - self._last[1] <= self._longest_gap_s:
            self._origin_s = time_s - self._given / self._fps
        due = self.hold_until(time_s)
        if self._lateness(time_s) > self._earliest:
            due.append(frame)
            self._given += 1
        self._last = (frame, time_s)
        return due

    def hold_until(self, time_s: float) -> list[T]:
        """Repeats of the last frame, for the places before `time_s`."""
        due = []
        if self._last is not None and time_s - self._last[1] <= self._longest_gap_s:
            while self._lateness(time_s) > _LATEST:
                due.append(self._last[0])
                self._given += 1
        return due

    def _lateness(self, time_s: float) -> float:
        return (time_s - self._origin_s) * self._fps - self._given
