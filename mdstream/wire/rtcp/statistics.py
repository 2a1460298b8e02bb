"""The statistics of an RTCP report block, as appendix A of RFC 3550 defines them."""

from aiortc.rtp import RtcpReceiverInfo, clamp_packets_lost

from mdstream.wire.packets.packet import RTP_CLOCK_HZ, SEQUENCE_NUMBERS, TIMESTAMPS
from mdstream.wire.rtcp.messages import Announcement

_MAX_DROPOUT, _MAX_MISORDER = 3000, 100


class ReceptionStatistics:
    """They are for other tools to read, and follow the first path that is heard."""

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
