"""One source, read on by one take after another, since a pipe or a camera cannot start again."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

from mdstream.media.sound.samples import Chunk, SoundSource, Timing
from mdstream.video import Frame

_KEPT_CHUNKS = 1024
"""A sender reads sound seconds ahead of its frames, and the next take needs that sound again."""


class Feed:
    """The last take's reading threads may still be in it when the next take begins."""

    def __init__(self, frames: Iterable[Frame], fps: float, sound: SoundSource | None) -> None:
        self._frames, self._fps, self._sound = iter(frames), fps, sound
        self._chunks = iter(sound or ())
        self._frame_lock, self._chunk_lock = threading.Lock(), threading.Lock()
        self._frame_count = self._chunk_count = 0
        self._kept: dict[int, Chunk] = {}

    def frames(self) -> Iterator[Frame]:
        while True:
            with self._frame_lock:
                if (frame := next(self._frames, None)) is None:
                    return
                self._frame_count += 1
            yield frame

    def sound(self) -> SoundSource | None:
        """Timed from the next frame."""
        if not (sound := self._sound):
            return None
        if sound.timing == "arrival":
            return _Sound(self._chunks_from(self._chunk_count), sound.timing, sound.is_declared)
        start_s = self._frame_count / self._fps
        kept = self._chunks_from(max(self._chunk_count - _KEPT_CHUNKS, 0))
        chunks = (e._replace(time_s=e.time_s - start_s) for e in kept if e.end_s > start_s)
        return _Sound(chunks, sound.timing, sound.is_declared or self._chunk_count > 0)

    def _chunks_from(self, first: int) -> Iterator[Chunk]:
        for index in count(first):
            if index >= self._chunk_count and not self._read_chunk(index):
                return
            if chunk := self._kept.get(index):
                yield chunk

    def _read_chunk(self, index: int) -> bool:
        with self._chunk_lock:
            if index == self._chunk_count and (chunk := next(self._chunks, None)):
                self._kept[index] = chunk
                self._kept.pop(index - _KEPT_CHUNKS, None)
                self._chunk_count += 1
        return index < self._chunk_count


@dataclass
class _Sound:
    chunks: Iterator[Chunk]
    timing: Timing
    is_declared: bool

    def __iter__(self) -> Iterator[Chunk]:
        return self.chunks
