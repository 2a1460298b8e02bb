"""x264 and VP8 on one thread, steered to a size: what mdstream is measured against."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import av
import numpy as np

from mdstream.media.convert import planes_of, to_av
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
        if self.encoder == "libx264":
            context.options = {**self.options, "crf": f"{level:.3f}"}
        else:  # Real-time VP8 is steered by rate alone.
            bits_per_pixel = 2 ** ((20 - level) / _LEVELS_PER_HALVING)
            context.options = dict(self.options)
            context.bit_rate = max(1000, round(bits_per_pixel * video.pixels * video.fps))
        packets = (coded for picture in (*pictures, None) for coded in context.encode(picture))
        return [(coded.pts or 0, bytes(coded)) for coded in packets]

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


def _x264(preset: str, tune: str) -> Codec:
    options = {"preset": preset, "tune": tune, "g": "60"}
    return Codec("libx264", "h264", options)


CODECS = {
    "x264-ultrafast": _x264("ultrafast", "zerolatency,psnr"),
    "x264-veryfast-zerolatency": _x264("veryfast", "zerolatency,psnr"),
    "x264-veryfast": _x264("veryfast", "psnr"),
    "x264-medium": _x264("medium", "psnr"),
    "vp8-realtime": Codec(
        "libvpx",
        "vp8",
        {"deadline": "realtime", "cpu-used": "-6", "lag-in-frames": "0", "g": "60", "qmin": "0"},
    ),
}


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


@dataclass(frozen=True)
class CleanRun:
    """A clip after a rival codec. The times are processor time of one pass, without the search."""

    frames: list[Frame]
    size_bytes: int
    encode_s: float
    decode_s: float
    level: float
    """That would come nearest to the budget."""


def code_clip(
    codec: Codec, frames: Sequence[Frame], video: VideoFormat, budget_bytes: int, attempts: int = 10
) -> CleanRun:
    """Codes a clip as near under the budget as it can, and decodes it.

    The size is that of the bare stream, less the note in which x264 lists its settings.
    """
    pictures = codec.pictures(frames, video)

    def attempt(level: float) -> tuple[tuple[list[bytes], float], float]:
        started_s = time.process_time()
        packets = [data for _, data in codec.encode(pictures, video, level)]
        elapsed_s = time.process_time() - started_s
        if codec.decoder == "h264":
            packets[0] = join_units([u for u in split_units(packets[0]) if unit_type(u) != _SEI])
        return (packets, elapsed_s), sum(map(len, packets))

    (packets, encode_s), level = match_size(attempt, budget_bytes, FIRST_LEVEL, attempts)
    decoder = codec.open_decoder()
    started_s = time.process_time()
    decoded = [
        planes_of(picture, video)
        for packet in (*map(av.Packet, packets), None)
        for picture in decoder.decode(packet)
    ]
    decode_s = time.process_time() - started_s
    return CleanRun(decoded, sum(map(len, packets)), encode_s, decode_s, level)


_START_CODE = b"\x00\x00\x01"
_SEI = 6


def split_units(stream: bytes) -> list[bytes]:
    """The NAL units of an H.264 byte stream."""
    return [unit.rstrip(b"\x00") for unit in stream.split(_START_CODE)[1:]]


def join_units(units: Sequence[bytes]) -> bytes:
    """An H.264 byte stream of these NAL units."""
    return b"".join(_START_CODE + unit for unit in units)


def unit_type(unit: bytes) -> int:
    """H.264's `nal_unit_type`."""
    return unit[0] & 0x1F
