"""Counts what arrives of one stream, and makes the receiver's reports.

When nothing arrives, feedback goes on as a slow heartbeat. That lets the sender tell a stalled
link, which it should only probe, from a dead way back.
"""

import math
import re

from mdstream.session.receiving.decode_job import DecodeResult
from mdstream.session.receiving.incoming import AnyPacket, Incoming, Outcome
from mdstream.wire.rtcp.messages import Announcement, Arrival, Report, Rtcp
from mdstream.wire.rtcp.statistics import ReceptionStatistics

_FIRST_HEARTBEAT_S, _HEARTBEAT_GROWTH, _LAST_HEARTBEAT_S = 0.25, 1.25, 1.0
_ESTABLISHED_PACKETS = 30
"""Fewer packets than this earn no heartbeat, so that a forged one draws no stream of feedback."""
_MISSING_RUN = re.compile("[rl]+")


class Reporter:
    interval_s = 1.0

    def __init__(self, stream: Incoming, author: int, rtcp: Rtcp) -> None:
        self.statistics = ReceptionStatistics()
        self.plays_early = False
        self._stream, self._author, self._rtcp = stream, author, rtcp
        self._packets = self._bytes = self._lost = self._bursts = 0
        self._reported_s, self._has_news = -math.inf, False
        self._heartbeat_s = _FIRST_HEARTBEAT_S

    def heard(self, arrival: AnyPacket | Announcement, now_s: float) -> None:
        """Notes anything from the stream's source, of use or not."""
        if isinstance(arrival, Announcement):
            self.statistics.announced(arrival, now_s)
        else:
            self.statistics.arrived(arrival.path, arrival.sequence, arrival.timestamp, now_s)

    def arrived(self, packet: AnyPacket, outcome: Outcome, now_s: float) -> None:
        if outcome in ("accepted", "late"):
            self._packets += 1
            self._bytes += packet.wire_bytes
            self._has_news, self._heartbeat_s = True, _FIRST_HEARTBEAT_S

    def decoded(self, number: int, result: DecodeResult) -> None:
        states = result.report.packet_states
        runs = _MISSING_RUN.findall(states)
        self._lost += (lost := sum(map(len, runs)))
        # An outage is not a burst that protection could bridge, so it counts as many short ones.
        self._bursts += len(runs) if lost < len(states) else math.ceil(lost / 4)

    def next_s(self) -> float:
        return self._next_report_s()

    def poll(self, now_s: float) -> list[bytes]:
        return [self._report(now_s)] if self._next_report_s() <= now_s else []

    def _next_report_s(self) -> float:
        return self._reported_s + self.interval_s if self._has_news else math.inf

    def _heartbeat_after(self, time_s: float) -> float:
        is_wanted = self._packets >= _ESTABLISHED_PACKETS and not self._stream.ended
        return time_s + self._heartbeat_s if is_wanted else math.inf

    def _slow_the_heartbeat(self) -> None:
        self._heartbeat_s = min(_HEARTBEAT_GROWTH * self._heartbeat_s, _LAST_HEARTBEAT_S)

    def _report(self, now_s: float, arrivals: tuple[Arrival, ...] = ()) -> bytes:
        ssrc, counts = self._stream.ssrc, (self._packets, self._bytes, self._lost, self._bursts)
        report = Report(
            ssrc,
            self._author,
            *counts,
            now_s,
            arrivals,
            takes_frames=True,
            is_heartbeat=not self._has_news,
            takes_late_pieces=True,
            plays_early=self.plays_early,
        )
        self._reported_s, self._has_news = now_s, False
        return self._rtcp.pack_report(report, self.statistics.block(ssrc, now_s))
