"""Holds each piece of a payload until it is acknowledged or its deadline passes."""

import heapq
from bisect import bisect
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from mdstream.protection.sliding_parity import WINDOW
from mdstream.session.sending.payload import Slot
from mdstream.wire.packets.frame_packet import COUNTS


@dataclass(eq=False, slots=True)
class Unit:
    """Pieces with one deadline, such as those of a frame."""

    deadline_s: float
    pieces: "list[Piece[Unit]]" = field(default_factory=list, init=False)
    missing: int = field(default=0, init=False)
    """How many of its pieces the receiver is not known to hold."""
    is_given_up: bool = field(default=False, init=False)

    @property
    def is_over(self) -> bool:
        """Whether no more of it will be sent."""
        return self.is_given_up or not self.missing


U = TypeVar("U", bound=Unit, covariant=True)


@dataclass(eq=False, slots=True)
class Piece(Generic[U]):
    serial: int
    unit: U
    data: bytes
    sent: Slot | None = None
    """Its last sending."""
    covered: Slot | None = None
    """The last packet that could bring it, as itself or in parity."""
    is_held: bool = False


T = TypeVar("T", bound=Unit)


class RetransmissionQueue(Generic[T]):
    """Pieces go in the order of their serial numbers, so resends go before anything new."""

    def __init__(self, first_serial: int = 0) -> None:
        self.units: deque[T] = deque()
        self.waiting_bytes = 0
        self.grace_s = 0.0
        """How long after its deadline a unit that has all left once is still worth resending."""
        self._waiting: list[tuple[int, Piece[T]]] = []
        self._in_flight: dict[int, Piece[T]] = {}
        self._unheld: dict[int, Piece[T]] = {}
        self._next_serial = first_serial

    def add(self, unit: T, pieces: Iterable[bytes], sent: Slot | None = None) -> None:
        """Deadlines must not go backwards. The pieces wait, unless they were `sent` already."""
        for data in pieces:
            piece = self._unheld[self._next_serial] = Piece(self._next_serial, unit, data)
            self._next_serial += 1
            unit.pieces.append(piece)
            if sent:
                self._launch(piece, sent)
            else:
                self._queue(piece)
        unit.missing = len(unit.pieces)
        self.units.append(unit)

    def peek(self) -> Piece[T] | None:
        while self._waiting:
            piece = self._waiting[0][1]
            if not (piece.is_held or piece.unit.is_given_up):
                return piece
            self._pop()
        return None

    def sent(self, slot: Slot) -> None:
        """Notes that the piece which `peek` gave has left."""
        self._launch(self._pop(), slot)

    def give_up(self, arrival_s: float) -> None:
        """Stops sending the units whose deadlines come before anything more could arrive."""
        for unit in self.units:
            if unit.deadline_s >= arrival_s:
                break
            has_grace = unit.deadline_s + self.grace_s >= arrival_s and unit.pieces[-1].sent
            if not (unit.is_given_up or has_grace):
                unit.is_given_up = True
                for piece in unit.pieces:
                    self._in_flight.pop(piece.serial, None)

    def drop_oldest(self) -> None:
        unit = self.units.popleft()
        unit.is_given_up = True
        for piece in unit.pieces if unit.missing else ():
            self._in_flight.pop(piece.serial, None)
            self._unheld.pop(piece.serial, None)

    def acknowledge(self, horizon: int, held: int) -> int:
        """Bit i of `held` is of the piece i after `horizon`. Gives the serial after the last."""
        horizon = self._next_serial - (self._next_serial - horizon) % COUNTS
        end = horizon + held.bit_length()
        for serial in list(self._unheld):
            if serial >= end:
                break
            if serial >= horizon and held >> serial - horizon & 1:
                piece = self._unheld.pop(serial)
                self._in_flight.pop(serial, None)
                piece.is_held = True
                piece.unit.missing -= 1
        return end

    def find_losses(self, is_lost: Callable[[Slot], bool]) -> None:
        """Queues again the pieces in flight whose last sending is lost."""
        for piece in list(self._in_flight.values()):
            if piece.sent and is_lost(piece.sent):
                del self._in_flight[piece.serial]
                self._queue(piece)

    def is_any_at_risk(self, within_s: float) -> bool:
        """Whether `at_risk` would give any. It is much quicker."""
        for piece in self._in_flight.values():
            if piece.sent and piece.unit.deadline_s - piece.sent.time_s < within_s:
                return True
        return False

    def at_risk(self, within_s: float) -> list[Piece[T]]:
        """The pieces in flight that left so soon before their deadlines, for one parity."""
        serials = sorted(
            [
                serial
                for serial, each in self._in_flight.items()
                if each.sent and each.unit.deadline_s - each.sent.time_s < within_s
            ]
        )
        first = bisect(serials, serials[-1] - WINDOW) if serials else 0
        return list(map(self._in_flight.__getitem__, serials[first:]))

    def _launch(self, piece: Piece[T], slot: Slot) -> None:
        piece.sent = piece.covered = slot
        self._in_flight[piece.serial] = piece

    def _queue(self, piece: Piece[T]) -> None:
        heapq.heappush(self._waiting, (piece.serial, piece))
        self.waiting_bytes += len(piece.data)

    def _pop(self) -> Piece[T]:
        _, piece = heapq.heappop(self._waiting)
        self.waiting_bytes -= len(piece.data)
        return piece
