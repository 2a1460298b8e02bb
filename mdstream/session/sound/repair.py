"""How lost sound is made good: by resends where a receiver acknowledges it, and by parity."""

import math

from mdstream.media.sound.opus import BLOCK_S
from mdstream.session.paths.link import Link
from mdstream.session.sending.payload import Priority, Slot
from mdstream.session.sending.retransmission import Piece, RetransmissionQueue, Unit
from mdstream.session.sound.budget import Parities
from mdstream.wire.rtcp.acknowledgement import SOUND_BITS, SoundAcknowledgement

_SILENCE_S = 0.35
"""After so long without an acknowledgement, sound is protected as on a one-way link."""
_LOSS_MEMORY_S, _HURRIED_LOSS_MEMORY_S = 5.0, 60.0
"""A link is clean after so long without loss. The longer holds where resends may be too late."""
_LIGHT_LOSS = 0.12
"""Up to this loss, resends and one parity leave no more gaps than the full parity alone."""
_ENOUGH_RESENDS = 4
"""With time for fewer resends than this, parity must be able to do the job alone."""
_SPARSE_BLOCKS = 3
"""A clean link with little time has a parity for so many blocks, against its first loss."""
_MOST_RESEND_CREDIT = 32


class SoundRepair:
    def __init__(self, link: Link, full: Parities, first_block: int) -> None:
        """`full` is the parity for a one-way link."""
        self._link, self._full = link, full
        self._queue = RetransmissionQueue[Unit](first_block)
        self._acknowledged_s = self._lost_s = -math.inf
        self._credit = 0

    def is_acknowledged(self, now_s: float) -> bool:
        return now_s - self._acknowledged_s < _SILENCE_S

    def parities(self, block: int, span_s: float, now_s: float) -> Parities:
        """Chooses the parity of a block that is of use for `span_s` more."""
        if not self.is_acknowledged(now_s):
            return self._full
        loss = self._link.forecast(Priority.SOUND, now_s).loss
        trip_s = self._link.readings(now_s).round_trip_s or 0.0
        has_time = span_s >= _ENOUGH_RESENDS * (trip_s + BLOCK_S)
        if loss:
            self._lost_s = now_s
        if now_s - self._lost_s > (_LOSS_MEMORY_S if has_time else _HURRIED_LOSS_MEMORY_S):
            return (int(not has_time and block % _SPARSE_BLOCKS == 0),)
        return (1,) if has_time and loss < _LIGHT_LOSS else self._full

    def add(self, piece: bytes, span_s: float, slot: Slot) -> None:
        """Keeps a block that has just left. Each earns one resend, whatever the feedback says."""
        self._queue.add(Unit(slot.time_s + min(span_s, SOUND_BITS * BLOCK_S)), [piece], slot)
        self._credit = min(self._credit + 1, _MOST_RESEND_CREDIT)

    def next_piece(self, now_s: float) -> Piece[Unit] | None:
        """The oldest block that is lost, and still in time."""
        units = self._queue.units
        while units and (units[0].deadline_s < now_s or not units[0].missing):
            self._queue.drop_oldest()
        return self._queue.peek() if self._credit else None

    def sent(self, slot: Slot) -> None:
        self._queue.sent(slot)
        self._credit -= 1

    def acknowledge(self, message: SoundAcknowledgement, now_s: float) -> None:
        if self._link.receivers(now_s).size != 1:  # One receiver's word does not hold for others.
            return
        self._acknowledged_s = now_s
        held_before = self._queue.acknowledge(message.horizon, message.held)
        self._queue.find_losses(lambda sent: self._link.is_overdue(sent.path, sent.time_s, now_s))
        if (piece := self._queue.peek()) and piece.serial < held_before:
            self._lost_s = now_s
