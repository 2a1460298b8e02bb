"""Cuts a predicted frame into pieces, and puts version 2's messages into datagrams."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count

from mdstream.codec.model.frame import CodedFrame
from mdstream.codec.model.versions import VERSION_2
from mdstream.errors import UsageError
from mdstream.options import CODE_RATES, ChannelCode, Protection
from mdstream.protection.crc import CRC32_BYTES
from mdstream.wire.limits import MAX_FRAME_PIECES
from mdstream.wire.packets.frame_packet import MOST_PREFIX_BYTES, FrameHeader, pack_piece
from mdstream.wire.packets.framing import Envelope, Framer, plan_envelope
from mdstream.wire.packets.packet import RTP_HEADER_BYTES
from mdstream.wire.packets.sealing import SEAL_BYTES, PacketSealer

_USUAL_HEADER_BYTES = 20
_MOST_HEADER_BYTES = 58
_MOST_TURNS_BYTES = 3
"""What the count of turns may add to a header."""
_LEAST_DATA_BYTES = 16
_PIECE_PREFIX_BYTES = 7
_MOST_FRAMING_BYTES = len(pack_piece(b"", MAX_FRAME_PIECES, b"")) + _MOST_TURNS_BYTES
_VERSION_BYTE = VERSION_2.number.to_bytes()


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
        if self._code.kind == "headers":  # No byte of a piece may go unchecked.
            self._code = ChannelCode("rcpc", CODE_RATES[:1])
        self._sealer = None if protection.key is None else PacketSealer(protection.key)
        self._seal_bytes = SEAL_BYTES * bool(self._sealer)
        self._envelope = lru_cache(maxsize=512)(self._smallest_envelope)
        self._piece_room = lru_cache(maxsize=512)(self._largest_piece)
        wanted = _MOST_HEADER_BYTES + _LEAST_DATA_BYTES
        self._least_bytes = next(size for size in count(1) if self._piece_room(size) >= wanted)
        if protection.packet_size < self._least_bytes:
            raise UsageError(
                f"with this --channel-code, --packet-size must be {self._least_bytes} or more"
            )

    def picture_bytes(self, wire_bytes: int, packet_bytes: int, descriptions: int) -> int:
        """About how much of a frame fits in so many bytes on the wire."""
        packet_bytes = max(packet_bytes, self._least_bytes)
        room = self._piece_room(packet_bytes)
        full_bytes = packet_bytes - MOST_PREFIX_BYTES + _PIECE_PREFIX_BYTES
        data_bytes = room - _USUAL_HEADER_BYTES
        # The last piece of each description is half empty, on average.
        pieces = max(wire_bytes / full_bytes + descriptions / 2, descriptions)
        overhead = (
            _USUAL_HEADER_BYTES
            + _PIECE_PREFIX_BYTES
            + RTP_HEADER_BYTES
            + CRC32_BYTES
            + self._seal_bytes
        )
        share = (data_bytes + overhead) / full_bytes
        most = (MAX_FRAME_PIECES - descriptions) * (room - _MOST_HEADER_BYTES) // 3
        return min(int(share * wire_bytes - pieces * overhead), most)

    def pieces(
        self, header: FrameHeader, frame: CodedFrame, packet_bytes: int
    ) -> list[tuple[bytes, int]]:
        """Each piece with the size of its share, in as many turns as that takes.

        Shares are even, which wastes the least parity, and every description's start comes first.
        """
        pack = header.packer()
        room = self._piece_room(max(packet_bytes, self._least_bytes))
        room -= len(pack(header.turns)) + _MOST_FRAMING_BYTES
        turns = max(-(-max(map(len, frame.descriptions)) // room), 1)
        packed = pack(turns)
        shares = [
            each[len(each) * turn // turns : len(each) * (turn + 1) // turns]
            for turn in range(turns)
            for each in frame.descriptions
        ]
        return [(pack_piece(packed, i, each), len(each)) for i, each in enumerate(shares)]

    def datagram(self, path: int, timestamp: int, message: bytes) -> bytes:
        if self._code.kind == "none":
            return self._framer.plain(timestamp, self._payload(timestamp, message), path)
        envelope = self._envelope(1 + self._seal_bytes + len(message))
        message = message.ljust(envelope.payload_bytes - 1 - self._seal_bytes, b"\0")
        return self._framer.datagram(envelope, timestamp, self._payload(timestamp, message), path)

    def _payload(self, timestamp: int, message: bytes) -> bytes:
        if self._sealer:
            return self._sealer.seal(VERSION_2.number, self._framer.ssrc, timestamp, message)
        return _VERSION_BYTE + message

    def _largest_piece(self, packet_bytes: int) -> int:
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
