"""Numbers the pieces that arrive, and restores lost ones from parity."""

from collections.abc import Iterator
from contextlib import suppress

from mdstream.errors import StreamError
from mdstream.protection.sliding_parity import WINDOW, ParitySolver
from mdstream.wire.packets.frame_packet import (
    COUNTS,
    FramePacket,
    FramePacketParser,
    Parity,
    Piece,
    Probe,
)


class PieceRestorer:
    def __init__(self, serial: int, number: int) -> None:
        self._parser, self._solver = FramePacketParser(), ParitySolver()
        self._newest_serial, self._newest_number = serial, number

    def serial_of(self, packet: FramePacket) -> int:
        """Its serial number, unwrapped. After a long outage only the frame's number can tell."""
        ahead, content = (packet.serial - self._newest_serial) % COUNTS, packet.content
        is_newer = isinstance(content, Piece) and content.header.number > self._newest_number
        return self._newest_serial + ahead - COUNTS * (ahead >= COUNTS // 2 and not is_newer)

    def note(self, number: int, serial: int) -> bool:
        """Takes a piece's frame and serial number. True if no later frame has been heard of."""
        if is_newest := number >= self._newest_number:
            self._newest_number, self._newest_serial = number, max(serial, self._newest_serial)
        return is_newest

    def restore(self, content: Piece | Parity | Probe, serial: int) -> Iterator[tuple[int, Piece]]:
        """The pieces that this packet's content brings back, with their serial numbers."""
        restored = {}
        if isinstance(content, Piece):
            restored = self._solver.add_piece(serial, content.packed)
        elif isinstance(content, Parity) and serial < self._newest_serial + 2 * WINDOW:
            serials = list(map(serial.__add__, content.offsets))
            restored = self._solver.add_parity(content.key, serials, content.data)
        for each, packed in restored.items():
            with suppress(StreamError):
                yield each, self._parser.piece(packed)
