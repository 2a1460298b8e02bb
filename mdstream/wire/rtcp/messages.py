"""The RTCP messages that the two ends exchange, on the stream's own port.

Each datagram is a standard compound packet for other tools to read, with an APP packet that holds
all that we ourselves rely on. That part has its own CRC, because a link may flip bits.
"""

import struct
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, cast

from aiortc import rtp

from mdstream.protection.crc import CRC32_BYTES, passes_crc32, with_crc32
from mdstream.wire.limits import MAX_GOF_PACKETS
from mdstream.wire.packets.packet import GOF_NUMBERS, RTP_CLOCK_HZ
from mdstream.wire.packets.sealing import RTCP_APP, FeedbackOpener, FeedbackSealer
from mdstream.wire.rtcp.acknowledgement import (
    Acknowledgement,
    SoundAcknowledgement,
    parse_acknowledgement,
    parse_sound_acknowledgement,
)

MAX_ARRIVALS = 8
MAX_ROUNDS, MAX_ANSWERS = 4, 4096
COUNTER_WRAP = 1 << 32

_TAG = b"MDS1"
_PART = struct.Struct("!BBHI")
_ANNOUNCEMENT = struct.Struct("!4sc?2xIIq")
_REPORT = struct.Struct("!4sc??BIIIIIIq")
_ARRIVAL = struct.Struct("!HHI")
_EXCHANGE = struct.Struct("!4scBHIHH")  # tag, kind, round, GOF, SSRC, count, length
_TAKES_LATE_PIECES, _PLAYS_EARLY = 1, 2
_MAX_PARTS = 4
_NTP_EPOCH_S = 2_208_988_800


@dataclass(frozen=True)
class Announcement:
    """From the sender: the frames before `timestamp` exist, and with `final` no others do."""

    ssrc: int
    timestamp: int
    captured_unix_s: float
    """When the frame at `timestamp` is captured."""
    final: bool
    ntp_time: int = field(default=0, compare=False)
    """The sender report's own, which the receiver echoes."""


class Arrival(NamedTuple):
    gof_number: int
    packet_index: int
    time_s: float


@dataclass(frozen=True)
class Report:
    """From a receiver. Counts run from its first packet, so a lost report loses nothing."""

    ssrc: int
    reporter: int
    packets_received: int
    bytes_received: int
    packets_lost: int
    loss_bursts: int
    time_s: float
    arrivals: tuple[Arrival, ...]
    """The latest few packets, timed like `time_s` by the receiver's clock."""
    takes_frames: bool = False
    """Whether the receiver reads format version 2."""
    is_heartbeat: bool = False
    """Whether it is sent only to say that nothing is arriving."""
    takes_late_pieces: bool = False
    """Whether it can mend a predicted frame after showing it, if probes ask it to."""
    plays_early: bool = False


@dataclass(frozen=True)
class Request:
    """From a receiver whose decoder needs more of a GOF. `body` is the coder's own."""

    ssrc: int
    gof_number: int
    round: int
    body: bytes


@dataclass(frozen=True)
class Answer:
    """One of the `count` messages that answer a round of a request."""

    ssrc: int
    gof_number: int
    round: int
    count: int
    body: bytes


Message: TypeAlias = (
    Announcement | Report | Acknowledgement | SoundAcknowledgement | Request | Answer
)

PacketName: TypeAlias = tuple[int, int]
"""What an `Arrival` calls a packet: its GOF's number and its index."""


def probe_name(path: int, count: int) -> PacketName:
    """No packet of a GOF has an index so high."""
    return count % GOF_NUMBERS, MAX_GOF_PACKETS + path


def _microseconds(time_s: float) -> int:
    return round(time_s * 1e6)


