"""The receiving half: restores lost blocks, and gives each played frame its own sound.

Sound has no clock here. It is found by the frame's number, so it cannot drift from the picture.
"""

import math
from collections.abc import Callable
from fractions import Fraction

from mdstream.media.sound.opus import BLOCK_S, BLOCK_SAMPLES, OpusDecoder
from mdstream.media.sound.samples import Samples, sample_at, silence
from mdstream.protection.sliding_parity import WINDOW, ParitySolver
from mdstream.session.receiving.held import HeldWindow
from mdstream.session.receiving.incoming import Incoming
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.wire.packets.packet import GOF_NUMBERS
from mdstream.wire.packets.sound_packet import SoundMessage, SoundPacket, opus_of, parity_key
from mdstream.wire.rtcp.acknowledgement import SOUND_BITS, SoundAcknowledgement
from mdstream.wire.rtcp.messages import Rtcp

_MOST_STREAMS = 4
_MOST_BLOCKS = 4096
_CONCEALED_BLOCKS = 6
"""After so many in a row, concealment has faded and silence takes over."""
_USUAL_INTERVAL_S, _QUIET_S = 0.1, 0.5
_RECENT_BLOCKS, _OVERDUE_S = 25, 0.05
"""While one of the latest blocks is missing, or the next is overdue, each block's time has an
acknowledgement."""


def _blocks_of(start: int, end: int) -> range:
    return range(start // BLOCK_SAMPLES, (end - 1) // BLOCK_SAMPLES + 1)


class _Track:
    """The sound of one stream."""

    def __init__(self) -> None:
        self.blocks: dict[int, bytes] = {}
        self.newest = 0
        self.decoder = OpusDecoder()
        self.decoded: tuple[int, Samples] | None = None
        """The last block, of which the next frame may need the end."""
        self.missing_run = _CONCEALED_BLOCKS
        self.held = HeldWindow(SOUND_BITS)
        self.acknowledged_s = self._heard_s = -math.inf
        self._solver, self._is_asked = ParitySolver(), False

    def next_acknowledgement_s(self) -> float:
        if not self._is_asked or self.acknowledged_s > self._heard_s + _QUIET_S:
            return math.inf
        recent = self.held.bits >> max(self.held.bits.bit_length() - _RECENT_BLOCKS, 0)
        urgent_s = -math.inf if recent & recent + 1 else self._heard_s + _OVERDUE_S
        last_s = self.acknowledged_s
        return min(last_s + _USUAL_INTERVAL_S, max(last_s + BLOCK_S, urgent_s))

    def samples_of(self, number: int, fps: Fraction) -> tuple[int, int]:
        """Where a frame's sound starts and ends."""
        # One who joins late counts frames from a GOF's number, which wraps.
        number += round((self.newest * BLOCK_S * float(fps) - number) / GOF_NUMBERS) * GOF_NUMBERS
        return sample_at(number, fps), sample_at(number + 1, fps)

    def add(self, message: SoundMessage, now_s: float) -> None:
        number, self._heard_s = message.block, now_s
        self._is_asked |= message.asks_for_acknowledgements
        if number < self.newest - WINDOW:  # A solver's window never moves back.
            self._solver = ParitySolver()
        self.newest = number
        pieces, has_opus = {}, bool(opus_of(message.piece))
        if has_opus:
            pieces = {number: message.piece} | self._solver.add_piece(number, message.piece)
        covered = range(number - message.covered, number)
        for index, parity in enumerate(message.parities):
            pieces |= self._solver.add_parity(parity_key(number, index, has_opus), covered, parity)
        for each, piece in pieces.items():
            self.blocks.setdefault(each, opus_of(piece))
            self.held.add(each)
        while len(self.blocks) > _MOST_BLOCKS:
            del self.blocks[next(iter(self.blocks))]


class IncomingSound:
    arrival_types: tuple[type, ...] = (SoundPacket,)

    def __init__(self, current: Callable[[], Incoming | None], author: int, rtcp: Rtcp) -> None:
        """`current` gives the stream whose picture is being received."""
        self.played_blocks = self.missing_blocks = 0
        """Those that were neither received nor restored in time are missing."""
        self._current, self._author, self._rtcp = current, author, rtcp
        self._tracks: dict[int, _Track] = {}

    def receive(self, arrival: SoundPacket, now_s: float) -> bool:
        """Sound comes before its picture, so that of a few streams is kept."""
        ssrc, playing = arrival.picture_ssrc, self._playing()
        track = self._tracks[ssrc] = self._tracks.pop(ssrc) if ssrc in self._tracks else _Track()
        track.add(arrival.message, now_s)
        if len(self._tracks) > _MOST_STREAMS:
            del self._tracks[next(each for each in self._tracks if each != playing)]
        return ssrc == playing

    def next_feedback_s(self) -> float:
        stream = self._current() if self._tracks else None
        if not (stream and (track := self._tracks.get(stream.ssrc))):
            return math.inf
        return max(
            track.next_acknowledgement_s(), track.acknowledged_s + stream.feedback_interval_s
        )

    def feedback(self, now_s: float) -> list[bytes]:
        if self.next_feedback_s() > now_s:
            return []
        track = self._tracks[ssrc := self._playing()]
        track.acknowledged_s = now_s
        message = SoundAcknowledgement(ssrc, track.held.horizon, track.held.bits)
        return [self._rtcp.pack_sound_acknowledgement(message, self._author)]

    def is_whole(self, stream: Incoming, number: int) -> bool:
        """Whether no sound of this frame is still to come."""
        if not (track := self._tracks.get(stream.ssrc)):
            return True
        begun = track.decoded[0] if track.decoded else None
        blocks = _blocks_of(*track.samples_of(number, stream.info.video.fps))
        return all(each in track.blocks or each == begun for each in blocks)

    def take(self, played: PlayedFrame) -> Samples | None:
        """The sound that lasts as long as the frame, or None if its stream has none."""
        if not (track := self._tracks.get(played.ssrc)):
            return None
        start, end = track.samples_of(played.number, played.video.fps)
        sound = silence(end - start)
        for block in _blocks_of(start, end):
            at = block * BLOCK_SAMPLES - start
            part = self._block(track, block, played.certain)[max(-at, 0) : len(sound) - at]
            sound[max(at, 0) :][: len(part)] = part
        return sound

    def _playing(self) -> int:
        return stream.ssrc if (stream := self._current()) else -1

    def _block(self, track: _Track, number: int, is_certain: bool) -> Samples:
        if track.decoded is None or track.decoded[0] != number:
            opus = track.blocks.pop(number, None)
            track.missing_run = 0 if opus else track.missing_run + 1
            if opus or is_certain:
                self.played_blocks += 1
                self.missing_blocks += not opus
            is_heard = track.missing_run <= _CONCEALED_BLOCKS
            samples = track.decoder.decode(opus) if is_heard else silence(BLOCK_SAMPLES)
            track.decoded = (number, samples)
        return track.decoded[1]

    def __str__(self) -> str:
        missing_s = self.missing_blocks * BLOCK_S
        return f"{self.played_blocks * BLOCK_S:.1f} s of sound, {missing_s:.2f} s of it missing"
