"""Follows a link's loss and burst length, and says what to protect against.

The estimate is over the longest recent stretch that agrees with every shorter one. So it is steady
while the link is, and starts afresh within a second when the link changes.
"""

import math
from bisect import bisect
from collections import deque
from typing import NamedTuple

from mdstream.options import LossRange

_WINDOWS_S = (0.3, 0.6, 1.2, 2.4, 4.8, 9.6)
_AGREEMENT_SIGMAS = 2.5
_MARGIN = 0.03
_STEP = 0.02
_MOST = 0.9
_PRIOR_BURSTS, _USUAL_BURST_PACKETS = 4, LossRange().burst_packets
_MOST_BURST_PACKETS = 64


class Counts(NamedTuple):
    """Running totals at one moment."""

    time_s: float
    sent: int
    received: int
    lost_in_bursts: int
    bursts: int


class LossEstimate:
    def __init__(self) -> None:
        self.rate = 0.0
        self.burst_packets = _USUAL_BURST_PACKETS
        self._packets = 0
        self._history: deque[Counts] = deque(maxlen=512)

    def update(self, counts: Counts) -> None:
        history = self._history
        history.append(counts)
        while len(history) > 2 and counts.time_s - history[1].time_s > _WINDOWS_S[-1]:
            history.popleft()
        lost = counts.lost_in_bursts - history[0].lost_in_bursts
        bursts = counts.bursts - history[0].bursts
        prior = _PRIOR_BURSTS * _USUAL_BURST_PACKETS
        mean = (lost + prior) / (max(bursts, 0) + _PRIOR_BURSTS)
        self.burst_packets = min(max(mean, 1), _MOST_BURST_PACKETS)

        shorter: list[tuple[float, int]] = []
        for window_s in _WINDOWS_S:
            start = history[self._start_of(window_s, counts.time_s)]
            sent = counts.sent - start.sent
            if sent <= 0:
                continue
            loss = min(max(1 - (counts.received - start.received) / sent, 0.0), 1.0)
            others = [(abs(p - loss), n) for p, n in shorter if p != loss]
            if any(gap > _AGREEMENT_SIGMAS * self._sigma(loss, n) for gap, n in others):
                break
            shorter.append((loss, sent))
            self.rate, self._packets = loss, sent

    @property
    def protection(self) -> LossRange:
        """The measured loss, widened by its uncertainty, in steps that keep plans cached."""
        if not self._packets:
            return LossRange()
        doubt = self._sigma(self.rate, self._packets)
        high = min(math.ceil((self.rate + doubt + _MARGIN) / _STEP) * _STEP, _MOST)
        low = min(max(math.floor((self.rate - doubt) / _STEP), 0) * _STEP, high)
        return LossRange(round(low, 2), round(high, 2), round(self.burst_packets))

    def _start_of(self, window_s: float, now_s: float) -> int:
        """The place in the history of the newest counts that are so old, or else of the oldest."""
        return max(bisect(self._history, -window_s, key=lambda each: each.time_s - now_s) - 1, 0)

    def _sigma(self, loss: float, packets: int) -> float:
        """The standard deviation of the loss seen in so many packets of a Gilbert channel."""
        loss = min(max(loss, 0.01), 0.95)
        clumping = max(2 * self.burst_packets * (1 - loss) - 1, 1)
        return math.sqrt(loss * (1 - loss) * clumping / packets)
