"""How to spend the rate and the time that a predicted frame has: on picture, resends and parity."""

import math
from dataclasses import dataclass
from typing import Self

from mdstream.options import Protection
from mdstream.session.frames.latency import LatencyBudget
from mdstream.session.frames.margin import best_margin
from mdstream.session.paths.link import Forecast
from mdstream.session.paths.selection import TrafficShape
from mdstream.wire.rtcp.acknowledgement import interval_s

MARGIN_S = 0.002
"""A piece is not sent unless it should arrive this long before its frame closes."""
_WEIGHTS = (2.0, 0.6, 0.8, 0.6)
"""A frame that later ones are predicted from is worth more bytes, if there is time for them."""
_INTRA_FRAMES, _LEAST_FRAMES = 5.0, 0.25
_CATCH_UP = 0.2
"""Each frame makes up for this share of a backlog."""
_LONG_BURST = 1.5
"""Time is kept free for a burst of loss that is this much longer than the mean."""
_TOLERATED_RISK = 0.003
_MARGIN_SIGMAS, _MOST_MARGIN, _UNLIKELY_MARGIN = 3.7, 1.0, 0.45
"""For a one-way link. The lower limit holds for loss that is only the worst that was planned."""
_FAILURE_DB, _SPOILING_DB = 12.0, 3.0
"""What a failure costs the frames of its own span, and on average those until it is mended."""
_FIRST_RESEND = 0.8
"""A resend begins to count once this share of the time that it needs is there."""
_GRACE_S, _LEAST_GRACE_S, _MOST_GRACE_S = 0.25, 0.1, 0.75
"""A frame takes late pieces for this long beyond its first resend."""
_MOST_LOSS = 0.7
_TELLING_PACKETS = 50
_LEAST_PACKET_S, _LEAST_PACKET_BYTES, _LEAST_ONE_WAY_PACKET_BYTES = 0.006, 600, 300
"""Smaller packets cost more in headers than they save, and overfill buffers that count packets."""
_LOSSY, _LOSSY_PACKETS = 0.02, 24
"""On a lossy link a span holds this many packets, so that one burst does not fill it."""
_ONE_WAY_PACKETS, _CHEAP_PACKET_BYTES = 96, 500
"""Parity alone needs less margin the more packets it spans, until their headers cost more."""
_MOST_BURST_S = 0.04
_LEAST_BATCH_S, _MOST_BATCH_S, _BUSY_PACKETS_PER_S = 0.002, 0.008, 200


