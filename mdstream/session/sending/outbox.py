"""The frames that are on their way: what to send next, and what became of each piece."""

import heapq
import math
from bisect import bisect
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from mdstream.codec.predictive.mirror import Fate
from mdstream.protection.sliding_parity import WINDOW
from mdstream.session.sending.path_estimate import SentPacket
from mdstream.wire.packets.frame_packet import COUNTS
from mdstream.wire.packing.frame_packetizer import usable_lengths
from mdstream.wire.rtcp.acknowledgement import Acknowledgement


@dataclass(eq=False, slots=True)
class OutgoingPiece:
    serial: int
    frame: "OutgoingFrame"
    packed: bytes
    data_bytes: int
    sent: SentPacket | None = None
    """Its last sending."""
    covered: SentPacket | None = None
    """The last packet that could bring it, as itself or in parity."""
    is_held: bool = False


@dataclass(eq=False, slots=True)
class OutgoingFrame:
    number: int
    timestamp: int
    lengths: tuple[int, ...]
    """Of its descriptions."""
    closes_s: float
    pieces: list[OutgoingPiece] = field(default_factory=list)
    is_whole: bool = False
    """Whether the receiver holds every piece."""
    is_given_up: bool = False
    wire_bytes: int = 0
    resent: int = 0
    parities: int = 0
    held_count: int = 0

    @property
    def is_over(self) -> bool:
        """Whether no more of it will be sent."""
        return self.is_given_up or self.is_whole

    def fate(self, is_coming: Callable[[OutgoingPiece], bool]) -> Fate:
        """`is_coming` judges the pieces that will not be sent again."""
        if self.is_whole or not self.is_given_up:
            return Fate(self.lengths, self.is_whole)
        sizes = [e.data_bytes if e.is_held or is_coming(e) else None for e in self.pieces]
        return Fate(usable_lengths(sizes, len(self.lengths)), False)


class Outbox:
    """Pieces go in the order of their serial numbers: the oldest frame first, its start first."""

    def __init__(self) -> None:
        self.frames: deque[OutgoingFrame] = deque()
        self.waiting_bytes = 0
        self._waiting: list[tuple[int, OutgoingPiece]] = []
        self._flying: dict[int, OutgoingPiece] = {}
        self._unheld: dict[int, OutgoingPiece] = {}
        self._next_serial = 0

    @property
    def is_busy(self) -> bool:
        return not all(each.is_over for each in self.frames)

    def add(self, frame: OutgoingFrame, pieces: Sequence[tuple[bytes, int]]) -> None:
        """Each piece is its bytes, and how many of those are of a description."""
        for serial, (packed, data_bytes) in enumerate(pieces, self._next_serial):
            piece = self._unheld[serial] = OutgoingPiece(serial, frame, packed, data_bytes)
            frame.pieces.append(piece)
            self._queue(piece)
        self._next_serial += len(pieces)
        self.frames.append(frame)

    def peek(self) -> OutgoingPiece | None:
        while self._waiting:
            piece = self._waiting[0][1]
            if not (piece.is_held or piece.frame.is_given_up):
                return piece
            self._pop()
        return None

    def sent(self, packet: SentPacket) -> None:
        """Notes that the piece which `peek` gave has left."""
        piece = self._pop()
        piece.sent = piece.covered = packet
        self._flying[piece.serial] = piece

    def give_up(self, arrival_s: float) -> None:
        """On the frames that close before anything more could arrive."""
        for frame in self.frames:
            if frame.closes_s >= arrival_s:
                break
            if not frame.is_given_up:
                self._give_up_on(frame)

    def drop_oldest(self) -> OutgoingFrame:
        frame = self.frames.popleft()
        frame.is_given_up = True
        for piece in () if frame.is_whole else frame.pieces:
            self._flying.pop(piece.serial, None)
            self._unheld.pop(piece.serial, None)
        return frame

    def acknowledge(self, message: Acknowledgement) -> None:
        horizon = self._next_serial - (self._next_serial - message.horizon) % COUNTS
        held, end = message.held, horizon + message.held.bit_length()
        for serial in list(self._unheld):
            if serial >= end:
                break
            if serial >= horizon and held >> serial - horizon & 1:
                piece = self._unheld.pop(serial)
                self._flying.pop(serial, None)
                piece.is_held, frame = True, piece.frame
                frame.held_count += 1
                frame.is_whole = frame.held_count == len(frame.pieces)

    def find_losses(self, judged: Sequence[int]) -> None:
        """On each path, the packets up to the number in `judged` have arrived or are lost."""
        for piece in list(self._flying.values()):
            if (sent := piece.sent) and sent.number <= judged[sent.path]:
                del self._flying[piece.serial]
                self._queue(piece)

    def is_any_at_risk(self, closing_after_s: float) -> bool:
        """Whether `at_risk` would give any."""
        for piece in self._flying.values():
            if piece.sent and piece.frame.closes_s - piece.sent.time_s < closing_after_s:
                return True
        return False

    def at_risk(self, closing_after_s: float = math.inf) -> list[int]:
        """The pieces in flight whose frames close less than so long after they were sent.

        It gives their serial numbers in order, as many of the newest as one parity can cover.
        """
        if closing_after_s == math.inf:
            serials = sorted(self._flying)
        else:
            serials = [
                serial
                for serial, each in self._flying.items()
                if each.sent and each.frame.closes_s - each.sent.time_s < closing_after_s
            ]
            serials.sort()
        return serials and serials[bisect(serials, serials[-1] - WINDOW) :]

    def in_flight(self, serials: list[int]) -> list[OutgoingPiece]:
        return list(map(self._flying.__getitem__, serials))

    def _give_up_on(self, frame: OutgoingFrame) -> None:
        frame.is_given_up = True
        for piece in frame.pieces:
            self._flying.pop(piece.serial, None)

    def _queue(self, piece: OutgoingPiece) -> None:
        heapq.heappush(self._waiting, (piece.serial, piece))
        self.waiting_bytes += len(piece.packed)

    def _pop(self) -> OutgoingPiece:
        _, piece = heapq.heappop(self._waiting)
        self.waiting_bytes -= len(piece.packed)
        return piece
