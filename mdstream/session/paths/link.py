"""The paths as a payload sees them: a forecast, and word of which packets are lost."""

import math
from typing import NamedTuple

from mdstream.options import LossRange
from mdstream.session.paths.estimate import PathEstimate
from mdstream.session.paths.receivers import Receivers
from mdstream.session.paths.selection import PathSelector, TrafficShape
from mdstream.wire.rtcp.messages import Report

_LEAST_SHARE = 1 / 3
"""A payload is offered at least this share of the rate, whatever is reserved ahead of it."""
_OVERDUE_S = 0.01


class Forecast(NamedTuple):
    """The fields with defaults describe the partner's best path, if there is a partner."""

    rate_bps: float
    ceiling_bps: float
    loss: float
    is_congested: bool = False
    lateness_s: float = 0.0
    """The least that any path adds to the time that the receiver allows for crossing."""
    best_lateness_s: float = 0.0
    repair_s: float = math.inf
    """The time from sending a packet until feedback can show that it is lost."""
    burst_packets: float = 1.0
    packets_counted: int = 0
    """How many packets the loss was measured on."""
    may_burst: bool = False
    queue_s: float = 0.0
    """What a packet has lately spent on average in our own queue, and on the link."""
    feedback_interval_s: float = 0.0


class ReceiverSummary(NamedTuple):
    size: int
    heard_s: float
    """When any feedback last came."""
    capable_since_s: float
    """When a lone receiver began to report, if it says that it can acknowledge too."""


class Readings(NamedTuple):
    """The latest measurements, for a log."""

    reported_loss: float | None = None
    reported_burst_packets: float | None = None
    queue_s: float | None = None
    round_trip_s: float | None = None


class Link:
    def __init__(self, receivers: Receivers, selector: PathSelector) -> None:
        self._receivers, self._selector = receivers, selector
        self._ceiling_bps = receivers.limits.ceiling_bps
        self._reserved_bps: dict[int, float] = {}

    def reserve(self, priority: int, rate_bps: float) -> None:
        """Takes this rate out of the forecasts for the payloads that come after."""
        self._reserved_bps[priority] = rate_bps

    def expect(self, shape: TrafficShape) -> None:
        self._selector.expect(shape)
        self._receivers.limits = self._receivers.limits._replace(latency_s=shape.latency_s)

    def start_slowly(self) -> None:
        """For a payload that can follow the rate at once. Others begin at the ceiling."""
        self._receivers.starts_slowly = True

    def partner(self, now_s: float) -> object | None:
        """What stands for the one receiver that acknowledges. A restart gives a new one."""
        self._receivers.review(now_s)
        return self._receivers.partner

    def receivers(self, now_s: float) -> ReceiverSummary:
        live, last = self._receivers.live(now_s), self._receivers.last_heard
        latest = live[0].latest if len(live) == 1 else None
        is_capable = isinstance(latest, Report) and latest.takes_frames
        since_s = live[0].first_heard_s if is_capable else math.inf
        return ReceiverSummary(len(live), last.heard_s if last else -math.inf, since_s)

    def is_blocked(self, now_s: float) -> bool:
        """Whether paced packets must wait, for a stall to end or for a window to open."""
        return not self._usable(now_s) if self._receivers.partner else bool(self._receivers.stalled)

    def forecast(self, priority: int, now_s: float) -> Forecast:
        partner, usable = self._receivers.partner, self._usable(now_s)
        rates_bps = [each.rate_bps for each in usable] or self._receivers.path_rates_bps(now_s)
        total_bps = min(sum(rates_bps), self._ceiling_bps)
        ahead_bps = sum(bps for other, bps in self._reserved_bps.items() if other < priority)
        left = [max(bps - ahead_bps, _LEAST_SHARE * bps) for bps in (total_bps, self._ceiling_bps)]
        if not (partner and usable):
            losses = [each.loss.rate for each in self._live_paths(now_s)]
            return Forecast(left[0], left[1], max(losses, default=0.0))
        best = usable[0]
        used = [best] if best.rate_bps >= total_bps else usable
        latenesses_s = [each.lateness_s(partner.offset_s, is_lasting=True) for each in usable]
        return Forecast(
            rate_bps=left[0],
            ceiling_bps=left[1],
            loss=sum(e.loss.rate * e.rate_bps for e in used) / sum(e.rate_bps for e in used),
            is_congested=any(each.controller.is_limiting for each in usable),
            lateness_s=min(latenesses_s),
            best_lateness_s=latenesses_s[0],
            repair_s=best.repair_s,
            burst_packets=best.loss.burst_packets,
            packets_counted=best.detector.counts.sent,
            queue_s=best.usual_queue_s,
            may_burst=best.controller.is_ample(),
            feedback_interval_s=partner.way_back.interval_s,
        )

    def queues_s(self, now_s: float) -> tuple[float, float]:
        """How late a packet would be now, and how much too much is in flight."""
        if not ((partner := self._receivers.partner) and (usable := self._usable(now_s))):
            return 0.0, 0.0
        lateness_s = min(each.lateness_s(partner.offset_s) for each in usable)
        return lateness_s, self._selector.excess_s(usable, now_s - partner.heard_s)

    def protection(self, now_s: float) -> LossRange | None:
        """The loss to protect against, for the worst receiver. None without feedback."""
        if not (ranges := [each.loss.protection for each in self._live_paths(now_s)]):
            return None
        worst = max(ranges, key=lambda each: each.high)
        return LossRange(min(each.low for each in ranges), worst.high, worst.burst_packets)

    def readings(self, now_s: float) -> Readings:
        """They describe the worst receiver, and the path that it last heard from."""
        paths = [max(e.paths, key=lambda path: path.heard_s) for e in self._receivers.live(now_s)]
        if not (path := max(paths, key=lambda each: each.loss.rate, default=None)):
            return Readings()
        loss = path.loss
        return Readings(loss.rate, loss.burst_packets, path.delay.queue_s, path.round_trip_s)

    def crossing_s(self, message: object) -> float | None:
        """The least time to reach the partner, if this message is its latest. Otherwise None."""
        if not (partner := self._receivers.partner) or partner.latest is not message:
            return None
        return min(each.crossing_s(partner.offset_s) for each in partner.paths if each.newest)

    def is_judged(self, path: int, number: int) -> bool:
        """Whether the partner would have acknowledged a numbered packet by now, had it come."""
        partner = self._receivers.partner
        return partner is not None and number <= partner.judged[path]

    def is_overdue(self, path: int, sent_s: float, now_s: float) -> bool:
        """Whether feedback that comes now should tell of a packet that has no number."""
        if not (receiver := self._receivers.last_heard):
            return False
        estimate = receiver.paths[path]
        spread_s = 2 * estimate.delay.jitter_s + estimate.detector.reordering_s
        return now_s - sent_s > estimate.round_trip_s + spread_s + _OVERDUE_S

    def _usable(self, now_s: float) -> list[PathEstimate]:
        partner = self._receivers.partner
        return self._selector.usable(partner, now_s) if partner else []

    def _live_paths(self, now_s: float) -> list[PathEstimate]:
        return [path for each in self._receivers.live(now_s) for path in each.paths]
