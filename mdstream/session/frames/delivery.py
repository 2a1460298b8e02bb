"""Follows what the receiver has of each frame, so that the encoder can predict from that."""

import math
from dataclasses import dataclass

from mdstream.codec.predictive.mirror import DeliveryStatus, DeliveryUpdate
from mdstream.session.paths.link import Link
from mdstream.session.paths.receiver import ACKNOWLEDGEMENT_SILENCE_S
from mdstream.session.paths.receivers import FIRST_FEEDBACK_S, REVIEW_EVERY_S
from mdstream.session.sending.retransmission import RetransmissionQueue, Unit
from mdstream.wire.packets.frame_packet import unwrapped_s
from mdstream.wire.packing.frame_packetizer import usable_lengths
from mdstream.wire.rtcp.acknowledgement import Acknowledgement

_SURELY_CLOSED_S = 0.02
_FORGET_AFTER_S = 2.0
_FAILURE_MEMORY_FRAMES = 90


@dataclass(eq=False, slots=True)
class OutgoingFrame(Unit):
    number: int
    timestamp: int
    lengths: tuple[int, ...]
    """The bytes in each description."""
    sizes: list[int]
    """The bytes of a description in each piece."""
    wire_bytes: int = 0
    resent: int = 0
    parities: int = 0


class DeliveryTracker:
    def __init__(self, queue: RetransmissionQueue[OutgoingFrame], link: Link) -> None:
        self.failure_rate = 0.0
        """The share of recent frames at which loss began to spoil the picture."""
        self.needs_intra_frame = False
        """Set when nothing is known of the receiver's pictures. The caller clears it."""
        self.takes_late_pieces = False
        """Whether the receiver has said that it can."""
        self._first_acknowledgement_due_s, self._most_grace_s = math.inf, 0.0
        self._queue, self._link = queue, link
        self._partner: object | None = None
        self._latest: Acknowledgement | None = None
        self._statuses: dict[int, DeliveryStatus] = {}
        self._settled_before, self._closing_s, self._reviewed_s = 0, -math.inf, -math.inf
        self._has_lost_track, self._was_whole = False, True

    @property
    def is_two_way(self) -> bool:
        return self._partner is not None

    def restart(self) -> None:
        self.needs_intra_frame, self._first_acknowledgement_due_s = True, math.inf

    def allow_late_pieces(self, grace_s: float) -> float:
        """Gives the time that the receiver is to be asked for, which is 0 if it cannot."""
        self._queue.grace_s = grace_s = grace_s * (self.takes_late_pieces and self.is_two_way)
        # The receiver may not have heard of a shorter time yet.
        self._most_grace_s = max(self._most_grace_s, grace_s)
        return grace_s

    def expect_acknowledgement(self, sending_s: float) -> None:
        """Call it for each frame, with the soonest time at which that could leave."""
        due_s = sending_s + FIRST_FEEDBACK_S
        self._first_acknowledgement_due_s = min(self._first_acknowledgement_due_s, due_s)

    def is_one_way(self, now_s: float) -> bool:
        """Whether it is so, and not merely waiting for its first acknowledgement."""
        return not self._partner and (
            now_s > self._first_acknowledgement_due_s or self._link.receivers(now_s).size > 1
        )

    def follow_partner(self, now_s: float) -> None:
        before, self._partner = self._partner, self._link.partner(now_s)
        if self._partner is not before:
            self._latest = None
            self._has_lost_track |= before is not None
            self.needs_intra_frame |= self._partner is not None and self._has_lost_track

    def acknowledge(self, message: Acknowledgement, now_s: float) -> None:
        """Takes the partner's latest word."""
        self._latest, self._closing_s = message, unwrapped_s(message.closing_ms, now_s)
        self._queue.acknowledge(message.horizon, message.held)
        self._queue.find_losses(lambda sent: self._link.is_judged(sent.path, sent.number))

    def review(self, now_s: float) -> None:
        """Settles the frames of which no more will be learnt."""
        if now_s < self._reviewed_s + REVIEW_EVERY_S:
            return
        self._reviewed_s = now_s
        self.follow_partner(now_s)
        self._queue.give_up(now_s)
        while self._queue.units:
            frame = self._queue.units[0]
            is_known = self._is_known(frame)
            if not is_known and (now_s < frame.deadline_s or self._may_yet_hear(frame, now_s)):
                break
            self._queue.drop_oldest()
            self._statuses[frame.number] = self._status(frame, is_known)
            self._settled_before = frame.number + 1
            self._has_lost_track |= not is_known
            if is_known:
                has_failed = self._was_whole and frame.missing > 0
                self._was_whole = not frame.missing
                self.failure_rate += (has_failed - self.failure_rate) / _FAILURE_MEMORY_FRAMES

    def take_update(self) -> DeliveryUpdate:
        """What has been learnt since the last call."""
        frames, statuses, self._statuses = self._queue.units, self._statuses, {}
        for frame in frames:
            statuses[frame.number] = self._status(frame, is_known=False)
        settled_before = frames[0].number if frames else self._settled_before
        checksum = self._latest.checksum if self._latest else None
        return DeliveryUpdate(statuses, settled_before, checksum)

    def _may_yet_hear(self, frame: OutgoingFrame, now_s: float) -> bool:
        if self._partner:
            return now_s < frame.deadline_s + _FORGET_AFTER_S
        return now_s < frame.deadline_s + ACKNOWLEDGEMENT_SILENCE_S and not self.is_one_way(now_s)

    def _is_known(self, frame: OutgoingFrame) -> bool:
        return self._latest is not None and (
            not frame.missing
            or frame.number < self._latest.closed_before
            or frame.deadline_s + _SURELY_CLOSED_S + self._most_grace_s < self._closing_s
        )

    def _status(self, frame: OutgoingFrame, is_known: bool) -> DeliveryStatus:
        """A frame is expected while it is being sent, and a piece while it is in flight."""
        if not (frame.missing and frame.is_given_up):
            return DeliveryStatus(frame.lengths, is_sure=not frame.missing)
        sizes = []
        for piece, size in zip(frame.pieces, frame.sizes, strict=True):
            sent = None if is_known else piece.covered
            is_coming = sent and not self._link.is_judged(sent.path, sent.number)
            sizes.append(size if piece.is_held or is_coming else None)
        return DeliveryStatus(usable_lengths(sizes, len(frame.lengths)), is_sure=False)
