"""A simulation's sound: read whole beforehand, fed to the sender, and timed against the picture."""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdstream.lab.scoring import ScoredFrame
from mdstream.media.sound.samples import SAMPLE_RATE_HZ, Chunk, Timing, sample_at
from mdstream.session.ends.sender import SenderSession
from mdstream.video import VideoFormat

_LEAD_S, _LEAD_FRAMES = 0.1, 2
"""A file's sound is read ahead of its frames."""
_WINDOW_S, _MOST_OFFSET_S = 1.0, 0.5
_LEAST_LIKENESS = 0.6
_AS_GOOD = 0.995
"""A steady tone fits at every period. Of the offsets that fit this nearly, the least counts."""


@dataclass(frozen=True)
class StoredSound:
    chunks: Sequence[Chunk]
    timing: Timing = "stream"
    is_declared: bool = True
    """If not, the picture has the whole rate until the sound begins."""


class SoundFeed:
    """Gives a sender its sound, a little before it is due."""

    def __init__(self, sound: StoredSound, sender: SenderSession, wake: Callable[[], None]) -> None:
        self._sound, self._sender, self._wake = sound, sender, wake
        self._lead_s = _LEAD_S + _LEAD_FRAMES / float(sender.video.fps)
        self._clock = sender.add_sound(sound.timing) if sound.is_declared else None
        self._fed = len(sound.chunks) if sound.is_declared and not self._clock else 0

    def next_s(self) -> float:
        chunks = self._sound.chunks
        return chunks[self._fed].time_s - self._lead_s if self._fed < len(chunks) else math.inf

    def step(self, now_s: float) -> None:
        self._clock = self._clock or self._sender.add_sound(self._sound.timing)
        if not self._clock:
            self._fed = len(self._sound.chunks)
            return
        was_due_s = self._clock.next_s()
        while self.next_s() <= now_s:
            self._clock.push(self._sound.chunks[self._fed], now_s)
            self._fed += 1
        if self._clock.next_s() < was_due_s:
            self._wake()


class OffsetMeter:
    """Finds where in the source the sound lies that was played with each second of frames."""

    def __init__(self, sound: StoredSound, video: VideoFormat, offsets_s: list[float]) -> None:
        self._chunks, self._fps, self._offsets_s = sound.chunks, video.fps, offsets_s
        self._played: list[NDArray[np.float64]] = []

    def take(self, scored: ScoredFrame) -> None:
        if scored.sound is None:
            self._played.clear()
            return
        self._played.append(scored.sound.mean(axis=1))
        if len(self._played) >= _WINDOW_S * self._fps:
            played = np.concatenate(self._played)
            self._played.clear()
            end = sample_at(scored.number + 1, self._fps)
            margin = int(_MOST_OFFSET_S * SAMPLE_RATE_HZ)
            source = self._source(end - len(played) - margin, end + margin)
            if (lag := find_lag(played, source)) is not None:
                self._offsets_s.append(lag / SAMPLE_RATE_HZ)

    def _source(self, start: int, end: int) -> NDArray[np.float64]:
        samples = np.zeros(end - start)
        first = bisect(self._chunks, start / SAMPLE_RATE_HZ, key=lambda each: each.end_s)
        at = -math.inf
        for index in range(first, len(self._chunks)):
            chunk = self._chunks[index]
            stamped = round(chunk.time_s * SAMPLE_RATE_HZ) - start
            # Containers round their stamps, so a chunk that nearly follows the last one does.
            at = stamped if abs(stamped - at) > SAMPLE_RATE_HZ / 100 else int(at)
            if at >= len(samples):
                break
            part = chunk.samples[max(-at, 0) : len(samples) - at].mean(axis=1)
            samples[max(at, 0) :][: len(part)] = part
            at += len(chunk.samples)
        return samples


def find_lag(played: NDArray[np.float64], source: NDArray[np.float64]) -> int | None:
    """How many samples `played` is behind the middle of `source`. None if it is nowhere in it."""
    size, places = 1 << len(source).bit_length(), len(source) - len(played) + 1
    spectrum = np.fft.rfft(source, size) * np.fft.rfft(played, size).conj()
    energies = np.concatenate(([0.0], np.cumsum(source**2)))
    energies = (energies[len(played) :] - energies[:places]) * (played @ played)
    likeness = np.fft.irfft(spectrum, size)[:places] / np.sqrt(np.maximum(energies, 1.0))
    if (best := likeness.max()) < _LEAST_LIKENESS:
        return None
    lags = (places - 1) // 2 - np.flatnonzero(likeness >= _AS_GOOD * best)
    return int(lags[np.argmin(abs(lags))])