@dataclass
class FrameBudget:
    """Each frame has a new one, for the link as that frame will find it."""

    rate_bps: float
    loss: float
    burst_packets: float
    frame_s: float
    span_s: float
    """The time from when a frame is coded until it is too late to send any more of it."""
    repair_s: float = math.inf
    """The time from sending a piece until it can be resent. It is infinite on a one-way link."""
    most_packet_bytes: int = 1200
    is_congested: bool = False
    """Then the queue on the way takes up whatever time there is to spare."""
    likelihood: float = 1.0
    """The loss that is known or sure to be there, as a share of `loss`."""
    burst_s: float = 0.0
    is_shown_early: bool = False
    """Then every moment that a frame waits to be sent is seen."""

    @classmethod
    def of(
        cls, link: Forecast, latency: LatencyBudget, protection: Protection, is_blocked: bool
    ) -> Self:
        span_s = latency.closing_s - latency.backlog_s - latency.encode_s - MARGIN_S
        span_s -= link.best_lateness_s + link.queue_s
        planned, loss, burst, likelihood = protection.loss, link.loss, link.burst_packets, 1.0
        # An acknowledgement may be lost as well as a piece.
        feedback_s = max(interval_s(latency.delay_s, loss > 0), link.feedback_interval_s)
        repair_s = link.repair_s + link.queue_s + feedback_s * (0.5 + 4 * loss)
        if planned and repair_s == math.inf:
            loss, burst = max(planned.high, link.loss), planned.burst_packets
            likelihood = max(planned.low, link.loss) / (loss or 1)
        elif planned and repair_s > span_s:  # Parity is all there is, so begin as if one-way.
            doubt = max(1 - link.packets_counted / _TELLING_PACKETS, 0.0)
            loss += max(planned.high - loss, 0.0) * doubt
        span_s, frame_s = max(span_s, MARGIN_S), latency.frame_s
        burst_s = link.may_burst * min(max(2 * frame_s - span_s, 0.0), frame_s, _MOST_BURST_S)
        frame_s, repair_s = frame_s * latency.pace, max(repair_s, MARGIN_S)
        rest = (protection.packet_size, link.is_congested, likelihood, burst_s, latency.is_early)
        return cls(link.rate_bps * (not is_blocked), loss, burst, frame_s, span_s, repair_s, *rest)

    def __post_init__(self) -> None:
        loss = min(self.loss, _MOST_LOSS)
        resends = max(self.span_s - self.frame_s / 2, 0.0) / self.repair_s
        self._risk: float = loss ** (1 + max(resends - _FIRST_RESEND, 0.0))
        """The chance that resends alone fail to deliver a piece."""
        self.needs_parity = self._risk > _TOLERATED_RISK
        self.packet_bytes = self._packet_bytes()
        self.span_packets = max(self.rate_bps * self.span_s / 8 / self.packet_bytes, 1.0)
        self.useful_share = (1 - loss) / (1 + self._margin())
        self.last_chance_s = self.repair_s + 3 * MARGIN_S
        """A piece that is sent so soon before its frame closes will not be sent again."""

    @property
    def grace_s(self) -> float:
        """How long after a frame's deadline a piece is still worth having, for the frames after."""
        return min(max(self.repair_s - self.span_s + _GRACE_S, _LEAST_GRACE_S), _MOST_GRACE_S)

    def shape(self, latency_s: float) -> TrafficShape:
        """A slow stream has short batches, since packets in pairs blur the delay of a queue."""
        is_busy = self.rate_bps >= _BUSY_PACKETS_PER_S * 8 * self.packet_bytes
        batch_s = min(max(is_busy * self.span_s / 30, _LEAST_BATCH_S), _MOST_BATCH_S)
        return TrafficShape(latency_s, self.packet_bytes, self.burst_s, batch_s)

    def _packet_bytes(self) -> int:
        """Smaller where loss must be found and mended quickly, or a large one takes too long."""
        wanted_s = self.span_s / (_LOSSY_PACKETS if self.needs_parity or self.loss > _LOSSY else 5)
        wanted = self.rate_bps * max(wanted_s, _LEAST_PACKET_S) / 8
        if self.needs_parity and math.isinf(self.repair_s):
            span_bytes = self.rate_bps * self.span_s / 8
            wanted = min(wanted, max(span_bytes / _ONE_WAY_PACKETS, _CHEAP_PACKET_BYTES))
        least = _LEAST_ONE_WAY_PACKET_BYTES if math.isinf(self.repair_s) else _LEAST_PACKET_BYTES
        return min(max(int(wanted) // 50 * 50, least), self.most_packet_bytes)

    def _margin(self) -> float:
        """What is sent beyond the expected loss, since the loss within one span varies."""
        if not self.needs_parity:
            return 0.0
        if self.repair_s < math.inf:
            damage_db = _FAILURE_DB + _SPOILING_DB * self.repair_s / self.span_s
            margin = best_margin(self._risk, self.burst_packets, self.span_packets, damage_db)
            return min(margin, _MOST_MARGIN)
        spread = math.sqrt((self._risk - _TOLERATED_RISK) * self.burst_packets / self.span_packets)
        most = _UNLIKELY_MARGIN + self.likelihood * (_MOST_MARGIN - _UNLIKELY_MARGIN)
        return min(_MARGIN_SIGMAS * spread, most)

    def _slack_s(self) -> float:
        """How long a frame may wait to be sent, and still have the resends that it needs."""
        if self.is_congested or self.is_shown_early or not self.rate_bps:
            return 0.0
        if self.repair_s == math.inf:
            return self.span_s / 3
        loss = min(max(self.loss, _TOLERATED_RISK), _MOST_LOSS)
        resends = max(math.log(_TOLERATED_RISK) / math.log(loss) - 0.5, 1.0)
        burst_s = 8 * self.burst_packets * self.packet_bytes / self.rate_bps * (self.loss > _LOSSY)
        return max(self.span_s - resends * self.repair_s - _LONG_BURST * burst_s, 0.0)

    def frame_bytes(self, place: int | None, backlog_s: float, left_s: float) -> tuple[int, int]:
        """The target on the wire and the limit, for an intra frame or the `place`th after one.

        What is waiting takes `backlog_s` to send, and all must be sent within `left_s`.
        """
        left_s = max(left_s + self.burst_s, self.frame_s / 4)
        slack_s = self._slack_s()
        depth = min(max(slack_s / self.frame_s - 1, 0.0), 1.0)
        weight = 1 + depth * (_WEIGHTS[(place or 0) % len(_WEIGHTS)] - 1)
        # A little backlog keeps the link busy when a frame comes out small.
        wanted_s = min(max(slack_s - 0.7 * self.frame_s, 0.0), 1.5 * self.frame_s)
        share_s = weight * self.frame_s + _CATCH_UP * (wanted_s - backlog_s)
        share_s = max(share_s, _LEAST_FRAMES * self.frame_s)
        # The last packet has only to start in time.
        room_s = left_s - backlog_s + 4 * self.packet_bytes / self.rate_bps
        if place is None:
            share_s = min(_INTRA_FRAMES * self.frame_s, 0.6 * room_s)
        bytes_per_s = self.rate_bps / 8 * self.useful_share
        target_s = min(share_s, 0.85 * room_s)
        return int(target_s * bytes_per_s), int(min(room_s, 2 * target_s) * bytes_per_s)
