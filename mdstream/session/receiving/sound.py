"""The receiving end of sound: restores lost blocks, and gives each played frame its own sound.

Sound has no clock here. It is found by the frame's number, so it cannot drift from the picture.
"""

from mdstream.media.sound.opus import BLOCK_S, BLOCK_SAMPLES, OpusDecoder
from mdstream.media.sound.samples import Samples, sample_at, silence
from mdstream.protection.sliding_parity import WINDOW, ParitySolver
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.wire.packets.packet import GOF_NUMBERS
from mdstream.wire.packets.sound_packet import SoundMessage, opus_of, parity_key

_MOST_STREAMS = 4
_MOST_BLOCKS = 4096
_CONCEALED_BLOCKS = 6
"""After so many in a row, concealment has faded and silence takes over."""


class _Track:
    """The sound of one stream."""

    def __init__(self) -> None:
        self.blocks: dict[int, bytes] = {}
        self.newest = 0
        self.decoder = OpusDecoder()
        self.decoded: tuple[int, Samples] | None = None
        """The last block, of which the next frame may need the end."""
        self.missing_run = _CONCEALED_BLOCKS
        self._solver = ParitySolver()

    def add(self, message: SoundMessage) -> None:
        number = message.block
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
        while len(self.blocks) > _MOST_BLOCKS:
            del self.blocks[next(iter(self.blocks))]


class IncomingSound:
    def __init__(self) -> None:
        self.played_blocks = self.missing_blocks = 0
        """Those that were neither received nor restored in time are missing."""
        self._tracks: dict[int, _Track] = {}

    def add(self, ssrc: int, message: SoundMessage, playing: int | None) -> None:
        """Sound comes before its picture, so that of a few streams is kept."""
        track = self._tracks.pop(ssrc) if ssrc in self._tracks else _Track()
        self._tracks[ssrc] = track
        track.add(message)
        if len(self._tracks) > _MOST_STREAMS:
            del self._tracks[next(each for each in self._tracks if each != playing)]

    def take(self, played: PlayedFrame) -> Samples | None:
        """The sound that lasts as long as the frame, or None if its stream has none."""
        if not (track := self._tracks.get(played.ssrc)):
            return None
        # One who joins late counts frames from a GOF's number, which wraps.
        fps, number = played.video.fps, played.number
        number += round((track.newest * BLOCK_S * float(fps) - number) / GOF_NUMBERS) * GOF_NUMBERS
        start, end = sample_at(number, fps), sample_at(number + 1, fps)
        sound = silence(end - start)
        for block in range(start // BLOCK_SAMPLES, (end - 1) // BLOCK_SAMPLES + 1):
            at = block * BLOCK_SAMPLES - start
            part = self._block(track, block, played.certain)[max(-at, 0) : len(sound) - at]
            sound[max(at, 0) :][: len(part)] = part
        return sound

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
