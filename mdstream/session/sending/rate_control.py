"""The rate of one path, from the delay and the throughput that a receiver reports.

Loss alone is no sign of a queue, since radio links lose packets at any rate. Delay above the
path's least is; and while a queue stands, what arrives is what the link can carry. The rate is that
throughput, raised or lowered to hold a short queue. A slower stream holds a longer one, which is
what makes streams that share a bottleneck settle at the same rate.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from mdstream.session.sending.competition import Competition
from mdstream.session.windowed import WindowedLeast

LEAST_RATE_BPS = 24_000.0
_QUEUE_S = 0.05
"""The queue that a stream of `_USUAL_BPS` holds."""
_USUAL_BPS = 1e6
_FULL, _FULL_MARGIN_S = 1.2, 0.015
_AMPLE = 4
_CREEP_REACTIONS = 10
_DRAIN_S = 0.6
_LEAST_SHARE = 0.6
_GROWTH, _MOST_GROWTH = 0.4, 1.5
_WINDOW_S = 0.6
_SHORT_WINDOW_WEIGHT = 1.3
_WINDOW_BYTES = 3000
_STALL_S, _OUTAGE_S = 0.1, 0.4
_PROBES_BYTES = 90
_RECENT_S = 0.06
_SAMPLES = 24


class Delivery(NamedTuple):
    """A packet that arrived, and all that was sent since the last one that was reported."""

    sent_s: float
    arrived_s: float
    size_bytes: int
    first_sent_s: float
    arrived_share: float


class RateControl:
    def __init__(self, ceiling_bps: float, latency_s: float, reaction_s: float = 0.0) -> None:
        """`reaction_s` is how long the sender takes to act on a new rate."""
        self._rate_bps = self._ceiling_bps = ceiling_bps
        self.rate_bps = ceiling_bps
        """With any dip that looks for a hidden queue."""
        self.queue_s = self.jitter_s = 0.0
        self.delay_s = self.base_s = 0.0
        """The latest one-way delay and the path's own. Both hold the two clocks' offset."""
        self._latency_s, self._reaction_s = latency_s, reaction_s
        self.competition = Competition(reaction_s)
        self._target_s, self._window_s = _QUEUE_S, max(_WINDOW_S, 1.5 * reaction_s)
        self._base = WindowedLeast()
        self._samples: deque[tuple[float, float]] = deque(maxlen=_SAMPLES)
        self._changes_s: deque[float] = deque(maxlen=_SAMPLES - 1)
        """Of the delay, from each sample to the next."""
        self._steps: deque[tuple[float, float, float]] = deque(maxlen=512)
        """For each delivery: its bytes, the time since the last, and how much of that was busy."""
        self._arrived_s = self._queued_s = -math.inf
        self._sent_bps, self._full = ceiling_bps, (-math.inf, ceiling_bps)

    @property
    def is_ample(self) -> bool:
        """Whether the path is so much faster than the stream that a burst makes no queue."""
        window_s = self._window_s
        measured = self._throughputs_bps(window_s) or self._throughputs_bps(window_s / 3)
        is_fast = measured is not None and measured[1] > _AMPLE * self._ceiling_bps
        return is_fast and not self.competition.is_on

    @property
    def is_limiting(self) -> bool:
        """Whether the path has lately had a queue, or carries less than the stream would send."""
        return (
            self._rate_bps < self._ceiling_bps or self._arrived_s - self._queued_s < 2 * _WINDOW_S
        )

    @property
    def is_full(self) -> bool:
        """Whether the queue is so long that loss may well be its doing."""
        return self.delay_s - self.base_s > _FULL * self._target_s + _FULL_MARGIN_S

    def update(self, delivery: Delivery, round_trip_s: float) -> None:
        sent_s, arrived_s, size_bytes, first_sent_s, arrived_share = delivery
        self._follow_delay(arrived_s - sent_s, arrived_s)
        elapsed_s, self._arrived_s = max(arrived_s - self._arrived_s, 0.0), arrived_s
        if elapsed_s == math.inf:
            return
        busy_s = min(elapsed_s, max(arrived_s - first_sent_s - self.base_s, 0.0))
        # What a full queue dropped was not carried. A probe is too small to measure by.
        if size_bytes > _PROBES_BYTES or busy_s < _STALL_S / 4:
            carried_bytes = size_bytes * (arrived_share if self.is_full else 1)
            self._steps.append((carried_bytes, elapsed_s, busy_s))
        target_s = min(_QUEUE_S * (_USUAL_BPS / self._rate_bps) ** 0.5, 3 * _QUEUE_S)
        self._target_s = target_s * min(self._latency_s / (7 * _QUEUE_S), 1.0) ** 0.5
        self._target_s /= 1 + 3 * self._reaction_s  # A slow sender overshoots further.
        if self.queue_s > self._target_s / 2:
            self._queued_s = arrived_s
        competition = self.competition
        if elapsed_s > _OUTAGE_S + self._reaction_s:
            competition.interrupt()
        self._sent_bps += (8 * size_bytes - self._sent_bps * elapsed_s) / (_WINDOW_S + elapsed_s)
        is_long = self.queue_s > self._target_s
        sent_bps = min(self._rate_bps, _MOST_GROWTH * self._sent_bps) if is_long else self._rate_bps
        competition.update(sent_s, self.queue_s, is_long, arrived_share, sent_bps, round_trip_s)
        rate_bps = math.inf if competition.is_on else self._delay_based_bps()
        self._rate_bps = min(
            max(min(rate_bps, competition.cap_bps), LEAST_RATE_BPS), self._ceiling_bps
        )
        self.rate_bps = self._rate_bps * (1 if self._reaction_s else competition.share)

    def _delay_based_bps(self) -> float:
        window_s = self._window_s
        calm = min((self._arrived_s - self._queued_s) / window_s, 2.0)
        # A slow sender pays for an overshoot for seconds, so it creeps past what filled the queue.
        is_creeping = 0 < self._waited() < 1
        if calm and self._rate_bps == self._ceiling_bps and not is_creeping:
            return self._rate_bps  # Without a queue it could only rise.
        if not (lately := self._throughputs_bps(window_s / 3)):
            return self._rate_bps
        carried_bps, capacity_bps = self._throughputs_bps(window_s) or lately
        if calm:
            # With no queue, a low throughput says only that there was little to send.
            growth = _GROWTH * calm / (1 + 4 * self._reaction_s) * (calm >= 1)
            least_bps = max(self._rate_bps, (1 + growth) * carried_bps)
        else:
            least_bps = 0.0
        # Packets that cross an idle link quickly may only have missed the other flows on it.
        most_bps = max(self._rate_bps, _MOST_GROWTH * carried_bps)
        capacity_bps = min(capacity_bps, _SHORT_WINDOW_WEIGHT * lately[1], most_bps)
        share = 1 + (self._target_s - self.queue_s) / max(_DRAIN_S, 2 * self._reaction_s)
        rate_bps = max(max(share, _LEAST_SHARE) * capacity_bps, least_bps)
        if self.is_full and not calm:
            self._full = (self._arrived_s, capacity_bps)
        waited = self._waited()
        return min(rate_bps, self._full[1] * (0.9 + 0.15 * waited)) if 0 < waited < 1 else rate_bps

    def _waited(self) -> float:
        """The time since the queue was full, as a share of the time to creep for."""
        return (self._arrived_s - self._full[0]) / (_CREEP_REACTIONS * self._reaction_s or 1e-9)

    def _follow_delay(self, delay_s: float, arrived_s: float) -> None:
        """The queue is what even the quickest recent packet met, less what jitter can explain."""
        self._base.add(delay_s, arrived_s)
        if self._samples:
            self._changes_s.append(abs(delay_s - self.delay_s))
            self.jitter_s = median(self._changes_s)
        self._samples.append((arrived_s, delay_s))
        self.delay_s, self.base_s = delay_s, self._base.value
        since_s = arrived_s - max(_RECENT_S, 6 * self.jitter_s, self._reaction_s / 4)
        quickest_s = min([each_s for at_s, each_s in self._samples if at_s >= since_s])
        self.queue_s = max(quickest_s - self.base_s - self.jitter_s, 0.0)

    def _throughputs_bps(self, window_s: float) -> tuple[float, float] | None:
        """Over all the time, and over the time in which the link had something to carry."""
        total_bytes, elapsed_s, busy_s, stall_s = 0.0, 0.0, 0.0, _STALL_S + self._reaction_s
        for size_bytes, step_s, step_busy_s in reversed(self._steps):
            if step_s > stall_s:
                stall_s = math.inf  # One stall says nothing of the rate after it.
                continue
            total_bytes += size_bytes
            elapsed_s, busy_s = elapsed_s + step_s, busy_s + step_busy_s
            if elapsed_s >= window_s and total_bytes >= _WINDOW_BYTES:
                return 8 * total_bytes / elapsed_s, 8 * total_bytes / max(busy_s, 1e-4)
        return None
