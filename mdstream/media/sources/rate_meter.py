"""Measures how fast a source's frames come, and thins them out if that is too fast."""

import math
from collections import deque
from dataclasses import dataclass, field
from statistics import median

from mdstream.video import usual_rate

_WINDOW_S, _WINDOW_WAITS = 1.0, 4
_SHORTEST_WAIT = 0.1
"""A frame that follows another within this share of a frame's time was already there."""
_STEADY_WINDOWS = 3


@dataclass
class Window:
    """A second or so of arrivals, during which we never held the source back."""

    start_s: float
    gaps_s: list[float] = field(default_factory=list)
    waits: int = 0
    least_backlog_s: float = math.inf
    speed: float = math.inf
    """The rate at which its frames came, over the rate that the source declares."""
    speed_before: float = math.inf

    @property
    def is_regular(self) -> bool:
        """Whether a clock spaced the frames. A decoder that runs flat out is far less even."""
        usual_s = median(self.gaps_s)
        return median(abs(gap_s - usual_s) for gap_s in self.gaps_s) < 0.1 * usual_s


class RateMeter:
    def __init__(self, fps: float) -> None:
        self.kept_share = 1.0
        self._fps, self._credit = fps, 0.0
        self._window: Window | None = None
        self._speeds: deque[float] = deque(maxlen=_STEADY_WINDOWS)

    def keeps(self) -> bool:
        """Whether the frame that is arriving is kept."""
        self._credit += self.kept_share
        is_kept = self._credit >= 1
        self._credit -= is_kept
        return is_kept

    def drop(self, count: int) -> None:
        """So many of the next frames are not kept."""
        self._credit -= count

    def hold(self) -> None:
        """The source must wait for us, so the times of its frames say nothing of its own rate."""
        self._window, self.kept_share = None, 1.0

    def add(self, gap_s: float, backlog_s: float, now_s: float) -> Window | None:
        """Notes a frame's arrival. Gives the window that it completes, if any."""
        window = self._window
        if window is None:
            self._window = Window(now_s)
            self._speeds.clear()
            return None
        window.gaps_s.append(gap_s)
        window.waits += gap_s * self._fps >= _SHORTEST_WAIT
        window.least_backlog_s = min(window.least_backlog_s, backlog_s)
        if now_s - window.start_s < _WINDOW_S or window.waits < _WINDOW_WAITS:
            return None
        window.speed = len(window.gaps_s) / (now_s - window.start_s) / self._fps
        self._window = Window(now_s, speed_before=window.speed)
        self._speeds.append(window.speed)
        rates = {usual_rate(each * self._fps) for each in self._speeds}
        true_fps = rates.pop() if len(rates) == 1 and len(self._speeds) == _STEADY_WINDOWS else None
        if true_fps and true_fps > 1.02 * self._fps and window.is_regular:
            self.kept_share = float(self._fps / true_fps)
        elif window.speed * self.kept_share < 0.9:
            self.kept_share = 1.0
        return window
