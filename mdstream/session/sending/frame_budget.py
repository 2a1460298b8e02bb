"""How to spend the rate and the time that a predicted frame has: on picture, resends and parity."""

import math
from dataclasses import dataclass

_WEIGHTS = (2.0, 0.6, 0.8, 0.6)
"""A frame that later ones lean on is worth more bytes, where there is time to send them."""
_INTRA_FRAMES = 5.0
_CATCH_UP = 0.2
"""The share of a backlog that each frame makes up for."""
_LONG_BURST = 1.5
"""Over the mean."""
_LEAST_SHARE = 0.25
_TOLERATED_RISK = 0.003
_MARGIN_SIGMAS = 3.7
_MOST_MARGIN = 1.0
_UNLIKELY_MARGIN = 0.45
"""The most, where the loss is only the worst that was planned for."""
_MOST_LOSS = 0.7
_LEAST_PACKET_S = 0.006
"""Each packet costs both hosts a wake-up."""
_LOSSY, _LOSSY_PACKETS = 0.02, 24
"""On a lossy link a span holds this many packets, so that one burst does not fill it."""
_LEAST_PACKET_BYTES = 300
_ONE_WAY_PACKETS, _CHEAP_PACKET_BYTES = 96, 500
"""Parity alone needs less margin the more packets it spans, until their headers cost more."""


@dataclass
class Outlook:
    """The link as a new frame will find it. Each frame has a new one."""

    rate_bps: float
    loss: float
    burst_packets: float
    frame_s: float
    span_s: float
    """From when a frame is coded until it is too late to send any more of it."""
    round_s: float
    """From sending a piece until it can be sent again. Infinite on a one-way link."""
    most_packet_bytes: int
    is_congested: bool = False
    """Then the queue on the way takes up whatever time there is to spare."""
    likelihood: float = 1.0
    """The loss that is known or sure to be there, as a share of `loss`."""

    def __post_init__(self) -> None:
        loss = min(self.loss, _MOST_LOSS)
        resends = max(self.span_s - self.frame_s / 2, 0.0) / self.round_s
        self.risk: float = loss ** (1 + max(resends - 0.5, 0.0))
        """The chance that resends alone fail to deliver a piece."""
        self.needs_parity = self.risk > _TOLERATED_RISK
        self.packet_bytes = self._packet_bytes()
        self.span_packets = max(self.rate_bps * self.span_s / 8 / self.packet_bytes, 1.0)
        self.margin = self._margin()
        self.useful_share = (1 - loss) / (1 + self.margin)
        self.slack_s = self._slack_s()

    def _packet_bytes(self) -> int:
        """Smaller where loss must be found and mended quickly, or a large one takes too long."""
        wanted_s = self.span_s / (_LOSSY_PACKETS if self.needs_parity or self.loss > _LOSSY else 5)
        wanted = self.rate_bps * max(wanted_s, _LEAST_PACKET_S) / 8
        if self.needs_parity and math.isinf(self.round_s):
            span_bytes = self.rate_bps * self.span_s / 8
            wanted = min(wanted, max(span_bytes / _ONE_WAY_PACKETS, _CHEAP_PACKET_BYTES))
        return min(max(int(wanted) // 50 * 50, _LEAST_PACKET_BYTES), self.most_packet_bytes)

    def _margin(self) -> float:
        """What is sent beyond the expected loss, since the loss within one span varies."""
        if not self.needs_parity:
            return 0.0
        spread = math.sqrt((self.risk - _TOLERATED_RISK) * self.burst_packets / self.span_packets)
        most = _UNLIKELY_MARGIN + self.likelihood * (_MOST_MARGIN - _UNLIKELY_MARGIN)
        return min(_MARGIN_SIGMAS * spread, most)

    def _slack_s(self) -> float:
        """How long a frame may wait to be sent, and still have the resends that it needs."""
        if self.is_congested or not self.rate_bps:
            return 0.0
        if self.round_s == math.inf:
            return self.span_s / 3
        loss = min(max(self.loss, _TOLERATED_RISK), _MOST_LOSS)
        resends = max(math.log(_TOLERATED_RISK) / math.log(loss) - 0.5, 1.0)
        burst_s = 8 * self.burst_packets * self.packet_bytes / self.rate_bps * (self.loss > _LOSSY)
        return max(self.span_s - resends * self.round_s - _LONG_BURST * burst_s, 0.0)

    def frame_bytes(self, place: int | None, backlog_s: float, left_s: float) -> tuple[int, int]:
        """A frame's target on the wire, and its limit.

        `place` counts coded frames, and is None for an intra frame. What is waiting takes
        `backlog_s` to send, and all must be sent within `left_s`.
        """
        depth = min(max(self.slack_s / self.frame_s - 1, 0.0), 1.0)
        weight = 1 + depth * (_WEIGHTS[(place or 0) % len(_WEIGHTS)] - 1)
        # A little backlog keeps the link busy when a frame comes out small.
        wanted_s = min(max(self.slack_s - 0.7 * self.frame_s, 0.0), 1.5 * self.frame_s)
        share_s = weight * self.frame_s + _CATCH_UP * (wanted_s - backlog_s)
        share_s = max(share_s, _LEAST_SHARE * self.frame_s)
        # The last packet has only to start in time.
        room_s = left_s - backlog_s + 4 * self.packet_bytes / self.rate_bps
        if place is None:
            share_s = min(_INTRA_FRAMES * self.frame_s, 0.6 * room_s)
        bytes_per_s = self.rate_bps / 8 * self.useful_share
        target_s = min(share_s, 0.85 * room_s)
        return int(target_s * bytes_per_s), int(min(room_s, 2 * target_s) * bytes_per_s)
