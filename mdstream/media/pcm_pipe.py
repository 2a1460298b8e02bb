"""Reads WAV or AU from a pipe as it comes.

FFmpeg would first search 64 kB of WAV for S/PDIF, which is four seconds of a telephone's sound, and
then gives either format a tenth of a second at a time. So it is shown only the header.
"""

import io
import sys
from collections.abc import Iterator
from typing import NamedTuple

import av

from mdstream.media.pipes import BUFFER_BYTES, Pipe
from mdstream.media.sound import CodedSound

_WAV_CHUNKS_AT, _CHUNK_HEADER_BYTES = 12, 8
_UNKNOWN_BYTES = 0x7FFF0000
"""A recorder that cannot know its length gives none, or about the largest that there can be."""
_MOST_PACKET_FRAMES = 4096


class _Layout(NamedTuple):
    demuxer: str
    header_bytes: int
    data_bytes: int


def read_pcm(pipe: Pipe) -> Iterator[CodedSound] | None:
    """None, with nothing taken from the pipe, if it does not hold plain samples."""
    if not (layout := _layout(pipe)):
        return None
    header = pipe.peek(layout.header_bytes)[: layout.header_bytes]
    with av.open(io.BytesIO(header), "r", layout.demuxer) as container:
        decoder = container.streams.audio[0].codec_context
    if decoder is None or not decoder.name.startswith("pcm_") or not decoder.bit_rate:
        return None
    pipe.read(len(header))
    is_known = 0 < layout.data_bytes < _UNKNOWN_BYTES
    return _packets(pipe, decoder, layout.data_bytes if is_known else sys.maxsize)


def _layout(pipe: Pipe) -> _Layout | None:
    head = pipe.peek()
    if head.startswith(b".snd"):
        layout = _Layout("au", int.from_bytes(head[4:8]), int.from_bytes(head[8:12]))
        return layout if layout.header_bytes < BUFFER_BYTES else None
    if head[:4] not in (b"RIFF", b"RF64") or head[8:12] != b"WAVE":
        return None
    at = _WAV_CHUNKS_AT
    while at < BUFFER_BYTES and len(head := pipe.peek(end := at + _CHUNK_HEADER_BYTES)) >= end:
        size = int.from_bytes(head[at + 4 : end], "little")
        if head[at : at + 4] == b"data":
            return _Layout("wav", end, size)
        at = end + size + size % 2
    return None


def _packets(pipe: Pipe, decoder: av.AudioCodecContext, left_bytes: int) -> Iterator[CodedSound]:
    frame_bytes = max((decoder.bit_rate or 0) // decoder.sample_rate // 8, 1)
    while frames := min(len(pipe.peek(frame_bytes)), left_bytes) // frame_bytes:
        data = pipe.read(min(frames, _MOST_PACKET_FRAMES) * frame_bytes)
        left_bytes -= len(data)
        yield CodedSound(av.Packet(data), decoder, 0.0)
