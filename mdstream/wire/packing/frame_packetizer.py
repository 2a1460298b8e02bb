"""Cuts a predicted frame into pieces, and puts version 2's messages into datagrams."""

from collections.abc import Sequence
from functools import lru_cache

from mdstream.codec.model.frame import CodedFrame
from mdstream.codec.model.versions import VERSION_2
from mdstream.errors import UsageError
from mdstream.options import Protection
from mdstream.wire.packets.frame_packet import MOST_PREFIX_BYTES
from mdstream.wire.packets.framing import Envelope, Framer, plan_envelope
from mdstream.wire.packets.sealing import SEAL_BYTES, PacketSealer

PIECE_HEADER_BYTES = 20
"""About what a piece holds beside its share of a description."""
_LEAST_DATA_BYTES = 8


def turns_for(frame: CodedFrame, data_bytes: int) -> int:
    """How many pieces each description needs, for none to hold more than `data_bytes`."""
    return max(-(-max(map(len, frame.descriptions)) // data_bytes), 1)


def cut(frame: CodedFrame, turns: int) -> list[bytes]:
    """Even shares, which waste the least parity, with the start of every description first."""
    return [
        each[len(each) * turn // turns : len(each) * (turn + 1) // turns]
        for turn in range(turns)
        for each in frame.descriptions
    ]


def usable_lengths(sizes: Sequence[int | None], descriptions: int) -> tuple[int, ...]:
    """How much of each description lies before its first gap. A missing piece's size is None."""
    lengths = []
    for index in range(descriptions):
        own = [*sizes[index::descriptions], None]
        lengths.append(sum(filter(None, own[: own.index(None)])))
    return tuple(lengths)


class FramePacketizer:
    def __init__(self, framer: Framer, protection: Protection) -> None:
        self._framer, self._code = framer, protection.channel_code
        self._sealer = None if protection.key is None else PacketSealer(protection.key)
        self._seal_bytes = SEAL_BYTES * bool(self._sealer)
        self._envelope = lru_cache(maxsize=512)(self._smallest_envelope)
        self.piece_room = lru_cache(maxsize=512)(self._piece_room)
        self.least_packet_bytes = next(
            size for size in range(1, 2000) if self.piece_room(size) >= 3 * PIECE_HEADER_BYTES
        )
        if self.piece_room(protection.packet_size) < 2 * PIECE_HEADER_BYTES + _LEAST_DATA_BYTES:
            raise UsageError(f"--packet-size must be {self.least_packet_bytes} or more here")

    def datagram(self, path: int, timestamp: int, message: bytes) -> bytes:
        envelope = Envelope(0)
        if self._code.kind != "none":
            envelope = self._envelope(1 + self._seal_bytes + len(message))
            message = message.ljust(envelope.payload_bytes - 1 - self._seal_bytes, b"\0")
        if self._sealer:
            payload = self._sealer.seal(VERSION_2.number, self._framer.ssrc, timestamp, message)
        else:
            payload = VERSION_2.number.to_bytes() + message
        return self._framer.datagram(envelope, timestamp, payload, path)

    def _piece_room(self, packet_bytes: int) -> int:
        """The largest piece whose parity fits in a packet of this size."""
        envelope = plan_envelope(self._code, packet_bytes, 1, 0.0)
        room = envelope.payload_bytes if envelope else 0
        return room - 1 - self._seal_bytes - MOST_PREFIX_BYTES

    def _smallest_envelope(self, payload_bytes: int) -> Envelope:
        size = payload_bytes
        while True:
            envelope = plan_envelope(self._code, size, 1, 0.0)
            if envelope and envelope.payload_bytes >= payload_bytes:
                return envelope
            size += max((payload_bytes - envelope.payload_bytes) // 2 if envelope else 0, 1)
