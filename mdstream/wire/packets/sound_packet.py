"""A packet of sound: a block of Opus or none, and parity over the blocks before it.

Sound is an RTP source of its own, with the SSRC after the picture's. Its payload starts with the
version 0, which a receiver of pictures alone passes over in silence.
"""

import random
import struct
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from mdstream.options import CODE_RATES, ChannelCode
from mdstream.protection.sliding_parity import WINDOW
from mdstream.wire.packets.framing import Envelope, Framer, plan_envelope
from mdstream.wire.packets.packet import SOUND_PAYLOAD_TYPE
from mdstream.wire.packets.sealing import SEAL_BYTES, PacketSealer

MOST_PARITIES, MOST_COVERED = 4, 64
SOUND_VERSION = 0
_TICKS_PER_BLOCK = 960
_SSRCS = _TIMESTAMPS = 1 << 32
_HEADER = struct.Struct("!IBBB")  # block, blocks covered, parities, the length of each


class SoundMessage(NamedTuple):
    block: int
    """Block b is the sound from b × 20 ms after the start of frame 0."""
    piece: bytes
    """The length of the Opus packet in one byte, and then the packet. It may be 0."""
    covered: int
    parities: tuple[bytes, ...]
    """Each is of the pieces of the `covered` blocks before this one."""

    @property
    def asks_for_acknowledgements(self) -> bool:
        """A message with neither Opus nor parity does. Only a sender that takes them sends one."""
        return not (self.parities or opus_of(self.piece))

    def pack(self) -> bytes:
        size = len(self.parities[0]) if self.parities else 0
        header = _HEADER.pack(self.block, self.covered, len(self.parities), size)
        return b"".join([header, self.piece, *self.parities])


class SoundPacket(NamedTuple):
    ssrc: int
    message: SoundMessage

    @property
    def picture_ssrc(self) -> int:
        return (self.ssrc - 1) % _SSRCS


def piece_of(opus: bytes) -> bytes:
    return len(opus).to_bytes() + opus


def opus_of(piece: bytes) -> bytes:
    """Of a piece that parity has restored, which may end in padding."""
    return piece[1 : 1 + piece[0]] if piece else b""


def parity_key(block: int, index: int, has_opus: bool) -> int:
    return (2 * MOST_PARITIES * block + MOST_PARITIES * has_opus + index) % WINDOW


def parse_sound(message: bytes) -> SoundMessage | None:
    """None for anything but a message of sound. Bytes after one are padding."""
    if len(message) <= _HEADER.size:
        return None
    block, covered, parity_count, size = _HEADER.unpack_from(message)
    start = _HEADER.size + 1 + message[_HEADER.size]
    if (
        start + parity_count * size > len(message)
        or parity_count > MOST_PARITIES
        or covered > min(block, MOST_COVERED)
        or (parity_count and not (covered and size))
    ):
        return None
    parities = tuple(message[start + i * size :][:size] for i in range(parity_count))
    return SoundMessage(block, message[_HEADER.size : start], covered, parities)


@lru_cache(maxsize=256)
def _smallest_envelope(code: ChannelCode, payload_bytes: int) -> tuple[int, Envelope]:
    """With its size on the wire. All is in the head, whose code is the picture's strongest."""
    if code.kind != "none":
        code = ChannelCode("rcpc", (min(code.rates, default=CODE_RATES[0]),))
    sized = (
        (size, plan_envelope(code, size, payload_bytes - 1, 0.0)) for size in count(payload_bytes)
    )
    return next((size, envelope) for size, envelope in sized if envelope)


def datagram_bytes(pieces_bytes: int, code: ChannelCode, is_sealed: bool) -> int:
    """For a piece and parities of this size in all."""
    payload_bytes = 1 + SEAL_BYTES * is_sealed + _HEADER.size + pieces_bytes
    return _smallest_envelope(code, payload_bytes)[0]


class SoundPacketizer:
    def __init__(self, picture_ssrc: int, key: bytes | None, paths: int) -> None:
        randomness = random.Random(picture_ssrc)
        self._framer = Framer(paths, randomness, SOUND_PAYLOAD_TYPE)
        self._framer.ssrc = (picture_ssrc + 1) % _SSRCS
        self._first_timestamp = randomness.getrandbits(32)
        self._sealer = None if key is None else PacketSealer(key)

    def datagram(self, message: SoundMessage, code: ChannelCode, path: int) -> bytes:
        timestamp = (self._first_timestamp + _TICKS_PER_BLOCK * message.block) % _TIMESTAMPS
        packed, prefix_bytes = message.pack(), 1 + SEAL_BYTES * bool(self._sealer)
        envelope = _smallest_envelope(code, prefix_bytes + len(packed))[1]
        packed = packed.ljust(envelope.payload_bytes - prefix_bytes, b"\0")
        if self._sealer:
            payload = self._sealer.seal(SOUND_VERSION, self._framer.ssrc, timestamp, packed)
        else:
            payload = SOUND_VERSION.to_bytes() + packed
        return self._framer.datagram(envelope, timestamp, payload, path)
