"""The least that a delay has lately been, which both ends take for the path's own."""

import math
from collections import deque

_WINDOW_S, _WINDOWS = 10.0, 3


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
