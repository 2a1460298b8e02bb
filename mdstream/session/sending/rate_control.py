"""The rate of one path, from the delay and the throughput that a receiver reports.

Loss alone is no sign of a queue, since radio links lose packets at any rate. Delay above the
path's least is; and while a queue stands, what arrives is what the link can carry. The rate is that
throughput, raised or lowered to hold a short queue. A slower stream holds a longer one, which is
what makes streams that share a bottleneck settle at the same rate.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from mdstream.session.windowed import WindowedLeast

LEAST_RATE_BPS = 24_000.0
_QUEUE_S = 0.05
"""The queue that a stream of `_USUAL_BPS` holds."""
_USUAL_BPS = 1e6
_OVERFLOW_QUEUE_S = 0.025
_OVERFLOW_LOSS = 0.1
_DRAIN_S = 0.3
_GROWTH = 0.6
_WINDOW_S = 0.15
_WINDOW_BYTES = 3000
_STALL_S = 0.1
_RECENT_S = 0.06
_STUCK_S = 1.5
_SAMPLES = 24


class Delivery(NamedTuple):
    """A packet that arrived, and all that was sent since the last one that was reported."""

    sent_s: float
    arrived_s: float
    size_bytes: int
    first_sent_s: float


class RateControl:
    def __init__(self, ceiling_bps: float, latency_s: float, reaction_s: float = 0.0) -> None:
        """`reaction_s` is how long the sender takes to act on a new rate."""
        self.rate_bps = self._ceiling_bps = ceiling_bps
        self.queue_s = self.jitter_s = 0.0
        self.delay_s = self.base_s = 0.0
        """The latest one-way delay and the path's own. Both hold the two clocks' offset."""
        self._latency_s, self._reaction_s = latency_s, reaction_s
        self._base = WindowedLeast()
        self._samples: deque[tuple[float, float]] = deque(maxlen=_SAMPLES)
        self._steps: deque[tuple[int, float, float]] = deque(maxlen=512)
        """For each delivery: its bytes, the time since the last, and how much of that was busy."""
        self._arrived_s = -math.inf
        self._mark = (math.inf, 0.0, 0.0)

    def update(self, delivery: Delivery, loss: float) -> None:
        sent_s, arrived_s, size_bytes, first_sent_s = delivery
        self._follow_delay(arrived_s - sent_s, arrived_s)
        elapsed_s, self._arrived_s = max(arrived_s - self._arrived_s, 0.0), arrived_s
        if elapsed_s == math.inf:
            return
        busy_s = min(elapsed_s, max(arrived_s - first_sent_s - self.base_s, 0.0))
        self._steps.append((size_bytes, elapsed_s, busy_s))
        if not (measured := self._throughputs_bps()):
            return
        carried_bps, capacity_bps = measured
        target_s = min(_QUEUE_S * (_USUAL_BPS / self.rate_bps) ** 0.5, 3 * _QUEUE_S)
        target_s *= min(self._latency_s / (7 * _QUEUE_S), 1.0) ** 0.5
        if loss > _OVERFLOW_LOSS:  # A shallow buffer overflows before its delay is long.
            target_s = min(target_s, _OVERFLOW_QUEUE_S)
        spare_s = target_s - self.queue_s
        share = max(1 + spare_s / max(_DRAIN_S, 2 * self._reaction_s), 0.4)
        if spare_s < 0:
            rate_bps = share * min(capacity_bps, max(self.rate_bps, carried_bps))
        else:
            growth = _GROWTH / (1 + 8 * self._reaction_s) * (spare_s / target_s) ** 2
            rate_bps = (share + growth) * carried_bps
            # With no queue, a low throughput says only that there was little to send.
            held_bps = self.rate_bps if spare_s > target_s / 2 else min(self.rate_bps, capacity_bps)
            rate_bps = max(rate_bps, held_bps)
        self.rate_bps = min(max(rate_bps, LEAST_RATE_BPS), self._ceiling_bps)
        self._rebase_if_stuck(spare_s < 0, arrived_s)

    def _follow_delay(self, delay_s: float, arrived_s: float) -> None:
        """The queue is what even the quickest recent packet met, less what jitter can explain."""
        self._base.add(delay_s, arrived_s)
        self._samples.append((arrived_s, delay_s))
        self.delay_s, self.base_s = delay_s, self._base.value
        self.jitter_s = median([abs(b[1] - a[1]) for a, b in pairwise(self._samples)] or [0.0])
        since_s = arrived_s - max(_RECENT_S, 6 * self.jitter_s, self._reaction_s / 4)
        quickest_s = min(each_s for at_s, each_s in self._samples if at_s >= since_s)
        self.queue_s = max(quickest_s - self.base_s - self.jitter_s, 0.0)

    def _throughputs_bps(self) -> tuple[float, float] | None:
        """Over all the time, and over the time in which the link had something to carry."""
        total_bytes, elapsed_s, busy_s, has_stalled = 0, 0.0, 0.0, False
        for size_bytes, step_s, step_busy_s in reversed(self._steps):
            # One stall says nothing of the rate after it.
            if step_s > _STALL_S + self._reaction_s and not has_stalled:
                has_stalled = True
                continue
            total_bytes += size_bytes
            elapsed_s, busy_s = elapsed_s + step_s, busy_s + step_busy_s
            is_enough = total_bytes >= _WINDOW_BYTES or elapsed_s > 5 * _WINDOW_S
            if is_enough and elapsed_s >= max(_WINDOW_S, 0.75 * self._reaction_s):
                return 8 * total_bytes / elapsed_s, 8 * total_bytes / max(busy_s, 1e-4)
        return None

    def _rebase_if_stuck(self, is_long: bool, now_s: float) -> None:
        """A delay that a lower rate does not shorten is a longer route, or another flow's queue."""
        marked_s, length_s, rate_bps = self._mark
        if not is_long:
            self._mark = (math.inf, 0.0, 0.0)
        elif marked_s == math.inf or self.queue_s < 0.7 * length_s:
            self._mark = (now_s, self.queue_s, max(rate_bps, self.rate_bps))
        elif now_s - marked_s > _STUCK_S + 2 * self._reaction_s and self.rate_bps < rate_bps / 2:
            self._base = WindowedLeast()
            self.rate_bps, self._mark = rate_bps / 2, (math.inf, 0.0, 0.0)
