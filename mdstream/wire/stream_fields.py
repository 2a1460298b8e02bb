"""What packets and files both say about the stream and the GOF.

The lists below are part of both formats: changing one needs a new version of each.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from mdstream.codec.model.gof import MAX_SIDE_BYTES, StreamInfo
from mdstream.codec.model.versions import FormatVersion
from mdstream.errors import StreamError, UsageError
from mdstream.options import Coding
from mdstream.video import VideoFormat
from mdstream.wire.bit_fields import FLAG, BitReader, Choice, Count, Maybe, Record, Repeat, Uint
from mdstream.wire.limits import LimitError

_BYTE = Uint(8)
_RATIO = Record(Count(5, least=1), Count(0, least=1))
_SIZES = (
    *((1280, 720), (1920, 1080), (640, 480), (640, 360), (352, 288), (352, 240), (176, 144)),
    *((320, 240), (960, 540), (720, 480), (720, 576), (854, 480), (3840, 2160), (720, 1280)),
)
_RATES = ((30, 1), (25, 1), (30000, 1001), (60, 1), (24, 1), (15, 1), (50, 1), (24000, 1001))
_COLOURS = ((2, 2, 2), (1, 1, 1), (6, 6, 6), (5, 2, 2), (6, 2, 2), (1, 2, 2))
_REDUNDANCIES = ("haar", "none", "mean", *(f"predict{number}" for number in range(1, 7)))

_VIDEO = Record(
    Choice(*_SIZES, other=Record(Uint(12, least=1), Uint(12, least=1))),
    Choice(*_RATES, other=_RATIO),
    FLAG,  # gray
    FLAG,  # full range
    Choice(*_COLOURS, other=Record(_BYTE, _BYTE, _BYTE)),
    Choice((1, 1), other=_RATIO),  # pixel aspect
)
_CODING = {
    "gof": Choice(16, 8, 4, 2, 1, 32),
    "descriptions": Choice(16, 4, 1, other=Uint(8, least=1)),
    "grouping": Choice("dispersive", "block"),
    "redundancy": Choice(*_REDUNDANCIES),
    "motion": Choice(True, False),
    "coder": Choice("spiht", "escot", "sw-spiht"),
    "wavelet": Choice(tuple(b"bior4.4"), other=Repeat(Uint(4), Uint(7), most=15)),
    "block_size": Choice((22, 18), (11, 9), other=Record(Uint(7, least=1), Uint(7, least=1))),
    "exact_lengths": Choice(False, True),
}
_INFO = Record(_VIDEO, Record(*_CODING.values()), FLAG)


class _StreamInfoField:
    """A stream's is the same in every header, so the last one is kept, for each direction."""

    _written: tuple[StreamInfo | None, str] = (None, "")
    _read: tuple[StreamInfo, int, int] | None = None
    """With its length in bits, and those bits."""

    def write(self, value: StreamInfo) -> str:
        info, bits = self._written
        if value is not info:
            self._written = (value, bits := self._write(value))
        return bits

    def read(self, bits: BitReader) -> StreamInfo:
        start = bits.left
        if (known := self._read) and known[1] <= bits.left:
            if bits.take(known[1]) == known[2]:
                return known[0]
            bits.left = start
        info = self._parse(bits)
        length, bits.left = start - bits.left, start
        self._read = (info, length, bits.take(length))
        return info

    def _write(self, value: StreamInfo) -> str:
        video = value.video
        video_values = (
            (video.width, video.height),
            video.fps.as_integer_ratio(),
            video.gray,
            video.full_range,
            (video.matrix, video.primaries, video.transfer),
            video.pixel_aspect.as_integer_ratio(),
        )
        coding: dict[str, Any] = {name: getattr(value.coding, name) for name in _CODING}
        coding["wavelet"] = tuple(value.coding.wavelet.encode("ascii"))
        return _INFO.write((video_values, coding.values(), value.split_bits))

    def _parse(self, bits: BitReader) -> StreamInfo:
        video_values, coding_values, split_bits = _INFO.read(bits)
        (width, height), fps, gray, full_range, (matrix, primaries, transfer), aspect = video_values
        coding = dict(zip(_CODING, coding_values, strict=True))
        coding["wavelet"] = bytes(coding["wavelet"]).decode("ascii")
        try:
            video = VideoFormat(
                width,
                height,
                Fraction(*fps),
                bool(gray),
                bool(full_range),
                matrix,
                primaries,
                transfer,
                Fraction(*aspect),
            )
            return StreamInfo(video, Coding(**coding), bool(split_bits))
        except UsageError as error:
            raise LimitError(f"the stream asks for too much: {error}") from None


INFO_FIELD = _StreamInfoField()


class _GofField:
    """A GOF's (stream info, frame count, whether it is the last, side information)."""

    _RECORD = Record(
        INFO_FIELD,
        Maybe(Uint(5, least=1)),  # the frame count, where the GOF is short
        FLAG,
        Repeat(Uint(4), _BYTE, most=MAX_SIDE_BYTES),
    )

    def write(self, value: tuple[StreamInfo, int, bool, bytes]) -> str:
        info, frame_count, last, side = value
        short = None if frame_count == info.coding.gof else frame_count
        return self._RECORD.write((info, short, last, side))

    def read(self, bits: BitReader) -> tuple[StreamInfo, int, bool, bytes]:
        info, short, last, side = self._RECORD.read(bits)
        if short and short > info.coding.gof:
            raise StreamError("a GOF claims more frames than the stream's GOFs hold")
        return info, short or info.coding.gof, bool(last), bytes(side)


GOF_FIELD = _GofField()


def in_version(info: StreamInfo, version: FormatVersion) -> StreamInfo:
    """Of a stream of GOFs."""
    if version.has_chains and not (info.coding.can_predict and info.coding.motion):
        raise StreamError(f"a header names a method that version {version.number} does not have")
    return replace(info, version=version)
