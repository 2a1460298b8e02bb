"""Reads WAV or AU from a pipe as it comes.

FFmpeg would first search 64 kB of WAV for S/PDIF, which is four seconds of a telephone's sound, and
then gives either format a tenth of a second at a time. Nor does it know the little-endian AU that
`parec` writes.
"""

import io
import struct
import sys
from collections.abc import Iterator
from typing import NamedTuple

import av

from mdstream.media.containers.pipes import BUFFER_BYTES, Pipe
from mdstream.media.sound.samples import CodedSound

_WAV_CHUNKS_AT, _CHUNK_HEADER_BYTES = 12, 8
_AU_HEADER_BYTES = 24
_AU_ORDERS = {b".snd": (">", "be"), b"dns.": ("<", "le")}
_AU_CODECS = {1: "mulaw", 2: "s8", 3: "s16", 4: "s24", 5: "s32", 6: "f32", 7: "f64", 27: "alaw"}
_AU_SAMPLE_BYTES = {"s16": 2, "s24": 3, "s32": 4, "f32": 4, "f64": 8}
_MOST_CHANNELS, _MOST_RATE_HZ = 64, 768_000
_UNKNOWN_BYTES = 0x7FFF0000
"""A recorder that cannot know its length gives none, or about the largest that there can be."""
_MOST_PACKET_FRAMES = 4096


class _Header(NamedTuple):
    size_bytes: int
    decoder: av.AudioCodecContext
    frame_bytes: int
    """Of one sample in every channel."""
    data_bytes: int


def read_pcm(pipe: Pipe) -> Iterator[CodedSound] | None:
    """None, with nothing taken from the pipe, if it does not hold plain samples."""
    if not (header := _au_header(pipe) or _wav_header(pipe)):
        return None
    pipe.peek(header.size_bytes)
    pipe.read(header.size_bytes)
    return _packets(pipe, header)


def _au_header(pipe: Pipe) -> _Header | None:
    head = pipe.peek(_AU_HEADER_BYTES)
    if head[:4] not in _AU_ORDERS or len(head) < _AU_HEADER_BYTES:
        return None
    order, ending = _AU_ORDERS[head[:4]]
    size_bytes, data_bytes, encoding, rate_hz, channels = struct.unpack_from(f"{order}4x5I", head)
    is_plausible = 0 < channels <= _MOST_CHANNELS and 0 < rate_hz <= _MOST_RATE_HZ
    if not ((codec := _AU_CODECS.get(encoding)) and is_plausible and size_bytes < BUFFER_BYTES):
        return None
    sample_bytes = _AU_SAMPLE_BYTES.get(codec, 1)
    decoder = av.CodecContext.create(f"pcm_{codec}{ending * (sample_bytes > 1)}", "r")
    assert isinstance(decoder, av.AudioCodecContext)
    decoder.sample_rate, decoder.layout = rate_hz, f"{channels} channels"
    return _Header(size_bytes, decoder, sample_bytes * channels, data_bytes)


def _wav_header(pipe: Pipe) -> _Header | None:
    head, at = pipe.peek(), _WAV_CHUNKS_AT
    if head[:4] not in (b"RIFF", b"RF64") or head[8:12] != b"WAVE":
        return None
    while at < BUFFER_BYTES and len(head := pipe.peek(end := at + _CHUNK_HEADER_BYTES)) >= end:
        size_bytes = int.from_bytes(head[at + 4 : end], "little")
        if head[at : at + 4] == b"data":
            return _described_by_ffmpeg(head[:end], size_bytes)
        at = end + size_bytes + size_bytes % 2
    return None


def _described_by_ffmpeg(wav_header: bytes, data_bytes: int) -> _Header | None:
    with av.open(io.BytesIO(wav_header), "r", "wav") as container:
        decoder = container.streams.audio[0].codec_context
    if decoder is None or not decoder.name.startswith("pcm_") or not decoder.bit_rate:
        return None
    frame_bytes = max(decoder.bit_rate // decoder.sample_rate // 8, 1)
    return _Header(len(wav_header), decoder, frame_bytes, data_bytes)


def _packets(pipe: Pipe, header: _Header) -> Iterator[CodedSound]:
    _, decoder, frame_bytes, data_bytes = header
    left_bytes = data_bytes if 0 < data_bytes < _UNKNOWN_BYTES else sys.maxsize
    while frames := min(len(pipe.peek(frame_bytes)), left_bytes) // frame_bytes:
        data = pipe.read(min(frames, _MOST_PACKET_FRAMES) * frame_bytes)
        left_bytes -= len(data)
        yield CodedSound(av.Packet(data), decoder, 0.0)
