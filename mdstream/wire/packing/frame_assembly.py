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
        self._missing = header.piece_count

    def __copy__(self) -> "FrameAssembly":
        other = FrameAssembly(self.header)
        other._data, other._repaired = dict(self._data), set(self._repaired)
        other._missing = self._missing
        return other

    @property
    def complete(self) -> bool:
        return not self._missing

    def add(self, piece: Piece, is_repaired: bool) -> bool:
        """False if it is already here."""
        if piece.place in self._data:
            return False
        self._data[piece.place] = piece.data
        self._missing -= 1
        if is_repaired:
            self._repaired.add(piece.place)
        return True

    def finish(self) -> tuple[CodedFrame, AssemblyReport]:
        header, data, count = self.header, self._data, self.header.side.descriptions
        places = range(header.piece_count)
        pieces = list(map(data.get, places))
        sizes = [None if each is None else len(each) for each in pieces]
        usable = usable_lengths(sizes, count)
        descriptions = [
            b"".join(filter(None, pieces[index::count]))[:length]
            for index, length in enumerate(usable)
        ]
        sent = usable
        if self._missing:  # Pieces are of about one size, so the others stand in for a missing one.
            typical = sum(map(len, data.values())) // max(len(data), 1)
            guessed = [typical if each is None else each for each in sizes]
            sent = tuple(sum(guessed[index::count]) for index in range(count))
        states = ["r" if i in self._repaired else "a" if i in data else "l" for i in places]
        report = AssemblyReport("".join(states), sent, usable, 0)
        return CodedFrame(header.side, descriptions), report
