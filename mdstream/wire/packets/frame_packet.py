"""The packets of format version 2, which carry predicted frames: pieces, parity and probes.

A piece is the same bytes each time that it is sent, and parity covers them all, header included.
What differs between sendings comes before it.
"""

import math
import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mdstream.codec.model import leb128
from mdstream.codec.model.frame import MAX_DISTANCE, FrameSide
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.sweep import Sweep
from mdstream.codec.model.versions import VERSION_2
from mdstream.errors import StreamError
from mdstream.options import DEFAULT_WAVELET, MAX_LATENCY_S
from mdstream.protection.sliding_parity import WINDOW
from mdstream.wire import limits
from mdstream.wire.bit_fields import (
    FLAG,
    Choice,
    Count,
    Maybe,
    Record,
    Repeat,
    Uint,
    to_bytes,
    unpack,
)
from mdstream.wire.packets.packet import PACKET_OVERHEAD_BYTES
from mdstream.wire.stream_fields import INFO_FIELD

COUNTS = 1 << 16
"""Counts of packets, serial numbers of pieces and times in milliseconds all wrap at this."""
MOST_DELAY_MS = round(2000 * MAX_LATENCY_S)
_PROBE, _FIRST, _RESENT, _PARITY = range(4)
FRAME_MARK = 0x80
"""In the first byte of a message. A GOF's starts with an index, which is too small for it."""
_SENDING = struct.Struct("!BHH")  # mark, kind, one-way flag and path; count; time
_SERIAL_BYTES = _LENGTH_BYTES = 2
MOST_PREFIX_BYTES = _SENDING.size + _SERIAL_BYTES + 2 + WINDOW // 8
"""What comes before a piece's bytes in a parity packet."""
_WISH_STEP_S = 0.004
_CONTRADICTION = "a frame's header contradicts itself"

_TIMING = Record(
    INFO_FIELD,
    Count(12),  # frame number
    Uint(16),  # when it closes
    Count(3),  # decoding time
    Count(8),  # delay
    Count(5),  # round trip
    FLAG,  # checked
)
_TURNS = Count(1, least=1)  # pieces of each description
_CODING = Record(
    Repeat(Uint(2), Uint((MAX_DISTANCE - 1).bit_length(), least=1), most=2),
    Uint(7),  # step index
    Uint(2),  # last plane
    Choice(1, 4, 16, other=Uint(8, least=1)),  # descriptions
    Maybe(Uint(5)),  # deringing
    Maybe(Record(Uint(4, least=1), Uint(4), FLAG)),  # the sweep's strips, stalest, and refresh
)
_HEADER = Record(_TIMING, _TURNS, _CODING)


class FrameHeader(NamedTuple):
    info: StreamInfo
    number: int
    closes_ms: int
    """By the sender's clock: the last moment to send a piece that crosses in the least time."""
    decode_ms: int
    """From closing until it is shown."""
    delay_ms: int
    """From its capture until it is shown."""
    round_trip_ms: int
    """0 while the sender does not know."""
    is_checked: bool
    turns: int
    """Piece i is turn i // S of description i % S."""
    side: FrameSide

    @property
    def piece_count(self) -> int:
        return self.turns * self.side.descriptions

    def packer(self) -> Callable[[int], bytes]:
        """It packs the header with any count of turns, which depends on the header's own size."""
        side, sweep = self.side, self.side.sweep
        times = (self.closes_ms, self.decode_ms, self.delay_ms, self.round_trip_ms)
        coding = (side.distances, side.step_index, side.last_plane, side.descriptions)
        swept = sweep and (sweep.strips, sweep.stalest, sweep.refreshes)
        before = _TIMING.write((self.info, self.number, *times, self.is_checked))
        after = _CODING.write((*coding, side.deringing or None, swept))
        return lambda turns: to_bytes(before + _TURNS.write(turns) + after)


