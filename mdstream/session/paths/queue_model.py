"""The rate of one path, which is taken to be one queue in front of one link.

    rate = capacity * (1 + (target - queue) / time to drain)

The queue is the one that the next packet will meet: the last that was measured, and what has been
sent since, less what the link has carried since. So a long round trip does not make the rate swing.
Loss alone never lowers it, since radio links lose packets at any rate.

Constants with no source were chosen on random links and cellular traces (docs/rate-control.md).
"""

import math
from enum import Enum, auto

from mdstream.session.paths.bottleneck import Bottleneck
from mdstream.session.paths.controller import LEAST_RATE_BPS, Delivery, Flight, RateLimits
from mdstream.session.paths.delay import DelayEstimate
from mdstream.session.paths.delay_probe import DIP_SHARE, DelayProbe, Dip, Finding
from mdstream.session.paths.policer import PolicerDetector
from mdstream.session.paths.reno import RenoRate

_TARGET_S = 0.01
_DRAIN_S, _DRAIN_NOISES = 0.2, 50
"""Any more queue is drained over this time, and over longer where the delay is noisy."""
_QUEUE_NOISES = 8
"""A queue is proof that the link is busy only where it is so many times the noise."""
_STARTUP_GAIN, _GAIN = 4.0, 2.0
"""The capacity is believed up to so many times what is carried. Others may share the link."""
_EARNING_REACTIONS, _HEADROOM_REACTIONS = 12, 0.15
"""In a slow sender's times to react: its wait for the full gain, and the queue it spares."""
_TRUST = 0.9
"""A capacity that was measured with no queue is only so far believed."""
_CALM_S, _PROBE_RISE_S, _OVERSHOOT_S = 0.3, 2.0, 0.15
"""After so long with no queue the rate is tried higher, but by no more than makes this queue."""
_NOTICING_S = 0.15
"""A queue is noticed about so long after the round trip that shows it."""
_SETTLE_S, _COMPETING_SETTLE_S = 0.5, 4.0
"""How quickly a standing queue follows a delay that has fallen."""
_COMPETITOR_S, _COMPETITOR_SLOPE, _MOST_STANDING_S = 0.05, 0.15, 2.0
"""A loss-based flow keeps up a longer queue than this, and lengthens it more slowly than this."""
_STARVED_SHARE = 1 / 8
"""A route that steps costs less of the rate than this before a dip finds it."""
_USED_SHARE = 1 / 3
_FULL_S, _LIMITING_S, _AMPLE = 4 * _TARGET_S, 1.2, 4


class State(Enum):
    STARTUP = auto()
    """No queue has been met yet, and the rate grows fourfold in a round trip if the link allows."""
    STEADY = auto()
    """The capacity is what is measured, and the rate holds the target."""
    PROBE_RATE = auto()
    """There has been no queue for a while, so the capacity is taken to be more than is carried."""
    PROBE_DELAY = auto()
    """The rate is halved for a moment, to see whether the delay falls."""
    POLICED = auto()
    """The rate is held near what a policer passes."""
    COMPETING = auto()
    """Another flow keeps lengthening the queue, so the rate follows loss, as that flow's does."""