def _application_part(author: int, body: bytes) -> bytes:
    checked = with_crc32(body + bytes(-len(body) % 4))
    return _PART.pack(0x80, RTCP_APP, 1 + len(checked) // 4, author) + checked


def _own_part(author: int, body: bytes) -> bytes:
    name = rtp.RtcpSourceInfo(author, [(rtp.RTCP_SDES_CNAME, b"%08x" % author)])
    return bytes(rtp.RtcpSdesPacket([name])) + _application_part(author, body)


def _parse_body(body: bytes, ntp_time: int) -> Message | None:
    kind = body[len(_TAG) : len(_TAG) + 1]
    if kind == b"A":
        _, _, final, ssrc, timestamp, captured_us = _ANNOUNCEMENT.unpack(body)
        return Announcement(ssrc, timestamp, captured_us / 1e6, final, ntp_time)
    if kind == b"K":
        return parse_acknowledgement(body[len(_TAG) + 1 :])
    if kind == b"H":
        return parse_sound_acknowledgement(body[len(_TAG) + 1 :])
    if kind == b"R":
        _, _, takes_frames, is_heartbeat, flags, *counts, now_us = _REPORT.unpack_from(body)
        ssrc, reporter, packets, size, lost, bursts = counts
        arrivals = tuple(
            Arrival(number, index, (now_us - age_us) / 1e6)
            for number, index, age_us in _ARRIVAL.iter_unpack(body[_REPORT.size :])
        )
        latest = arrivals[-MAX_ARRIVALS:]
        return Report(
            ssrc,
            reporter,
            packets,
            size,
            lost,
            bursts,
            now_us / 1e6,
            latest,
            takes_frames,
            is_heartbeat,
            flags & _TAKES_LATE_PIECES > 0,
            flags & _PLAYS_EARLY > 0,
        )
    _, _, turn, number, ssrc, count, length = _EXCHANGE.unpack_from(body)
    rest = body[_EXCHANGE.size :][:length]
    kinds = {b"Q": Request(ssrc, number, turn, rest), b"S": Answer(ssrc, number, turn, count, rest)}
    return cast(Message | None, kinds.get(kind))


class Rtcp:
    """Packs and parses messages. With a key, it seals them and takes only those that are sealed."""

    def __init__(self, key: bytes | None) -> None:
        self._sealer = FeedbackSealer(key) if key else None
        self._opener = FeedbackOpener(key) if key else None

    def pack_announcement(
        self, message: Announcement, packets: int, payload_bytes: int, unix_s: float, is_last: bool
    ) -> bytes:
        """A sender report as of `unix_s`, with a BYE if no packet will follow it."""
        ssrc, captured_s = message.ssrc, message.captured_unix_s
        timestamp = message.timestamp + round((unix_s - captured_s) * RTP_CLOCK_HZ)
        info = rtp.RtcpSenderInfo(
            int((unix_s + _NTP_EPOCH_S) * 2**32) % 2**64,
            *(each % COUNTER_WRAP for each in (timestamp, packets, payload_bytes)),
        )
        body = _ANNOUNCEMENT.pack(
            _TAG, b"A", message.final, ssrc, message.timestamp, _microseconds(captured_s)
        )
        goodbye = bytes(rtp.RtcpByePacket([ssrc])) if is_last else b""
        return self._seal(bytes(rtp.RtcpSrPacket(ssrc, info)) + _own_part(ssrc, body) + goodbye)

    def pack_report(self, report: Report, standard: rtp.RtcpReceiverInfo) -> bytes:
        """A receiver report."""
        counts = (
            report.packets_received,
            report.bytes_received,
            report.packets_lost,
            report.loss_bursts,
        )
        body = _REPORT.pack(
            _TAG,
            b"R",
            report.takes_frames,
            report.is_heartbeat,
            _TAKES_LATE_PIECES * report.takes_late_pieces | _PLAYS_EARLY * report.plays_early,
            report.ssrc,
            report.reporter,
            *(count % COUNTER_WRAP for count in counts),
            _microseconds(report.time_s),
        )
        for number, index, time_s in report.arrivals:
            age_us = min(max(_microseconds(report.time_s - time_s), 0), COUNTER_WRAP - 1)
            body += _ARRIVAL.pack(number, index, age_us)
        first = bytes(rtp.RtcpRrPacket(report.reporter, [standard]))
        return self._seal(first + _own_part(report.reporter, body))

    def pack_acknowledgement(self, message: Acknowledgement) -> bytes:
        """Alone in its datagram, as reduced-size RTCP (RFC 5506) allows."""
        return self._seal(_application_part(message.reporter, _TAG + b"K" + message.pack()))

    def pack_sound_acknowledgement(self, message: SoundAcknowledgement, author: int) -> bytes:
        return self._seal(_application_part(author, _TAG + b"H" + message.pack()))

    def pack_request(self, request: Request, author: int) -> bytes:
        return self._pack_exchange(b"Q", request, 0, author)

    def pack_answer(self, answer: Answer) -> bytes:
        return self._pack_exchange(b"S", answer, answer.count, answer.ssrc)

    def _pack_exchange(
        self, kind: bytes, message: Request | Answer, count: int, author: int
    ) -> bytes:
        size = len(message.body)
        head = _EXCHANGE.pack(
            _TAG, kind, message.round, message.gof_number, message.ssrc, count, size
        )
        body = head + message.body
        return self._seal(bytes(rtp.RtcpRrPacket(author)) + _own_part(author, body))

    def parse(self, datagram: bytes) -> Message | None:
        """The message in a datagram, or None for anything else at all."""
        if not rtp.is_rtcp(datagram):
            return None
        rest = (self._opener.open(datagram) if self._opener else datagram) or b""
        ntp_time = 0
        try:
            for _ in range(_MAX_PARTS):
                _, kind, words, _ = _PART.unpack_from(rest)
                body, rest = rest[_PART.size : 4 * words + 4], rest[4 * words + 4 :]
                if kind == rtp.RTCP_SR:
                    ntp_time = int.from_bytes(body[:8])
                if kind == RTCP_APP and body.startswith(_TAG) and passes_crc32(body):
                    return _parse_body(body[:-CRC32_BYTES], ntp_time)
        except struct.error:
            pass
        return None

    def _seal(self, compound: bytes) -> bytes:
        return self._sealer.seal(compound) if self._sealer else compound
