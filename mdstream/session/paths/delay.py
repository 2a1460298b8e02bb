"""A path's own delay, its jitter and its queue, from the delays that its packets met."""

import math
from collections import deque
from statistics import median

_WINDOW_S, _WINDOWS = 10.0, 3
_RECENT_S, _SAMPLES = 0.06, 24


class WindowedLeast:
    """The least of the last half minute or so, which follows a clock's drift and a new route."""

    def __init__(self) -> None:
        self.value = math.inf
        self._least: deque[float] = deque(maxlen=_WINDOWS)
        self._window_end_s = -math.inf

    def add(self, value: float, now_s: float) -> None:
        if now_s >= self._window_end_s:
            self._window_end_s = now_s + _WINDOW_S
            self._least.append(value)
            self.value = min(self._least)
        elif value < self._least[-1]:
            self._least[-1] = value
            self.value = min(self._least)


class DelayEstimate:
    """The queue is what even the quickest recent packet met, less what jitter can explain."""

    def __init__(self, reaction_s: float) -> None:
        self.latest_s = self.base_s = 0.0
        """The latest one-way delay, and the path's own. Both hold the two clocks' offset."""
        self.least_s = self.queue_s = self.jitter_s = 0.0
        """The first is the quickest recent packet's delay above the path's own."""
        self.recent_s = self._least_recent_s = max(_RECENT_S, reaction_s / 4)
        self._base = WindowedLeast()
        self._samples: deque[tuple[float, float]] = deque(maxlen=_SAMPLES)
        self._changes_s: deque[float] = deque(maxlen=_SAMPLES - 1)

    def update(self, delay_s: float, arrived_s: float) -> None:
        self._base.add(delay_s, arrived_s)
        if self._samples:
            self._changes_s.append(abs(delay_s - self.latest_s))
            self.jitter_s = median(self._changes_s)
        self._samples.append((arrived_s, delay_s))
        self.latest_s, self.base_s = delay_s, self._base.value
        self.recent_s = max(self._least_recent_s, 6 * self.jitter_s)
        since_s = arrived_s - self.recent_s
        quickest_s = min([each_s for at_s, each_s in self._samples if at_s >= since_s])
        self.least_s = max(quickest_s - self.base_s, 0.0)
        self.queue_s = max(self.least_s - self.jitter_s, 0.0)
