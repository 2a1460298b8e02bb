"""A sender that takes a bottleneck as TCP Reno does (RFC 5681), with selective acknowledgements.

It carries no data. Each segment is acknowledged, and acknowledgements are neither lost nor queued.
"""

import math
from collections import deque
from collections.abc import Callable

SEGMENT_BYTES = 1500
"""As an IP packet."""
PAYLOAD_BYTES = 1448
_FIRST_WINDOW = 10
"""RFC 6928's, in segments."""
_MOST_WINDOW = 2000
"""The receiver's, as Linux's usual buffer allows."""
_LEAST_TIMEOUT_S, _MOST_TIMEOUT_S = 1.0, 60.0
"""RFC 6298's."""


class Reno:
    def __init__(
        self, send: Callable[[float], float], start_s: float, segments: float = math.inf
    ) -> None:
        """`send` takes the time, and gives that of the acknowledgement, or infinity for a loss."""
        self._send, self._unsent = send, segments
        self._window, self._threshold = float(_FIRST_WINDOW), math.inf
        self._acknowledgements: deque[tuple[float, int, float]] = deque()
        """For each segment that gets through: when that is heard, its number, and its sending."""
        self._sent = self._settled = self._recovered_at = 0
        """Counts of segments. Those that are settled are known to have arrived or been lost."""
        self._patience_s = _LEAST_TIMEOUT_S
        self._timeout_s = start_s

    @property
    def is_finished(self) -> bool:
        return self._unsent <= 0 and self._settled == self._sent

    def next_s(self) -> float:
        heard_s = self._acknowledgements[0][0] if self._acknowledgements else math.inf
        return min(heard_s, self._timeout_s)

    def step(self, now_s: float) -> None:
        if self._acknowledgements and self._acknowledgements[0][0] <= now_s:
            _, number, sent_s = self._acknowledgements.popleft()
            self._patience_s = max(_LEAST_TIMEOUT_S, 2 * (now_s - sent_s))
            if number >= self._settled:
                self._hear(number)
        elif self._sent > self._settled:
            self._time_out()
        self._timeout_s = now_s + self._patience_s
        while self._unsent > 0 and self._sent - self._settled < int(self._window):
            if (heard_s := self._send(now_s)) < math.inf:
                self._acknowledgements.append((heard_s, self._sent, now_s))
            self._sent += 1
            self._unsent -= 1

    def _hear(self, number: int) -> None:
        """The segments before it that are not settled were lost, and are to be sent again."""
        lost, is_recovering = number - self._settled, self._settled < self._recovered_at
        self._unsent += lost
        self._settled = number + 1
        if is_recovering:
            return
        if lost:
            self._window = self._threshold = max(self._window / 2, 2)
            self._recovered_at = self._sent
        else:
            growth = 1 if self._window < self._threshold else 1 / self._window
            self._window = min(self._window + growth, _MOST_WINDOW)

    def _time_out(self) -> None:
        self._unsent += self._sent - self._settled
        self._settled = self._sent
        if self._window > 1:
            self._threshold = max(self._window / 2, 2)
        self._window, self._patience_s = 1.0, min(2 * self._patience_s, _MOST_TIMEOUT_S)
