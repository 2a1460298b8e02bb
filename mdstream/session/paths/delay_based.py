"""The rate of one path, from the delay and the throughput that a receiver reports.

Loss alone is no sign of a queue, since radio links lose packets at any rate. Delay above the
path's least is; and while a queue stands, what arrives is what the link can carry. The rate is that
throughput, raised or lowered to hold a short queue. A slower stream holds a longer one, which is
what makes streams that share a bottleneck settle at the same rate.
"""

import math
from collections import deque

from mdstream.session.paths.competition import Competition
from mdstream.session.paths.controller import LEAST_RATE_BPS, Delivery, RateLimits
from mdstream.session.paths.delay import DelayEstimate

_QUEUE_S, _USUAL_BPS = 0.05, 1e6
"""A stream of this rate holds this queue."""
_FULL, _FULL_MARGIN_S = 1.2, 0.015
_AMPLE = 4
_CREEP_REACTIONS = 10
_DRAIN_S, _LEAST_SHARE = 0.6, 0.6
_GROWTH, _MOST_GROWTH = 0.4, 1.5
_WINDOW_S, _WINDOW_BYTES, _SHORT_WINDOW_WEIGHT = 0.6, 3000, 1.3
_STALL_S, _OUTAGE_S = 0.1, 0.4
_PROBES_BYTES = 90


class DelayBasedController:
    def __init__(self, limits: RateLimits, delay: DelayEstimate) -> None:
        self._ceiling_bps, self._latency_s, self._reaction_s = limits
        self.rate_bps = self._rate_bps = self._sent_bps = limits.ceiling_bps
        """Unlike `_rate_bps`, the rate that is given out takes in any dip for a hidden queue."""
        self.standing_queue_s, self.is_limiting = 0.0, False
        self._delay, self._competition = delay, Competition(limits.reaction_s)
        self._target_s, self._window_s = _QUEUE_S, max(_WINDOW_S, 1.5 * limits.reaction_s)
        self._steps: deque[tuple[float, float, float]] = deque(maxlen=512)
        """For each delivery: its bytes, the time since the last, and how much of that was busy."""
        self._arrived_s = self._queued_s = -math.inf
        self._full = (-math.inf, limits.ceiling_bps)
        """When the queue was last full, and the path's capacity then."""

    def is_ample(self) -> bool:
        window_s = self._window_s
        measured = self._throughputs_bps(window_s) or self._throughputs_bps(window_s / 3)
        is_fast = measured is not None and measured[1] > _AMPLE * self._ceiling_bps
        return is_fast and not self._competition.is_on

    def is_full(self) -> bool:
        return self._delay.latest_s - self._delay.base_s > _FULL * self._target_s + _FULL_MARGIN_S

    def update(self, delivery: Delivery, round_trip_s: float) -> None:
        sent_s, arrived_s, size_bytes, first_sent_s, arrived_share = delivery
        elapsed_s, self._arrived_s = max(arrived_s - self._arrived_s, 0.0), arrived_s
        if elapsed_s == math.inf:
            return
        competition, queue_s = self._competition, self._delay.queue_s
        busy_s = min(elapsed_s, max(arrived_s - first_sent_s - self._delay.base_s, 0.0))
        # What a full queue dropped was not carried. A probe is too small to measure by.
        if size_bytes > _PROBES_BYTES or busy_s < _STALL_S / 4:
            carried_bytes = size_bytes * (arrived_share if self.is_full() else 1)
            self._steps.append((carried_bytes, elapsed_s, busy_s))
        target_s = min(_QUEUE_S * (_USUAL_BPS / self._rate_bps) ** 0.5, 3 * _QUEUE_S)
        self._target_s = target_s * min(self._latency_s / (7 * _QUEUE_S), 1.0) ** 0.5
        self._target_s /= 1 + 3 * self._reaction_s  # A slow sender overshoots further.
        if queue_s > self._target_s / 2:
            self._queued_s = arrived_s
        if elapsed_s > _OUTAGE_S + self._reaction_s:
            competition.interrupt()
        self._sent_bps += (8 * size_bytes - self._sent_bps * elapsed_s) / (_WINDOW_S + elapsed_s)
        is_long = queue_s > self._target_s
        sent_bps = min(self._rate_bps, _MOST_GROWTH * self._sent_bps) if is_long else self._rate_bps
        competition.update(sent_s, queue_s, is_long, arrived_share, sent_bps, round_trip_s)
        rate_bps = min(
            math.inf if competition.is_on else self._delay_based_bps(), competition.cap_bps
        )
        self._rate_bps = min(max(rate_bps, LEAST_RATE_BPS), self._ceiling_bps)
        self.rate_bps = self._rate_bps * (1 if self._reaction_s else competition.share)
        self.standing_queue_s = competition.standing_s
        was_queued = arrived_s - self._queued_s < 2 * _WINDOW_S
        self.is_limiting = self._rate_bps < self._ceiling_bps or was_queued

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
        share = 1 + (self._target_s - self._delay.queue_s) / max(_DRAIN_S, 2 * self._reaction_s)
        rate_bps = max(max(share, _LEAST_SHARE) * capacity_bps, least_bps)
        if self.is_full() and not calm:
            self._full = (self._arrived_s, capacity_bps)
        waited = self._waited()
        return min(rate_bps, self._full[1] * (0.9 + 0.15 * waited)) if 0 < waited < 1 else rate_bps

    def _waited(self) -> float:
        """The time since the queue was full, as a share of the time to creep for."""
        return (self._arrived_s - self._full[0]) / (_CREEP_REACTIONS * self._reaction_s or 1e-9)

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