class Piece(NamedTuple):
    header: FrameHeader
    place: int
    """Among its frame's pieces."""
    data: bytes
    packed: bytes


class Parity(NamedTuple):
    key: int
    offsets: list[int]
    """The pieces that it covers, from the packet's serial number on."""
    data: bytes


class Probe(NamedTuple):
    """What the sender wishes of the receiver, until the next probe."""

    feedback_interval_s: float = 0.0
    """The least time between acknowledgements that the way back can bear."""
    grace_s: float = 0.0
    """How long after its deadline a frame still takes pieces, to be a true reference."""


class Sending(NamedTuple):
    path: int
    path_count: int
    """How many packets went on this path before."""
    sent_ms: int
    is_one_way: bool
    """Whether the sender has no use for quick acknowledgements."""

    @classmethod
    def at(cls, path: int, path_count: int, time_s: float, is_one_way: bool) -> "Sending":
        return cls(path, path_count, math.floor(1000 * time_s), is_one_way)


@dataclass(eq=False, slots=True)
class FramePacket:
    ssrc: int
    timestamp: int
    sending: Sending
    serial: int
    """Pieces are numbered through the whole stream."""
    content: Piece | Parity | Probe
    is_resent: bool
    wire_bytes: int
    sequence: int

    sending_offset_s = 0.0

    @property
    def is_probe(self) -> bool:
        return isinstance(self.content, Probe)

    @property
    def path(self) -> int:
        return self.sending.path

    @property
    def info(self) -> StreamInfo | None:
        """Parity and probes do not say what stream they are of."""
        return self.content.header.info if isinstance(self.content, Piece) else None

    @property
    def packet_count(self) -> int:
        return self.content.header.piece_count if isinstance(self.content, Piece) else 0

    @property
    def memory_bytes(self) -> int:
        """About what it costs to keep."""
        return PACKET_OVERHEAD_BYTES + 2 * self.wire_bytes


def unwrapped_s(time_ms: int, near_s: float) -> float:
    """A time from a header, which must lie within half a minute of `near_s`."""
    return (time_ms + round((1000 * near_s - time_ms) / COUNTS) * COUNTS) / 1000


def pack_piece(packed_header: bytes, place: int, data: bytes) -> bytes:
    rest = leb128.encode(place) + packed_header + data
    return len(rest).to_bytes(_LENGTH_BYTES) + rest


def _start(kind: int, sending: Sending) -> bytes:
    path, count, sent_ms, is_one_way = sending
    flags = FRAME_MARK | kind << 5 | is_one_way << 4 | path
    return _SENDING.pack(flags, count % COUNTS, sent_ms % COUNTS)


def probe_message(sending: Sending, wishes: Probe = Probe()) -> bytes:  # noqa: B008
    """A receiver that does not know of the wishes takes them for padding."""
    steps = bytes(min(round(each_s / _WISH_STEP_S), 255) for each_s in wishes)
    return _start(_PROBE, sending) + steps.rstrip(b"\0")


def piece_message(sending: Sending, serial: int, piece: bytes, is_resent: bool) -> bytes:
    kind = _RESENT if is_resent else _FIRST
    return _start(kind, sending) + (serial % COUNTS).to_bytes(_SERIAL_BYTES) + piece


def parity_message(sending: Sending, key: int, serials: list[int], parity: bytes) -> bytes:
    first, span = serials[0], serials[-1] - serials[0] + 1
    has_gaps = len(serials) < span
    mask = sum([1 << each - first for each in serials]) if has_gaps else (1 << span) - 1
    size = (span + 7) // 8
    names = (first % COUNTS).to_bytes(_SERIAL_BYTES) + bytes([key, size])
    return _start(_PARITY, sending) + names + mask.to_bytes(size, "little") + parity