class QueueModel:
    def __init__(self, limits: RateLimits, delay: DelayEstimate) -> None:
        self.state = State.STARTUP
        self.rate_bps = self.capacity_bps = limits.first_bps
        self.standing_queue_s, self.is_limiting = 0.0, limits.first_bps < limits.ceiling_bps
        self._limits, self._delay = limits, delay
        self._link = Bottleneck(delay, limits.reaction_s)
        self._probe = DelayProbe(delay, self._link, limits.reaction_s)
        self._policer = PolicerDetector()
        self._reno: RenoRate | None = None
        self._queued_s = -math.inf
        self._free_bps, self._found_s = 0.0, math.inf
        """What was carried when the queue was last short, and what the last dip since has found."""

    @property
    def probes_until_s(self) -> float:
        return self._probe.dip.end_s if self._probe.dip else -math.inf

    def is_ample(self) -> bool:
        long, ample_bps = self._link.long, _AMPLE * self._limits.ceiling_bps
        return long.is_known and min(long.capacity_bps, self._policer.cap_bps) > ample_bps

    def is_full(self) -> bool:
        return self._link.latest_wait_s > _FULL_S + 2 * self._delay.jitter_s

    def update(self, delivery: Delivery, flight: Flight) -> None:
        link, limits, now_s = self._link, self._limits, flight.now_s
        trip_s = max(now_s - delivery.sent_s, 0.001)
        link.update(delivery, self.standing_queue_s, self.capacity_bps, flight.random_loss)
        if not link.short.is_known:
            return
        self._follow_capacity(trip_s, now_s)
        self._follow_standing_queue(delivery.sent_s, trip_s, now_s)
        if self._reno:
            self._compete(self._reno, delivery, trip_s, now_s)
        elif not limits.reaction_s:  # A trial would cost a slow sender seconds of its picture.
            # A still picture that meets random loss must not cap the rate at the little it sends.
            is_telling = link.long.sent_bps > _USED_SHARE * self.rate_bps and not self.is_full()
            self._policer.update(
                delivery if is_telling else delivery._replace(arrived_share=1), now_s
            )
        rate_bps = min(self._holding_bps(flight.bytes_in_flight, trip_s), limits.ceiling_bps)
        if (dip := self._probe.dip) and now_s < dip.end_s:
            self.state, rate_bps = State.PROBE_DELAY, min(rate_bps, dip.rate_bps)
        elif self._reno:
            self.state, rate_bps = State.COMPETING, min(rate_bps, self._reno.rate_bps)
        elif self._policer.cap_bps < rate_bps:
            self.state, rate_bps = State.POLICED, self._policer.cap_bps
        self.rate_bps = min(max(rate_bps, LEAST_RATE_BPS), limits.ceiling_bps)
        was_queued = now_s - self._queued_s < _LIMITING_S
        self.is_limiting = self.rate_bps < limits.ceiling_bps or was_queued

    def _holding_bps(self, bytes_in_flight: int, trip_s: float) -> float:
        """The rate that brings the queue to the target."""
        link, capacity_bps = self._link, self.capacity_bps
        queue_s = max(link.queue_s + 8 * bytes_in_flight / capacity_bps - trip_s, 0.0)
        drain_s = _DRAIN_S + _DRAIN_NOISES * link.noise_s + 2 * self._limits.reaction_s
        # A slow sender cannot soon undo an excess, so it aims a little under an empty queue.
        headroom_s = 0.0 if self._is_starting else _HEADROOM_REACTIONS * self._limits.reaction_s
        return capacity_bps * max(1 + (_TARGET_S - headroom_s - queue_s) / drain_s, DIP_SHARE)

    def _follow_capacity(self, trip_s: float, now_s: float) -> None:
        """It falls only behind a queue. Without one, there may just have been little to send."""
        link, reaction_s, is_starting = self._link, self._limits.reaction_s, self._is_starting
        least_queue_s = _TARGET_S if is_starting else _TARGET_S / 2
        is_queued = link.queue_s - _QUEUE_NOISES * link.noise_s > least_queue_s
        self._queued_s = now_s if is_queued else self._queued_s
        calm_s = max(now_s - self._queued_s - _CALM_S - 2 * reaction_s, 0.0)
        # A slow sender pays for an overshoot for seconds, so it earns its gain by waiting.
        earned = min(calm_s / (_EARNING_REACTIONS * reaction_s), 1.0) if reaction_s else 1.0
        gain = _STARTUP_GAIN if self._is_starting else 1 + earned * (_GAIN - 1)
        if is_queued:
            most_bps = max(self.capacity_bps, gain * link.long.carried_bps)
            self.state, capacity_bps = State.STEADY, min(link.capacity_bps, most_bps)
        else:
            unseen_s = trip_s + reaction_s + _NOTICING_S
            tried = earned * min(calm_s / (_PROBE_RISE_S + 4 * trip_s), _OVERSHOOT_S / unseen_s)
            seen_bps = min(_TRUST * link.risen_capacity_bps, gain * link.short.carried_bps)
            capacity_bps = max(self.capacity_bps, seen_bps, (1 + tried) * link.long.carried_bps)
            self.state = State.PROBE_RATE if calm_s else State.STEADY
            self.state = State.STARTUP if is_starting else self.state
        self.capacity_bps = min(max(capacity_bps, LEAST_RATE_BPS), _GAIN * self._limits.ceiling_bps)

    @property
    def _is_starting(self) -> bool:
        return self._queued_s == -math.inf

    def _follow_standing_queue(self, sent_s: float, trip_s: float, now_s: float) -> None:
        probe, level_s = self._probe, self._delay.queue_s
        if (excess_s := self.standing_queue_s - self._delay.least_s) > 0:
            settle_s = _COMPETING_SETTLE_S if self._reno else _SETTLE_S
            self.standing_queue_s -= excess_s * min(self._link.elapsed_s / settle_s, 1.0)
        if level_s < _TARGET_S:  # As in Copa, a queue that empties has no such flow in it.
            self._reno, self._found_s, self._free_bps = None, math.inf, self._link.long.carried_bps
        if dip := probe.dip:
            if finding := probe.follow(dip, sent_s, self.capacity_bps):
                self._learn(finding, dip)
        elif self.rate_bps == self._limits.ceiling_bps:
            probe.rest()
        elif dip_s := probe.wanted_s(sent_s, trip_s, 0.0 if self._reno else self.standing_queue_s):
            probe.start(dip_s, self.capacity_bps, now_s)

    def _learn(self, finding: Finding, dip: Dip) -> None:
        found_s, before_s = max(dip.least_s - self._delay.base_s, 0.0), self._found_s
        self._found_s = found_s if finding is Finding.STANDING_QUEUE else before_s
        if finding is Finding.OUR_QUEUE and self._reno:
            self._reno, self.standing_queue_s, self._found_s = None, 0.0, math.inf
        elif finding is Finding.STANDING_QUEUE:
            # A route steps once and stays. A flow that fills the queue goes on, and starves us.
            is_long = found_s > _COMPETITOR_S + _QUEUE_NOISES * self._link.noise_s
            is_starved = dip.capacity_bps < _STARVED_SHARE * self._free_bps
            if self._reno and abs(found_s - before_s) < _TARGET_S / 2:
                self._reno = None
            elif is_long and not self._reno and (found_s > before_s + _TARGET_S or is_starved):
                self._reno = RenoRate(max(dip.capacity_bps, self._free_bps / 2))
                self._free_bps = 0.0
            self.standing_queue_s = max(found_s, self.standing_queue_s * bool(self._reno))
            self.capacity_bps = max(self.capacity_bps, dip.capacity_bps)
        elif not self._reno:
            self.standing_queue_s = min(self.standing_queue_s, found_s)

    def _compete(self, reno: RenoRate, delivery: Delivery, trip_s: float, now_s: float) -> None:
        """The standing queue keeps a little ahead of the real one, so that frames are in time."""
        link, standing_s = self._link, self.standing_queue_s
        ahead_s = self._delay.queue_s + _COMPETITOR_S
        reno.grow(link.elapsed_s, trip_s, link.long.carried_bps)
        if delivery.arrived_share < 1 and ahead_s > _TRUST * standing_s:
            reno.cut(delivery.sent_s, now_s + 2 * self._limits.reaction_s)
        most_s = min(standing_s + _COMPETITOR_SLOPE * link.elapsed_s, _MOST_STANDING_S)
        self.standing_queue_s = min(max(ahead_s, standing_s), most_s)
        if link.queue_s <= _COMPETITOR_S:
            self.capacity_bps = reno.rate_bps
