"""The sending half: codes each block as it falls due, with parity over the blocks before it."""

import math
from collections import deque

from mdstream.media.sound.clock import SoundClock
from mdstream.media.sound.opus import BLOCK_S, OpusEncoder
from mdstream.options import Protection
from mdstream.protection.sliding_parity import parity_of
from mdstream.session.paths.link import Link
from mdstream.session.sending.payload import Offer, Priority, Slot
from mdstream.session.sound.budget import Parities, SoundBudget
from mdstream.session.sound.repair import SoundRepair
from mdstream.wire.packets.sound_packet import SoundMessage, SoundPacketizer, parity_key, piece_of
from mdstream.wire.rtcp.acknowledgement import SoundAcknowledgement
from mdstream.wire.rtcp.messages import Message

_REVIEW_EVERY_BLOCKS, _REVIEWS = 25, 4
_ASK_EVERY_BLOCKS = 10
_TAIL_BLOCKS = 8
"""So many follow the last frame's sound, for the parity that they carry."""
_MEASURED_BLOCKS = 24
"""What sound reserves of the rate is what it has sent for so many blocks."""


class SoundSender:
    priority = Priority.SOUND

    def __init__(
        self,
        clock: SoundClock,
        budget: SoundBudget,
        packetizer: SoundPacketizer,
        protection: Protection,
        link: Link,
    ) -> None:
        self.protection = protection
        """Its channel code may be changed."""
        self._clock, self._budget, self._packetizer, self._link = clock, budget, packetizer, link
        rate_bps = link.forecast(self.priority, -math.inf).ceiling_bps
        self._repair = SoundRepair(link, budget.parities, clock.blocks)
        self._encoder = OpusEncoder(budget.opus_bps(rate_bps, budget.parities, protection))
        self._pieces: deque[bytes] = deque(maxlen=budget.covered_blocks)
        self._reviews: deque[tuple[float, Parities]] = deque(maxlen=_REVIEWS)
        self._extra: deque[tuple[float, SoundMessage]] = deque()
        """Packets with no Opus, and when each is due."""
        self._sent_bytes = deque([budget.wire_bps * BLOCK_S / 8], _MEASURED_BLOCKS)
        self._turn = 0
        link.reserve(self.priority, budget.wire_bps)

    @property
    def is_finished(self) -> bool:
        return self._clock.finished and not self._extra

    def place(
        self,
        number: int,
        source_lead: int | None,
        captured_s: float,
        now_s: float,
        sending_s: float,
    ) -> None:
        """Notes a frame of the stream, whose packets may leave until `sending_s` after capture."""
        self._clock.patience_s = max(sending_s - BLOCK_S, 0.0)
        self._clock.place(number, source_lead, captured_s, now_s)

    def end(self) -> None:
        self._clock.end(_TAIL_BLOCKS * BLOCK_S)

    def offer(self, now_s: float) -> Offer | None:
        due_s = min(self._clock.next_s(), self._extra[0][0] if self._extra else math.inf)
        if not self.is_finished and self._repair.next_piece(now_s):
            due_s = now_s
        return Offer(due_s, self._turn, is_numbered=False) if due_s < math.inf else None

    def take(self, slot: Slot) -> bytes:
        now_s = slot.time_s
        if lost := self._repair.next_piece(now_s):
            message = SoundMessage(lost.serial, lost.data, 0, ())
            self._repair.sent(slot)
        elif self._extra and (self._extra[0][0] <= now_s or self._clock.next_s() <= now_s):
            message = self._extra.popleft()[1]
        else:
            message = self._code(slot)
        datagram = self._packetizer.datagram(message, self.protection.channel_code, slot.path)
        self._sent_bytes[-1] += len(datagram)
        self._turn += bool(message.piece[0])
        return datagram

    def hear(self, message: Message, now_s: float) -> None:
        if isinstance(message, SoundAcknowledgement):
            self._repair.acknowledge(message, now_s)

    def _code(self, slot: Slot) -> SoundMessage:
        now_s, number, span_s = slot.time_s, self._clock.blocks, self._clock.patience_s
        block, parities = self._clock.take(now_s), self._repair.parities(number, span_s, now_s)
        assert block is not None
        if number % _REVIEW_EVERY_BLOCKS == 0:
            self._review(parities, now_s)
        message = self._message(number, self._encoder.encode(block), parities[0])
        self._pieces.append(message.piece)
        self._repair.add(message.piece, span_s, slot)
        for count in parities[1:]:
            self._extra.append((now_s + BLOCK_S / 2, self._message(number + 1, b"", count)))
        is_unasked = number % _ASK_EVERY_BLOCKS == 0 and not self._repair.is_acknowledged(now_s)
        if is_unasked and self._link.receivers(now_s).size == 1:
            self._extra.append((now_s, self._message(number + 1, b"", 0)))
        self._link.reserve(
            self.priority, 8 * sum(self._sent_bytes) / len(self._sent_bytes) / BLOCK_S
        )
        self._sent_bytes.append(0)
        return message

    def _message(self, number: int, opus: bytes, parity_count: int) -> SoundMessage:
        earlier = dict(enumerate(self._pieces, number - len(self._pieces)))
        keys = [parity_key(number, index, bool(opus)) for index in range(parity_count) if earlier]
        parities = tuple(parity_of(key, earlier) for key in keys)
        return SoundMessage(number, piece_of(opus), len(earlier), parities)

    def _review(self, parities: Parities, now_s: float) -> None:
        """Opus gives way to a link that has stayed narrow, and at once to more parity."""
        self._reviews.append((self._link.forecast(self.priority, now_s).rate_bps, parities))
        rate_bps = max(rate_bps for rate_bps, _ in self._reviews)
        parities = max((each for _, each in self._reviews), key=sum)
        self._encoder.set_rate(self._budget.opus_bps(rate_bps, parities, self.protection))
