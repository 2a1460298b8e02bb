"""What a receiver of predicted frames or of sound sends back, many times in a round trip.

Each one says all that the last few said, so a lost one loses nothing but time.
"""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from mdstream.wire.packets.frame_packet import COUNTS

PATH_BITS = SOUND_BITS = 64
MOST_PIECE_BITS = 4096
_FIXED = struct.Struct("!BHIIqHIIIHH")
_PATH = struct.Struct("!BHIQ")
_SOUND = struct.Struct("!xIHQ")
_TICKS_PER_S = 10_000
_NUMBERS = 1 << 32


def interval_s(delay_s: float, is_lossy: bool) -> float:
    """How often to acknowledge. Each moment matters more with a short delay, or with loss."""
    return 0.008 if is_lossy else min(max(delay_s / 15, 0.008), 0.02)


class PathArrivals(NamedTuple):
    path: int
    path_count: int
    """Of the newest packet that came by it."""
    arrived_s: float
    arrivals: int
    """Bit i is set if the packet i before the newest came."""


@dataclass(slots=True)
class Acknowledgement:
    ssrc: int
    reporter: int
    time_s: float
    """By the receiver's clock, as every `arrived_s` is."""
    closing_ms: int
    """Frames that close before this time of the sender's would now be closed."""
    decode_s: float
    closed_before: int
    """What it says of the pieces of earlier frames is final."""
    checksum: tuple[int, int] | None
    """A frame's number, and its picture's CRC-32."""
    horizon: int
    """The serial number of the first piece that it tells of."""
    held: int
    """Bit i is set if the piece i after the horizon came in time."""
    paths: tuple[PathArrivals, ...]

    def pack(self) -> bytes:
        run = min((~self.held & self.held + 1).bit_length() - 1, COUNTS - 1)
        number, crc = self.checksum or (-1, 0)
        packed = _FIXED.pack(
            len(self.paths),
            min(round(self.decode_s * _TICKS_PER_S), COUNTS - 1),
            self.ssrc,
            self.reporter,
            round(self.time_s * 1e6),
            self.closing_ms % COUNTS,
            self.closed_before % _NUMBERS,
            (number + 1) % _NUMBERS,
            crc,
            self.horizon % COUNTS,
            run,
        )
        for path, count, arrived_s, arrivals in self.paths:
            age = min(max(round((self.time_s - arrived_s) * _TICKS_PER_S), 0), _NUMBERS - 1)
            packed += _PATH.pack(path, count % COUNTS, age, arrivals)
        rest = self.held >> run
        return packed + rest.to_bytes((rest.bit_length() + 7) // 8, "little")


def parse_acknowledgement(body: bytes) -> Acknowledgement:
    """Raises struct.error if it is cut short."""
    paths, decode, ssrc, reporter, time_us, closing_ms, closed, checked, crc, horizon, run = (
        _FIXED.unpack_from(body)
    )
    time_s, end = time_us / 1e6, _FIXED.size + paths * _PATH.size
    arrivals = tuple(
        PathArrivals(path, count, time_s - age / _TICKS_PER_S, bits)
        for path, count, age, bits in _PATH.iter_unpack(body[_FIXED.size : end])
    )
    held = int.from_bytes(body[end : end + MOST_PIECE_BITS // 8], "little") << run | (1 << run) - 1
    checksum = (checked - 1, crc) if checked else None
    decode_s = decode / _TICKS_PER_S
    return Acknowledgement(
        ssrc, reporter, time_s, closing_ms, decode_s, closed, checksum, horizon, held, arrivals
    )


class SoundAcknowledgement(NamedTuple):
    ssrc: int
    """The picture's."""
    horizon: int
    held: int
    """Bit i is set if the block i after the horizon has come, or has been restored."""

    def pack(self) -> bytes:
        return _SOUND.pack(self.ssrc, self.horizon % COUNTS, self.held % (1 << SOUND_BITS))


def parse_sound_acknowledgement(body: bytes) -> SoundAcknowledgement:
    """Raises struct.error if it is cut short."""
    return SoundAcknowledgement._make(_SOUND.unpack_from(body))
