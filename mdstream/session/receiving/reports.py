"""Counts what arrives of one stream, and makes the receiver's reports."""

import math
import re
from collections import deque

from aiortc.rtp import RtcpReceiverInfo, clamp_packets_lost

from mdstream.wire.packets.packet import RTP_CLOCK_HZ, SEQUENCE_NUMBERS, Packet
from mdstream.wire.rtcp.messages import MAX_ARRIVALS, Arrival, Report, Rtcp

REPORT_EVERY_S = 0.1
_MISSING_RUN = re.compile("[rl]+")


class Reporter:
    def __init__(self, ssrc: int, reporter: int, rtcp: Rtcp) -> None:
        self._ssrc, self._reporter, self._rtcp = ssrc, reporter, rtcp
        self._packets = self._bytes = self._lost = self._bursts = 0
        self._latest_loss = 0.0
        self._highest_sequence: int | None = None
        self._arrivals: deque[Arrival] = deque(maxlen=MAX_ARRIVALS)
        self._due_s = -math.inf

    def arrived(self, packet: Packet, now_s: float) -> None:
        self._packets += 1
        self._bytes += packet.wire_bytes
        self._arrivals.append(Arrival(packet.gof_number, packet.index, now_s))

    def note_sequence(self, sequence: int) -> None:
        """Follows the RTP sequence number, for other tools to read."""
        if self._highest_sequence is None:
            self._highest_sequence = sequence
        elif (step := (sequence - self._highest_sequence) % SEQUENCE_NUMBERS) < 1 << 15:
            self._highest_sequence += step

    def closed(self, packet_states: str) -> None:
        """Counts a closed GOF's losses."""
        runs = _MISSING_RUN.findall(packet_states)
        lost = sum(map(len, runs))
        self._lost += lost
        self._latest_loss = lost / max(len(packet_states), 1)
        # An outage is not a burst that protection could bridge, so it counts as many short ones.
        self._bursts += len(runs) if lost < len(packet_states) else math.ceil(lost / 4)

    def next_report_s(self) -> float:
        """A report is due only if a packet has arrived since the last."""
        return self._due_s if self._arrivals else math.inf

    def report(self, jitter_s: float, now_s: float) -> bytes:
        report = Report(
            self._ssrc,
            self._reporter,
            self._packets,
            self._bytes,
            self._lost,
            self._bursts,
            now_s,
            tuple(self._arrivals),
        )
        self._arrivals.clear()
        self._due_s = now_s + REPORT_EVERY_S
        standard = RtcpReceiverInfo(
            ssrc=self._ssrc,
            fraction_lost=min(int(256 * self._latest_loss), 255),
            packets_lost=clamp_packets_lost(self._lost),
            highest_sequence=(self._highest_sequence or 0) % 2**32,
            # RTP's jitter is the mean difference of two transits: a third of an even spread.
            jitter=int(jitter_s / 3 * RTP_CLOCK_HZ),
            lsr=0,
            dlsr=0,
        )
        return self._rtcp.pack_report(report, standard)