class FramePacketParser:
    """Raises StreamError for anything that is not well formed."""

    def __init__(self) -> None:
        self._recent: deque[tuple[bytes, FrameHeader]] = deque(maxlen=16)
        self._infos: tuple[StreamInfo, StreamInfo] | None = None
        """The last that was read, and the same as a stream of predicted frames."""

    def message(self, message: bytes) -> tuple[Sending, int, Piece | Parity | Probe, bool]:
        """How it was sent, its serial number, its content, and whether it is a resend."""
        if len(message) < _SENDING.size:
            raise StreamError("a packet is cut short")
        flags, count, sent_ms = _SENDING.unpack_from(message)
        kind, sending = (
            flags >> 5 & 3,
            Sending(flags % limits.MAX_PATHS, count, sent_ms, flags & 16 > 0),
        )
        if kind == _PROBE:
            steps = message[_SENDING.size :][: len(Probe._fields)]
            return sending, 0, Probe(*(each * _WISH_STEP_S for each in steps)), False
        start = _SENDING.size + _SERIAL_BYTES
        serial, rest = int.from_bytes(message[_SENDING.size : start]), message[start:]
        if kind != _PARITY:
            return sending, serial, self.piece(rest), kind == _RESENT
        key, size = rest[:2].ljust(2, b"\xff")
        mask = int.from_bytes(rest[2 : 2 + size], "little")
        if key >= WINDOW or not 0 < mask < 1 << WINDOW:
            raise StreamError("a parity packet names no pieces, or too many")
        offsets = list(range(mask.bit_length()))
        if mask & mask + 1:
            offsets = [each for each in offsets if mask >> each & 1]
        return sending, serial, Parity(key, offsets, rest[2 + size :]), False

    def piece(self, packed: bytes) -> Piece:
        """Whatever follows the piece's own length is padding."""
        end = _LENGTH_BYTES + int.from_bytes(packed[:_LENGTH_BYTES])
        place, rest = leb128.decode(packed[_LENGTH_BYTES:end])
        header, size = self._header(rest)
        if end > len(packed) or place >= header.piece_count:
            raise StreamError("a piece contradicts its header")
        return Piece(header, place, rest[size:], packed[:end])

    def _header(self, data: bytes) -> tuple[FrameHeader, int]:
        # No header is the start of another, so a match needs no parsing.
        for packed, header in self._recent:
            if data.startswith(packed):
                return header, len(packed)
        ((info, *timing), turns, coding), size = unpack(_HEADER, data)
        if not self._infos or self._infos[0] is not info:
            self._infos = (info, _as_predicted(info))
        header = FrameHeader._make((self._infos[1], *timing, turns, _side(coding)))
        _check_limits(header)
        self._recent.appendleft((data[:size], header))
        return header, size


def _as_predicted(info: StreamInfo) -> StreamInfo:
    coding = info.coding
    if (coding.gof, coding.coder, coding.wavelet) != (
        1,
        "spiht",
        DEFAULT_WAVELET,
    ) or info.split_bits:
        raise StreamError(_CONTRADICTION)
    return replace(info, version=VERSION_2, is_predicted=True)


def _side(values: tuple[Any, ...]) -> FrameSide:
    distances, step_index, last_plane, descriptions, deringing, swept = values
    if len(set(distances)) < len(distances):
        raise StreamError(_CONTRADICTION)
    sweep = swept and Sweep(swept[0], min(swept[1], swept[0] - 1), bool(swept[2]))
    return FrameSide(distances, step_index, last_plane, descriptions, deringing or 0, sweep)


def _check_limits(header: FrameHeader) -> None:
    longest_ms = max(header.decode_ms, header.delay_ms, header.round_trip_ms)
    if header.piece_count > limits.MAX_FRAME_PIECES or longest_ms > MOST_DELAY_MS:
        raise limits.LimitError("the stream asks for too much: a frame is too large or too late")
    if header.number >= limits.MAX_FRAME_NUMBER:
        raise limits.LimitError("the stream asks for too much: a frame's number is too high")
