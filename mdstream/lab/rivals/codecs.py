"""x264 on one thread, steered to a size: what mdstream is measured against."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import av
import numpy as np

from mdstream.media.convert import to_av
from mdstream.video import Frame, VideoFormat

T = TypeVar("T")

FIRST_LEVEL = 26.0
_LEVELS = (1.0, 51.0)  # x264's range of rate factors, short of lossless.
_LEVELS_PER_HALVING = 6.0
_CLOSE_ENOUGH = 0.99


@dataclass(frozen=True)
class Codec:
    """An encoder and its settings. A higher `level` gives fewer bytes, about half for each 6."""

    encoder: str
    decoder: str
    options: Mapping[str, str]

    def encode(
        self, pictures: Sequence[av.VideoFrame], video: VideoFormat, level: float
    ) -> list[tuple[int, bytes]]:
        """Each picture's number and bytes, in decoding order, from a fresh encoder."""
        context = self._open_encoder(pictures[0], video)
        context.options = {**self.options, **self.at_level(level, video)}
        packets = (coded for picture in (*pictures, None) for coded in context.encode(picture))
        return [(coded.pts or 0, bytes(coded)) for coded in packets]

    def at_level(self, level: float, video: VideoFormat) -> dict[str, str]:
        return {"crf": f"{level:.3f}"}

    def open_live_encoder(
        self, first: av.VideoFrame, video: VideoFormat, rate_bps: float, buffer_s: float
    ) -> av.VideoCodecContext:
        """One that keeps to a rate."""
        context = self._open_encoder(first, video)
        context.bit_rate = rate = max(1000, round(rate_bps))
        context.options = {
            **self.options,
            "maxrate": str(rate),
            "bufsize": str(round(rate * buffer_s)),
        }
        return context

    def _open_encoder(self, first: av.VideoFrame, video: VideoFormat) -> av.VideoCodecContext:
        context = av.CodecContext.create(self.encoder, "w")
        assert isinstance(context, av.VideoCodecContext)
        context.width, context.height = first.width, first.height
        context.pix_fmt = first.format.name
        context.framerate, context.time_base = video.fps, 1 / video.fps
        context.thread_count = 1
        return context

    def pictures(self, frames: Sequence[Frame], video: VideoFormat) -> list[av.VideoFrame]:
        """The frames as the encoder takes them: numbered, and padded to even sides."""
        rows, columns = video.height % 2, video.width % 2
        even = VideoFormat(video.width + columns, video.height + rows)
        layout = "gray" if video.gray and self.encoder == "libx264" else "yuv420p"
        pictures = []
        for number, (luma, *chroma) in enumerate(frames):
            padded = np.pad(luma, ((0, rows), (0, columns)), "edge")
            pictures.append(to_av((padded, *chroma), even, layout))
            pictures[-1].pts = number
        return pictures

    def open_decoder(self) -> av.VideoCodecContext:
        """FFmpeg's decoder, which conceals errors only when it has one thread."""
        context = av.CodecContext.create(self.decoder, "r")
        assert isinstance(context, av.VideoCodecContext)
        context.thread_count = 1
        return context

    def with_options(self, options: Mapping[str, str]) -> "Codec":
        """The same codec with more settings."""
        return replace(self, options={**self.options, **options})


X264_VERYFAST = Codec("libx264", "h264", {"preset": "veryfast", "tune": "psnr", "g": "60"})


def match_size(
    attempt: Callable[[float], tuple[T, float]], budget_bytes: float, level: float, attempts: int
) -> tuple[T, float]:
    """The largest attempt within the budget, or else the smallest; and the level to try next.

    `attempt` takes a level, and returns its result and size.
    """
    low, high = _LEVELS
    tried: list[tuple[float, float, T]] = []
    slope = _LEVELS_PER_HALVING
    while len(tried) < attempts:
        result, size = attempt(level)
        if tried and size != tried[-1][1]:
            measured = (level - tried[-1][0]) / math.log2(tried[-1][1] / size)
            slope = min(max(measured, _LEVELS_PER_HALVING / 2), _LEVELS_PER_HALVING * 3)
        tried.append((level, size, result))
        low, high = (level, high) if size > budget_bytes else (low, level)
        level += slope * math.log2(size / (budget_bytes * (1 + _CLOSE_ENOUGH) / 2))
        level = min(max(level, _LEVELS[0]), _LEVELS[1])
        if _CLOSE_ENOUGH * budget_bytes <= size <= budget_bytes or high - low < 0.01:
            break
        if any(level <= t[0] if t[1] > budget_bytes else level >= t[0] for t in tried):
            level = (low + high) / 2
    _, _, best = min(tried, key=lambda t: (t[1] > budget_bytes, abs(t[1] - budget_bytes)))
    return best, level


_START_CODE = b"\x00\x00\x01"


def split_units(stream: bytes) -> list[bytes]:
    """The NAL units of an H.264 byte stream."""
    return [unit.rstrip(b"\x00") for unit in stream.split(_START_CODE)[1:]]


def join_units(units: Sequence[bytes]) -> bytes:
    """An H.264 byte stream of these NAL units."""
    return b"".join(_START_CODE + unit for unit in units)


def unit_type(unit: bytes) -> int:
    """H.264's `nal_unit_type`."""
    return unit[0] & 0x1F
