"""Who is reporting, what each one's reports show, and what to make of their silence."""

import math
from collections.abc import Callable

from mdstream.options import LossRange
from mdstream.session.sending.loss_estimate import Counts, LossEstimate
from mdstream.session.sending.path_estimate import PathEstimate, PathLog, SentPacket
from mdstream.session.sending.rate_control import LEAST_RATE_BPS, RateControl
from mdstream.wire.rtcp.acknowledgement import Acknowledgement
from mdstream.wire.rtcp.messages import COUNTER_WRAP, Report

SILENCE_S = 2.0
_MOST_LISTENERS = 32
_DEAD_PATH_S = 1.5
_LAGGING_S = 0.3
_BACKED_OFF_SHARE = 0.25
_BACK_OFF_S, _RECOVERY_S = 3.0, 5.0
_OVERLAP_S = 0.25
"""Two receivers that are both heard for this long are two, and not one that restarted."""


class Listener:
    """One receiver, in one of the stream's two kinds. A restart makes a new one."""

    def __init__(self, reporter: int, paths: list[PathEstimate], now_s: float) -> None:
        self.reporter, self.paths = reporter, paths
        self.first_heard_s = self.heard_s = now_s
        self.reported_s = -math.inf
        """When it made its newest report, by its own clock."""
        self.closing_s = -math.inf
        """It had closed the frames that close before this time of ours, when it last reported."""
        self.offset_s = 0.0
        """What it adds to a time of ours to get its own: its clock's lead, and the least delay."""
        self.takes_frames = True
        self.loss = LossEstimate()
        """Over all paths, from the reports on GOFs."""
        self._report: Report | None = None
        self._totals = (0, 0, 0)

    def path_rates_bps(self) -> list[float]:
        """0 for a path that brings nothing, or brings it long after another would."""
        if len(self.paths) == 1:
            (only,) = self.paths
            return [only.control.rate_bps * (self.heard_s - only.heard_s < _DEAD_PATH_S)]
        live = [each for each in self.paths if self.heard_s - each.heard_s < _DEAD_PATH_S]
        least_s = min((each.control.queue_s for each in live), default=0.0)
        return [
            each.control.rate_bps * (each in live and each.control.queue_s < least_s + _LAGGING_S)
            for each in self.paths
        ]

    def shows_new_loss(self, report: Report) -> bool:
        return self._report is not None and report.packets_lost != self._report.packets_lost

    def count(self, report: Report, sent: int, now_s: float) -> None:
        """Follows a report's counters. `sent` packets had left by the newest that it names."""
        counters = zip(
            self._totals, _counters(report), _counters(self._report or report), strict=True
        )
        received, lost, bursts = (
            total + (new - old) % COUNTER_WRAP for total, new, old in counters
        )
        self._totals, self._report = (received, lost, bursts), report
        self.loss.update(Counts(now_s, sent, received, lost, bursts))


def _counters(report: Report) -> tuple[int, int, int]:
    return report.packets_received, report.packets_lost, report.loss_bursts


class Audience:
    def __init__(
        self, paths: int, new_control: Callable[[], RateControl], silence_s: float = SILENCE_S
    ) -> None:
        self.logs = [PathLog(path) for path in range(paths)]
        self.heard_s = -math.inf
        self._known_bps = 0.0
        self._new_control, self._silence_s = new_control, silence_s
        self._listeners: dict[int, Listener] = {}

    def listeners(self, now_s: float) -> list[Listener]:
        """Those that are reporting. One that fell silent when another began has restarted."""
        known = [*self._listeners.values()]
        if len(known) < 2:
            return known if known and now_s - known[0].heard_s <= self._silence_s else []
        begun_s = max(each.first_heard_s for each in known)
        return [
            each
            for each in known
            if now_s - each.heard_s <= self._silence_s
            and (each.first_heard_s == begun_s or each.heard_s > begun_s + _OVERLAP_S)
        ]

    def inherit(self, other: "Audience") -> None:
        """Takes over what was last heard while the stream was of its other kind."""
        self._listeners.clear()
        self.heard_s, self._known_bps = other.heard_s, other._known_bps

    def hear(self, message: Report | Acknowledgement, now_s: float) -> Listener | None:
        """The message's author, unless a later message of theirs has been heard."""
        listener = self._listeners.pop(message.reporter, None)
        if listener is None or now_s - listener.heard_s > _BACK_OFF_S + _RECOVERY_S:
            paths = [PathEstimate(log, self._new_control()) for log in self.logs]
            listener = Listener(message.reporter, paths, now_s)
        self._listeners[message.reporter] = listener
        if len(self._listeners) > _MOST_LISTENERS:
            del self._listeners[next(iter(self._listeners))]
        if message.time_s <= listener.reported_s:
            return None
        self.heard_s = listener.heard_s = now_s
        listener.reported_s, self._known_bps = message.time_s, sum(listener.path_rates_bps())
        return listener

    def report(self, report: Report, arrived: list[tuple[SentPacket, float]], now_s: float) -> None:
        """`arrived` pairs packets of GOFs with their times of arrival."""
        if not arrived or not (listener := self.hear(report, now_s)):
            return
        listener.takes_frames = report.takes_frames
        share = 1 - listener.loss.loss * listener.shows_new_loss(report)
        for packet, arrived_s in arrived:
            held_s = report.time_s - arrived_s
            listener.paths[packet.path].arrived(packet, arrived_s, held_s, share, now_s)
        # What a dead path swallows is lost too, until the stream keeps off it.
        newest_s = max(packet.time_s for packet, _ in arrived)
        listener.count(report, sum(log.count_by(newest_s) for log in self.logs), now_s)

    def path_rates_bps(self, ceiling_bps: float, now_s: float) -> list[float]:
        """What each path carries to the worst receiver. Without reports, an even share."""
        if listeners := self.listeners(now_s):
            rates = min((each.path_rates_bps() for each in listeners), key=sum)
            if any(rates):
                return rates
        return [self._blind_bps(ceiling_bps, now_s) / len(self.logs)] * len(self.logs)

    def protection(self, now_s: float) -> LossRange | None:
        """For the worst receiver. None while no reports arrive."""
        ranges = [each.loss.protection for each in self.listeners(now_s)]
        if not ranges:
            return None
        worst = max(ranges, key=lambda each: each.high)
        return LossRange(min(each.low for each in ranges), worst.high, worst.burst_packets)

    def _blind_bps(self, ceiling_bps: float, now_s: float) -> float:
        """Silence may be a stalled link, so back off (RFC 8083). If long, it is the way back."""
        known_bps = min(self._known_bps or ceiling_bps, ceiling_bps)
        silent_s = now_s - self.heard_s
        if not self._silence_s < silent_s < _BACK_OFF_S + _RECOVERY_S:
            return known_bps
        recovered = max(silent_s - _BACK_OFF_S, 0.0) / _RECOVERY_S
        backed_off_bps = max(known_bps * _BACKED_OFF_SHARE, min(LEAST_RATE_BPS, known_bps))
        return float(backed_off_bps * (known_bps / backed_off_bps) ** recovered)
