"""Chooses the next packet of predicted frames: a resend, a new piece, or parity.

Parity is sent for the pieces that there is no time left to resend. Where resends alone would not
be enough, it is also sent for the other pieces while the link would be idle.
"""

import math

from mdstream.protection.sliding_parity import WINDOW, parity_of
from mdstream.session.frames.budget import MARGIN_S, FrameBudget
from mdstream.session.frames.delivery import OutgoingFrame
from mdstream.session.sending.payload import Slot
from mdstream.session.sending.retransmission import Piece, RetransmissionQueue
from mdstream.wire.packets.frame_packet import Sending, parity_message, piece_message

_TWO_WAY_PARITY_SHARE, _LEAST_PARITY_SHARE = 0.5, 0.3
"""Of the bytes set aside for loss, these shares go to parity even while pieces wait."""
_LEAST_LOSS_FOR_PARITY = 0.01


class Transmitter:
    def __init__(self, queue: RetransmissionQueue[OutgoingFrame]) -> None:
        self._queue = queue
        self._parity_key, self._parity_credit = 0, 0.0

    def add(self, frame: OutgoingFrame, pieces: list[bytes]) -> None:
        self._queue.add(frame, pieces)
        self._parity_credit = max(self._parity_credit, 0.0)

    def has_something(self, budget: FrameBudget) -> bool:
        if self._queue.peek():
            return True
        within_s = math.inf if budget.needs_parity else budget.last_chance_s
        return self._may_send_parity(budget) and self._queue.is_any_at_risk(within_s)

    def take(
        self, slot: Slot, budget: FrameBudget, is_one_way: bool, is_two_way: bool
    ) -> tuple[OutgoingFrame, bytes] | None:
        """The next message, and the frame that it is counted against."""
        self._queue.give_up(slot.time_s + slot.lateness_s + MARGIN_S)
        piece = self._queue.peek()
        sending = Sending.at(slot.path, slot.number, slot.time_s, is_one_way)
        if (not piece or self._parity_credit >= len(piece.data)) and self._may_send_parity(budget):
            covered = self._queue.at_risk(budget.last_chance_s)
            if not (covered or piece) and budget.needs_parity:
                covered = self._queue.at_risk(math.inf)
            if covered:
                return covered[-1].unit, self._parity(covered, sending, slot)
        if not piece:
            return None
        frame, is_resent = piece.unit, piece.sent is not None
        self._queue.sent(slot)
        frame.resent += is_resent
        if budget.needs_parity and frame.deadline_s - slot.time_s < budget.last_chance_s:
            # Parity that waits covers more, but only while its pieces are within one window.
            share = min(max(budget.span_packets / WINDOW, _LEAST_PARITY_SHARE), 1.0)
            share = _TWO_WAY_PARITY_SHARE if is_two_way else share
            self._parity_credit = min(self._parity_credit, 2 * budget.packet_bytes)
            self._parity_credit += share * (1 / budget.useful_share - 1) * len(piece.data)
        return frame, piece_message(sending, piece.serial, piece.data, is_resent)

    def _may_send_parity(self, budget: FrameBudget) -> bool:
        """Parity may run one frame's bytes ahead of what it has earned."""
        has_credit = self._parity_credit >= -budget.rate_bps / 8 * budget.frame_s
        return budget.loss >= _LEAST_LOSS_FOR_PARITY and has_credit

    def _parity(self, pieces: list[Piece[OutgoingFrame]], sending: Sending, slot: Slot) -> bytes:
        self._parity_key = key = (self._parity_key + 1) % WINDOW
        by_serial = {each.serial: each.data for each in pieces}
        parity = parity_of(key, by_serial)
        for piece in pieces:
            piece.covered = slot
        pieces[-1].unit.parities += 1
        self._parity_credit -= len(parity)
        return parity_message(sending, key, list(by_serial), parity)
