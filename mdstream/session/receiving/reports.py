"""Counts what arrives of one stream, and makes the receiver's reports."""

import math
import re
from collections import deque

from aiortc.rtp import RtcpReceiverInfo, clamp_packets_lost

from mdstream.session.receiving.incoming import TIMESTAMPS, AnyPacket
from mdstream.wire.packets.packet import RTP_CLOCK_HZ, SEQUENCE_NUMBERS, Packet
from mdstream.wire.rtcp.messages import MAX_ARRIVALS, Announcement, Arrival, Report, Rtcp

REPORT_EVERY_S = 0.1
_BESIDE_ACKNOWLEDGEMENTS_S = 1.0
_MISSING_RUN = re.compile("[rl]+")
_MAX_DROPOUT, _MAX_MISORDER = 3000, 100


class ReceptionStatistics:
    """RFC 3550's report block, for other tools to read. It follows the first path that is heard."""

    def __init__(self) -> None:
        self._path: int | None = None
        self._first = self._highest = self._received = 0
        self._prior = (0, 0)
        self._jump: int | None = None
        self._previous: tuple[int, float] | None = None
        self._jitter = 0.0
        self._sender_report: tuple[int, float] | None = None

    def arrived(self, path: int, sequence: int, timestamp: int, now_s: float) -> None:
        if self._path not in (None, path):
            return
        step = (sequence - self._highest) % SEQUENCE_NUMBERS
        is_jump = _MAX_DROPOUT <= step <= SEQUENCE_NUMBERS - _MAX_MISORDER
        if self._path is None or (is_jump and sequence == self._jump):
            self._path, self._first, self._highest = path, sequence, sequence
            self._received, self._prior = 0, (0, 0)
        elif is_jump:
            self._jump = (sequence + 1) % SEQUENCE_NUMBERS
            return
        elif step < _MAX_DROPOUT:
            self._highest += step
        self._received += 1
        if self._previous:
            ticks = (timestamp - self._previous[0] + TIMESTAMPS // 2) % TIMESTAMPS - TIMESTAMPS // 2
            difference = (now_s - self._previous[1]) * RTP_CLOCK_HZ - ticks
            self._jitter += (abs(difference) - self._jitter) / 16
        self._previous = (timestamp, now_s)

    def announced(self, message: Announcement, now_s: float) -> None:
        self._sender_report = (message.ntp_time >> 16 & 0xFFFFFFFF, now_s)

    def block(self, ssrc: int, now_s: float) -> RtcpReceiverInfo:
        expected, prior = self._highest - self._first + 1, self._prior
        self._prior = (expected, self._received)
        lately = expected - prior[0]
        lost_lately = max(lately - (self._received - prior[1]), 0)
        stamp, heard_s = self._sender_report or (0, now_s)
        return RtcpReceiverInfo(
            ssrc=ssrc,
            fraction_lost=min(256 * lost_lately // max(lately, 1), 255),
            packets_lost=clamp_packets_lost(expected - self._received),
            highest_sequence=self._highest % 2**32,
            jitter=min(int(self._jitter), 2**32 - 1),
            lsr=stamp,
            dlsr=min(max(round((now_s - heard_s) * 65536), 0), 2**32 - 1),
        )


class Reporter:
    def __init__(self, ssrc: int, reporter: int, rtcp: Rtcp) -> None:
        self.statistics = ReceptionStatistics()
        self._ssrc, self._reporter, self._rtcp = ssrc, reporter, rtcp
        self._packets = self._bytes = self._lost = self._bursts = 0
        self._arrivals: deque[Arrival] = deque(maxlen=MAX_ARRIVALS)
        self._due_s, self._has_news = -math.inf, False

    def heard(self, packet: AnyPacket, now_s: float) -> None:
        """Notes any packet of the stream, of use or not."""
        if isinstance(packet, Packet):
            path = packet.index % packet.header.layout.paths
        else:
            path = packet.sending.path
        self.statistics.arrived(path, packet.sequence, packet.timestamp, now_s)

    def arrived(self, packet: AnyPacket, now_s: float) -> None:
        self._packets += 1
        self._bytes += packet.wire_bytes
        self._has_news = True
        if isinstance(packet, Packet):
            self._arrivals.append(Arrival(packet.gof_number, packet.index, now_s))

    def closed(self, packet_states: str) -> None:
        """Counts a closed GOF's losses."""
        runs = _MISSING_RUN.findall(packet_states)
        lost = sum(map(len, runs))
        self._lost += lost
        # An outage is not a burst that protection could bridge, so it counts as many short ones.
        self._bursts += len(runs) if lost < len(packet_states) else math.ceil(lost / 4)

    def next_report_s(self) -> float:
        """A report is due only if a packet has arrived since the last."""
        return self._due_s if self._has_news else math.inf

    def report(self, now_s: float) -> bytes:
        counts = (self._packets, self._bytes, self._lost, self._bursts)
        report = Report(self._ssrc, self._reporter, *counts, now_s, tuple(self._arrivals), True)
        self._due_s = now_s + (REPORT_EVERY_S if self._arrivals else _BESIDE_ACKNOWLEDGEMENTS_S)
        self._arrivals.clear()
        self._has_news = False
        return self._rtcp.pack_report(report, self.statistics.block(self._ssrc, now_s))
