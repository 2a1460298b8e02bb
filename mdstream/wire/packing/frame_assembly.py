"""Puts a predicted frame together from the pieces that came in time."""

from mdstream.codec.model.frame import CodedFrame
from mdstream.wire.packets.frame_packet import FrameHeader, Piece
from mdstream.wire.packing.assembly import AssemblyReport
from mdstream.wire.packing.frame_packetizer import usable_lengths


class FrameAssembly:
    def __init__(self, header: FrameHeader) -> None:
        self.header = header
        self._data: dict[int, bytes] = {}
        self._repaired: set[int] = set()

    @property
    def complete(self) -> bool:
        return len(self._data) == self.header.piece_count

    def add(self, piece: Piece, is_repaired: bool) -> bool:
        """False if it is already here."""
        if piece.place in self._data:
            return False
        self._data[piece.place] = piece.data
        if is_repaired:
            self._repaired.add(piece.place)
        return True

    def finish(self) -> tuple[CodedFrame, AssemblyReport]:
        header, data, count = self.header, self._data, self.header.side.descriptions
        places = range(header.piece_count)
        usable = usable_lengths([len(data[i]) if i in data else None for i in places], count)
        descriptions = [
            b"".join(data.get(place, b"") for place in places[index::count])[:length]
            for index, length in enumerate(usable)
        ]
        # Pieces are of about one size, so the others stand in for a missing one.
        typical = sum(map(len, data.values())) // max(len(data), 1)
        sent = tuple(
            sum(len(data[place]) if place in data else typical for place in places[index::count])
            for index in range(count)
        )
        states = "".join("r" if i in self._repaired else "a" if i in data else "l" for i in places)
        return CodedFrame(header.side, descriptions), AssemblyReport(states, sent, usable, 0)
