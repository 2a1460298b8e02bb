"""The sending end of sound: codes each block as it falls due, and adds parity over the last ones.

The caller gives sound and each frame's place to `clock`, and calls `poll` at `next_send_s`.
Nothing is ever sent again, so sound is the same with a way back and without.
"""

import math
from collections import deque
from typing import Self

from mdstream.media.sound.opus import BLOCK_S, OpusEncoder
from mdstream.media.sound.samples import Samples, Timing
from mdstream.options import Settings
from mdstream.protection.sliding_parity import parity_of
from mdstream.session.sending.sound_budget import SoundBudget, budget_sound
from mdstream.session.sending.sound_clock import SoundClock
from mdstream.session.sending.stream import OutgoingStream
from mdstream.wire.packets.sound_packet import SoundMessage, SoundPacketizer, parity_key, piece_of
from mdstream.wire.packing.packetizer import Datagram

_REVIEW_EVERY_BLOCKS, _REVIEWS = 25, 4
_WARM_UP_BLOCKS = 3
_TAIL_BLOCKS = 8
"""They follow the last frame's sound, for the parity that they carry."""


class OutgoingSound:
    def __init__(self, picture: OutgoingStream, budget: SoundBudget) -> None:
        """It begins with the picture's next frame."""
        gofs, self.budget, self._picture = picture.gofs, budget, picture
        self.clock = SoundClock(float(picture.video.fps), budget.timing, self._patience_s)
        self.clock.blocks = math.floor(picture.frame_count / picture.video.fps / BLOCK_S)
        paths = len(gofs.audience.logs)
        self._packetizer = SoundPacketizer(gofs.packetizer.ssrc, gofs.protection.key, paths)
        self._protection = gofs.protection
        self._encoder = OpusEncoder(budget.opus_bps(gofs.ceiling_bps, gofs.protection))
        self._blocks: deque[Samples] = deque(maxlen=_WARM_UP_BLOCKS)
        self._pieces: deque[bytes] = deque(maxlen=budget.covered_blocks)
        self._carried_bps: deque[float] = deque(maxlen=_REVIEWS)
        self._second: tuple[float, SoundMessage] | None = None
        """A packet of parity alone, and when it is due."""

    @classmethod
    def joining(cls, picture: OutgoingStream, settings: Settings, timing: Timing) -> Self | None:
        """For a picture that has had the whole rate until now. None if there is no room."""
        if not (budget := budget_sound(picture.video, settings, timing)):
            return None
        picture.lower_rate(budget.picture.rate)
        return cls(picture, budget)

    @property
    def is_finished(self) -> bool:
        return self.clock.finished and not self._second

    def end(self) -> None:
        """No more frames will come."""
        self.clock.end(_TAIL_BLOCKS * BLOCK_S)

    def next_send_s(self) -> float:
        """It may be infinite."""
        return min(self.clock.next_s(), self._second[0] if self._second else math.inf)

    def poll(self, now_s: float) -> list[Datagram]:
        """The datagrams to send now."""
        due = []
        while self.next_send_s() <= now_s:
            if self._second:
                due.append(self._datagram(self._second[1], now_s))
                self._second = None
            if (block := self.clock.take(now_s)) is not None:
                due.append(self._datagram(self._code(self.clock.blocks - 1, block, now_s), now_s))
        return due

    def _code(self, number: int, block: Samples, now_s: float) -> SoundMessage:
        if number % _REVIEW_EVERY_BLOCKS == 0:
            self._review(sum(self._picture.path_rates_bps(now_s)))
        message = self._message(number, self._encoder.encode(block), self.budget.parities[0])
        self._blocks.append(block)
        self._pieces.append(message.piece)
        for count in self.budget.parities[1:]:
            self._second = (now_s + BLOCK_S / 2, self._message(number + 1, b"", count))
        return message

    def _message(self, number: int, opus: bytes, parity_count: int) -> SoundMessage:
        earlier = dict(enumerate(self._pieces, number - len(self._pieces)))
        keys = [parity_key(number, index, bool(opus)) for index in range(parity_count) if earlier]
        parities = tuple(parity_of(key, earlier) for key in keys)
        return SoundMessage(number, piece_of(opus), len(earlier), parities)

    def _datagram(self, message: SoundMessage, now_s: float) -> Datagram:
        """Blocks take turns on the paths that are of use."""
        paths = [path for path, rate in enumerate(self._picture.path_rates_bps(now_s)) if rate]
        path, code = paths[message.block % len(paths)], self._protection.channel_code
        return Datagram(path, self._packetizer.datagram(message, code, path))

    @property
    def _patience_s(self) -> float:
        return max(self._picture.sending_s - BLOCK_S, 0.0)

    def _review(self, carried_bps: float) -> None:
        """On a link that has narrowed, sound gives way as the picture does."""
        self._protection = self._picture.gofs.protection
        self.clock.patience_s = self._patience_s
        self._carried_bps.append(carried_bps)
        rate_bps = self.budget.opus_bps(max(self._carried_bps), self._protection)
        if rate_bps != self._encoder.rate_bps:
            # FFmpeg cannot change an encoder's rate, and one that starts cold would click.
            self._encoder = OpusEncoder(rate_bps)
            for block in self._blocks:
                self._encoder.encode(block)
