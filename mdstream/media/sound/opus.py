"""Opus (RFC 6716), a block of 20 ms at a time."""

from collections import deque
from contextlib import suppress

import av

from mdstream.media.sound.samples import SAMPLE_RATE_HZ, Samples, from_av, silence, to_av

BLOCK_SAMPLES = 960
BLOCK_S = BLOCK_SAMPLES / SAMPLE_RATE_HZ
DELAY_SAMPLES = 312
"""What comes out of a decoder is this much later than what went into the encoder."""

_FRAME_COUNT_BITS = 0b11
_WARM_UP_BLOCKS = 3


def block_bytes(rate_bps: int) -> int:
    return round(rate_bps * BLOCK_S / 8)


class OpusEncoder:
    """At a constant rate, so that what sound takes of the stream's rate is known."""

    def __init__(self, rate_bps: int) -> None:
        self.rate_bps = 0
        self._recent: deque[Samples] = deque(maxlen=_WARM_UP_BLOCKS)
        self.set_rate(rate_bps)

    def set_rate(self, rate_bps: int) -> None:
        """FFmpeg cannot change an encoder's rate, and a new one that started cold would click."""
        if rate_bps == self.rate_bps:
            return
        self.rate_bps = rate_bps
        self._codec = codec = av.CodecContext.create("libopus", "w")
        codec.sample_rate, codec.layout, codec.format = SAMPLE_RATE_HZ, "stereo", "s16"
        codec.bit_rate = rate_bps
        codec.options = {"vbr": "off", "application": "audio", "compression_level": "5"}
        for block in self._recent:
            codec.encode(to_av(block))

    def encode(self, block: Samples) -> bytes:
        self._recent.append(block)
        (packet,) = self._codec.encode(to_av(block))
        return bytes(packet)


class OpusDecoder:
    def __init__(self) -> None:
        self._codec = av.CodecContext.create("libopus", "r")
        self._codec.sample_rate, self._codec.layout = SAMPLE_RATE_HZ, "stereo"
        self._lost: bytes | None = None

    def decode(self, packet: bytes | None) -> Samples:
        """Always one block. A packet that is missing, or is no such block, is concealed."""
        if packet and (block := self._block(packet)) is not None:
            # A packet of one empty frame stands for a lost one (RFC 6716, section 3.2.1).
            self._lost = bytes([packet[0] & ~_FRAME_COUNT_BITS])
            return block
        concealed = self._block(self._lost) if self._lost else None
        return silence(BLOCK_SAMPLES) if concealed is None else concealed

    def _block(self, packet: bytes) -> Samples | None:
        with suppress(av.FFmpegError):
            frames = self._codec.decode(av.Packet(packet))
            if [each.samples for each in frames] == [BLOCK_SAMPLES]:
                return from_av(frames[0])
        return None
