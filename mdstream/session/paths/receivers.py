"""Who sends feedback, and what to make of their silence.

A lone receiver that acknowledges is the partner: the stream is then two-way. Otherwise the stream
goes at the rate of the worst receiver.
"""

import math

from mdstream.session.paths.controller import LEAST_RATE_BPS, NewController, RateLimits
from mdstream.session.paths.delivery_log import DeliveryLog, SentPacket
from mdstream.session.paths.receiver import Receiver
from mdstream.wire.rtcp.acknowledgement import Acknowledgement
from mdstream.wire.rtcp.messages import PacketName, Report

REVIEW_EVERY_S = 0.002
FIRST_FEEDBACK_S = 1.0
"""Until then, silence may only be a long round trip. TCP waits as long (RFC 6298)."""
_DOUBLING_S = 0.25
_MOST_RECEIVERS = 32
_BACKED_OFF_SHARE = 0.25
_BACK_OFF_S, _RECOVERY_S = 3.0, 5.0
_OVERLAP_S = 0.25
"""Two receivers that are both heard for this long are two, and not one that restarted."""


class Receivers:
    def __init__(self, paths: int, limits: RateLimits, new_controller: NewController) -> None:
        """The latency in `limits` holds for acknowledgements, and the reaction time for reports."""
        self._by_name: dict[PacketName, SentPacket] = {}
        self.logs = [DeliveryLog(path, self._by_name) for path in range(paths)]
        self.limits, self._new_controller = limits, new_controller
        self.starts_slowly = False
        self.partner: Receiver | None = None
        self.stalled: Receiver | None = None
        """One of the receivers, while all of them say that nothing is reaching them."""
        self.last_heard: Receiver | None = None
        self._known: dict[int, Receiver] = {}
        self._known_bps, self._reviewed_s = 0.0, -math.inf

    @property
    def feedback_interval_s(self) -> float:
        """The least time between acknowledgements that the partner's way back can bear."""
        return self.partner.way_back.interval_s if self.partner else 0.0

    def live(self, now_s: float) -> list[Receiver]:
        """Those that are sending feedback. A stalled one counts only if all are stalled."""
        live = [each for each in self._known.values() if each.is_live(now_s)]
        if len(self._known) > 1:
            live = [each for each in live if not self._is_replaced(each)]
            live = [each for each in live if not each.is_stalled] or live
        return live

    def review(self, now_s: float) -> None:
        """Follows the receivers that have fallen silent."""
        if now_s >= self._reviewed_s + REVIEW_EVERY_S:
            self._reviewed_s = now_s
            self._choose_partner(now_s)

    def hear(self, message: Report | Acknowledgement, now_s: float) -> None:
        if isinstance(message, Acknowledgement):
            if receiver := self._author(message, self.limits._replace(reaction_s=0.0), now_s):
                receiver.acknowledge(message, now_s)
        else:
            named = ((self._by_name.get(each[:2]), each.time_s) for each in message.arrivals)
            arrived = [(packet, arrived_s) for packet, arrived_s in named if packet]
            limits = self.limits._replace(latency_s=math.inf)
            is_news = arrived or (message.is_heartbeat and message.reporter in self._known)
            if is_news and (receiver := self._author(message, limits, now_s)):
                receiver.report(message, arrived, now_s)
        self._choose_partner(now_s)

    def path_rates_bps(self, now_s: float) -> list[float]:
        """What each path carries to the worst receiver. Without feedback it is an even share."""
        rates = min([each.path_rates_bps() for each in self.live(now_s)], key=sum, default=[])
        return rates if any(rates) else [self._blind_bps(now_s) / len(self.logs)] * len(self.logs)

    def _author(
        self, message: Report | Acknowledgement, limits: RateLimits, now_s: float
    ) -> Receiver | None:
        """None if a later message from the same receiver has been heard."""
        receiver = self._known.get(message.reporter)
        if receiver is None or now_s - receiver.heard_s > (
            2 * _OVERLAP_S if self._is_replaced(receiver) else _BACK_OFF_S + _RECOVERY_S
        ):
            receiver = Receiver(self.logs, limits, self._new_controller, now_s)
        elif receiver.latest and message.time_s <= receiver.latest.time_s:
            return None
        self._known.pop(message.reporter, None)
        self.last_heard = self._known[message.reporter] = receiver
        if len(self._known) > _MOST_RECEIVERS:
            del self._known[next(iter(self._known))]
        self._known_bps = sum(receiver.path_rates_bps()) or self._known_bps
        return receiver

    def _is_replaced(self, receiver: Receiver) -> bool:
        """One that fell silent as another began has restarted."""
        begun_s = max([each.first_heard_s for each in self._known.values()])
        return receiver.first_heard_s < begun_s and receiver.heard_s <= begun_s + _OVERLAP_S

    def _choose_partner(self, now_s: float) -> None:
        live = self.live(now_s)
        self.partner = live[0] if len(live) == 1 and live[0].is_acknowledging else None
        self.stalled = live[0] if live and live[0].is_stalled else None

    def _blind_bps(self, now_s: float) -> float:
        """Silence may be a dead link, so back off (RFC 8083). If it lasts, it is the way back."""
        ceiling_bps, last = self.limits.ceiling_bps, self.last_heard
        if self.starts_slowly and not last:
            return min(self._unheard_bps(now_s - self.logs[0].first_s), ceiling_bps)
        known_bps = min(self._known_bps or ceiling_bps, ceiling_bps)
        if not (last and last.patience_s < now_s - last.heard_s < _BACK_OFF_S + _RECOVERY_S):
            return known_bps
        recovered = max(now_s - last.heard_s - _BACK_OFF_S, 0.0) / _RECOVERY_S
        backed_off_bps = max(known_bps * _BACKED_OFF_SHARE, min(LEAST_RATE_BPS, known_bps))
        return float(backed_off_bps * (known_bps / backed_off_bps) ** recovered)

    def _unheard_bps(self, sent_for_s: float) -> float:
        """The link may be one-way, or down and about to come up slow, so the rate rises gently."""
        doublings = min(max(sent_for_s - FIRST_FEEDBACK_S, 0.0) / _DOUBLING_S, 32)
        return self.limits._replace(reaction_s=0.0).first_bps * math.exp2(doublings)
