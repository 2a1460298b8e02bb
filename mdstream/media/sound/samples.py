"""What sound is here: 16-bit stereo at 48 kHz, whatever its source had."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import av
import numpy as np
from numpy.typing import NDArray

SAMPLE_RATE_HZ = 48_000
CHANNELS = 2

Samples: TypeAlias = NDArray[np.int16]
"""A row for each instant, and a column for each channel."""
Timing: TypeAlias = Literal["source", "stream", "arrival"]
"""What sound keeps time with: the source's frames, the stream's frames, or the host's clock."""


class Chunk(NamedTuple):
    samples: Samples
    time_s: float
    is_first: bool = False
    """Whether it starts a pass over the source, and so does not continue the chunk before."""

    @property
    def end_s(self) -> float:
        return self.time_s + len(self.samples) / SAMPLE_RATE_HZ

    def since(self, start_s: float) -> "Chunk":
        """Without what comes before `start_s`."""
        early = max(round((start_s - self.time_s) * SAMPLE_RATE_HZ), 0)
        return Chunk(self.samples[early:], self.time_s + early / SAMPLE_RATE_HZ, self.is_first)


class SoundSource(Protocol):
    """Reading blocks, and never raises: sound that fails ends with a warning."""

    timing: Timing
    is_declared: bool
    """False for a source that has no sound so far, but may yet."""

    def __iter__(self) -> Iterator[Chunk]: ...


def silence(count: int) -> Samples:
    return np.zeros((count, CHANNELS), np.int16)


def sample_at(frame_number: int, fps: Fraction) -> int:
    """The first sample of a frame's sound."""
    return frame_number * SAMPLE_RATE_HZ * fps.denominator // fps.numerator


def to_av(samples: Samples) -> av.AudioFrame:
    frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "s16", "stereo")
    frame.sample_rate = SAMPLE_RATE_HZ
    return frame


def from_av(frame: av.AudioFrame) -> Samples:
    """Of a 16-bit frame. Mono goes to both channels at its own level."""
    rows = np.asarray(frame.to_ndarray(), np.int16).reshape(frame.samples, -1)
    return rows.repeat(CHANNELS // rows.shape[1], axis=1)


class CodedSound(NamedTuple):
    """A packet, with all that it takes to decode it once its container has closed."""

    packet: "av.Packet[Any]"
    decoder: av.AudioCodecContext
    tick_s: float

    @property
    def time_s(self) -> float | None:
        return None if self.packet.pts is None else self.packet.pts * self.tick_s


class Track(NamedTuple):
    """A container's coded sound."""

    packets: Iterable[CodedSound | float]
    """A number says how far the reading has got, by the pictures, and makes an empty chunk."""

    def chunks(self, from_s: float = -math.inf) -> Iterator[Chunk]:
        """By the track's own timestamps. What comes before `from_s` is not even decoded."""
        end_s, shape, resampler = 0.0, None, av.AudioResampler()
        for coded in self._since(from_s):
            if isinstance(coded, float):
                yield Chunk(silence(0), coded)
                continue
            for frame in _decoded(coded):
                if shape != (shape := (frame.format.name, frame.layout.name, frame.sample_rate)):
                    layout = "mono" if frame.layout.nb_channels == 1 else "stereo"
                    resampler = av.AudioResampler("s16", layout, SAMPLE_RATE_HZ)
                end_s = end_s if frame.pts is None else frame.pts * coded.tick_s
                frame.pts = None
                for converted in resampler.resample(frame):
                    yield (chunk := Chunk(from_av(converted), end_s))
                    end_s = chunk.end_s

    def _since(self, from_s: float) -> Iterator[CodedSound | float]:
        is_early = False
        for each in self.packets:
            if isinstance(each, CodedSound) and from_s > -math.inf:
                if each.time_s is not None:
                    is_early = each.time_s + (each.packet.duration or 0) * each.tick_s < from_s
                    from_s = from_s if is_early else -math.inf
                # The decoder needs a new configuration for all that follows it.
                if is_early and not each.packet.has_sidedata("new_extradata"):
                    continue
            yield each


def _decoded(coded: CodedSound) -> list[av.AudioFrame]:
    try:
        return coded.decoder.decode(coded.packet)
    except av.FFmpegError:  # A damaged packet leaves a gap.
        return []
