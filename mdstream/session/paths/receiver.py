"""One receiver, as its feedback shows it. One that restarts is taken for a new one."""

from mdstream.session.paths.controller import NewController, RateLimits
from mdstream.session.paths.delivery_log import DeliveryLog, SentPacket
from mdstream.session.paths.estimate import PathEstimate
from mdstream.session.paths.loss import Counts, LossEstimate
from mdstream.session.paths.way_back import WayBack
from mdstream.wire.packets.frame_packet import unwrapped_s
from mdstream.wire.rtcp.acknowledgement import Acknowledgement
from mdstream.wire.rtcp.messages import COUNTER_WRAP, Report

ACKNOWLEDGEMENT_SILENCE_S, REPORT_SILENCE_S = 0.6, 2.0
"""A receiver is gone if nothing comes from it for so long, and stalled if nothing reaches it."""
_DEAD_PATH_S = 1.5
_LAGGING_S = 0.3
_UNHEARD_PATH_S = 0.25
_SILENT_GAPS = 7
"""Feedback that is sparse has stopped only after so many of its usual gaps."""


class Receiver:
    def __init__(
        self, logs: list[DeliveryLog], limits: RateLimits, new: NewController, now_s: float
    ) -> None:
        """A sender that is slow to react gets reports, which count the loss of all paths as one."""
        is_slow, shared = limits.reaction_s > 0, LossEstimate()
        self.paths = [
            PathEstimate(log, shared if is_slow else LossEstimate(), limits, new) for log in logs
        ]
        self.way_back = WayBack()
        self.first_heard_s = self.heard_s = now_s
        self.latest: Report | Acknowledgement | None = None
        self.offset_s = 0.0
        """What it adds to a time of ours to get its own: its clock's lead, and the least delay."""
        self.judged: list[int] = []
        """For each path, the last packet that it would have acknowledged by now, had it come."""
        self.is_stalled = self.is_acknowledging = False
        self.silence_s = ACKNOWLEDGEMENT_SILENCE_S
        if is_slow:
            self.silence_s = max(REPORT_SILENCE_S, limits.reaction_s)
        self._gap_s, self._totals = self.silence_s / 2, (0, 0, 0)

    @property
    def patience_s(self) -> float:
        """How long it must be silent for that to be a sign of anything."""
        return max(self.silence_s, _SILENT_GAPS * self._gap_s)

    def is_live(self, now_s: float) -> bool:
        """In a long stall its feedback slows down, and so we wait longer for it."""
        return now_s - self.heard_s <= (self.patience_s if self.is_stalled else self.silence_s)

    def path_rates_bps(self) -> list[float]:
        """0 for a path that has long brought nothing, or that lags far behind another."""
        since_s = self.heard_s - _DEAD_PATH_S
        live = [each for each in self.paths if max(each.heard_s, self.first_heard_s) > since_s]
        most_s = min([each.delay.queue_s for each in live], default=0.0) + _LAGGING_S
        return [e.rate_bps * (e in live and e.delay.queue_s < most_s) for e in self.paths]

    def acknowledge(self, message: Acknowledgement, now_s: float) -> None:
        self.way_back.heard(message.time_s, now_s)
        for told in message.paths:
            if told.path < len(self.paths):
                self.paths[told.path].acknowledged(told, message.time_s, now_s)
        self.offset_s = message.time_s - unwrapped_s(message.closing_ms, now_s)
        self.judged = []
        for path in self.paths:
            if path.newest:
                self.is_acknowledging = True
                path.time_out(message.time_s, len(self.paths) > 1)
                self.judged.append(path.detector.judged)
            else:
                self.judged.append(path.log.count_by(now_s - _UNHEARD_PATH_S) - 1)
        self._heard(message, now_s)

    def report(self, report: Report, arrived: list[tuple[SentPacket, float]], now_s: float) -> None:
        """`arrived` pairs the packets that it names with their times of arrival."""
        before = self.latest if isinstance(self.latest, Report) else report
        counters = zip(self._totals, _counters(report), _counters(before), strict=True)
        received, lost, bursts = (
            total + (new - old) % COUNTER_WRAP for total, new, old in counters
        )
        self._totals, loss = (received, lost, bursts), self.paths[0].loss
        share = 1 - loss.rate * (report.packets_lost != before.packets_lost)
        for packet, arrived_s in arrived:
            held_s = report.time_s - arrived_s
            self.paths[packet.path].arrived(packet, arrived_s, held_s, share, now_s)
        if arrived:  # What a dead path swallows is lost too, until the stream keeps off it.
            newest_s = max(packet.time_s for packet, _ in arrived)
            sent = sum(each.log.count_by(newest_s) for each in self.paths)
            loss.update(Counts(now_s, sent, received, lost, bursts))
        self._heard(report, now_s)

    def _heard(self, message: Report | Acknowledgement, now_s: float) -> None:
        if self.latest:
            self._gap_s += (now_s - self.heard_s - self._gap_s) / 4
        self.latest, self.heard_s = message, now_s
        stalls = [each.is_stalled(self.silence_s, now_s) for each in self.paths if each.newest]
        self.is_stalled = all(stalls or [now_s - self.first_heard_s > self.silence_s])


def _counters(report: Report) -> tuple[int, int, int]:
    return report.packets_received, report.packets_lost, report.loss_bursts
