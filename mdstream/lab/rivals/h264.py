"""x264's video as packets of whole slices, and FFmpeg's decoding of those that arrive."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import av

from mdstream.lab.rivals.codecs import X264_VERYFAST, Codec, join_units, split_units, unit_type
from mdstream.media.convert import planes_of
from mdstream.video import Frame, VideoFormat

HEADER_BYTES = 16
"""SRT's header; or RTP's, and four bytes for the erasure code."""
MOST_REORDERED = 6
"""Frames that B-frames can hold up, between encoder and screen."""
_UNIT_LENGTH_BYTES = 2
_SLICE_TYPES, _PARAMETER_TYPES = (1, 5), (7, 8)


class Slice(NamedTuple):
    """They sort into decoding order."""

    coded_frame: int
    order: int
    frame: int
    unit: bytes
    parameters: tuple[bytes, ...]
    """The parameter sets, which travel free."""


SlicePacket: TypeAlias = list[Slice]


def tuned_x264(packet_size: int, key_interval: int, lookahead: int) -> Codec:
    """With no frames to look ahead at, it has no B-frames either."""
    tuning = f"slice-max-size={packet_size - HEADER_BYTES - _UNIT_LENGTH_BYTES}:stitchable=1"
    tuning += ":cpu-independent=1"  # With AVX-512, x264 otherwise differs from run to run.
    delay = {"rc-lookahead": str(lookahead)} if lookahead else {"tune": "zerolatency,psnr"}
    return X264_VERYFAST.with_options({"x264-params": tuning, "g": str(key_interval), **delay})


def packet_bytes(packet: SlicePacket) -> int:
    return HEADER_BYTES + sum(_UNIT_LENGTH_BYTES + len(each.unit) for each in packet)


class Slicer:
    """Takes coded frames in decoding order."""

    def __init__(self) -> None:
        self._parameters: tuple[bytes, ...] = ()
        self._count = 0

    def slices(self, number: int, coded: bytes) -> list[Slice]:
        units = split_units(coded)
        parameters = tuple(unit for unit in units if unit_type(unit) in _PARAMETER_TYPES)
        self._parameters = parameters or self._parameters
        self._count += 1
        return [
            Slice(self._count, order, number, unit, self._parameters)
            for order, unit in enumerate(units)
            if unit_type(unit) in _SLICE_TYPES
        ]


def pack(frames: Sequence[Sequence[Slice]], packet_size: int) -> list[SlicePacket]:
    """Each slice goes in the first packet that has room, so that little is spent on headers."""
    packets: list[SlicePacket] = []
    room: list[int] = []
    for each in (each for frame in frames for each in frame):
        needed = _UNIT_LENGTH_BYTES + len(each.unit)
        index = next((i for i, free in enumerate(room) if free >= needed), len(room))
        if index == len(room):
            packets.append([])
            room.append(packet_size - HEADER_BYTES)
        packets[index].append(each)
        room[index] -= needed
    return packets


class Decoder:
    """FFmpeg's, which conceals missing slices."""

    def __init__(self, video: VideoFormat) -> None:
        self._video = video
        self._decoder = X264_VERYFAST.open_decoder()
        self._decoder.options = {"flags": "+output_corrupt", "flags2": "+showall"}

    def decode(self, packets: Iterable[SlicePacket], is_last: bool = False) -> dict[int, Frame]:
        """The frames that come out, by number. B-frames make the latest wait for the next call."""
        coded: list[av.Packet[Any] | None] = []
        arrived = sorted(each for packet in packets for each in packet)
        for _, of_frame in groupby(arrived, lambda each: each.coded_frame):
            slices = list(of_frame)
            coded.append(
                frame := av.Packet(join_units([*slices[0].parameters, *(s.unit for s in slices)]))
            )
            frame.pts = slices[0].frame
        frames = {}
        for each in coded + [None] * is_last:
            with suppress(av.InvalidDataError):
                for picture in self._decoder.decode(each):
                    frames[picture.pts or 0] = planes_of(picture, self._video)
        return frames
