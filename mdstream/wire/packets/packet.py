"""What a datagram turns out to be: a packet of a stream, or a rejection."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.gof import StreamInfo
from mdstream.wire.packets.header import GofHeader

SEALED = 0x80
"""Set in a payload's first byte, beside the version, when the rest is encrypted."""
INDEX_BYTES = 2

RTP_HEADER_BYTES = 12
RTP_CLOCK_HZ = 90_000
PAYLOAD_TYPE = 96
CODED_PAYLOAD_TYPE = 127
"""For channel-coded packets. It differs in five bits, so it can be told apart through errors."""
SOUND_PAYLOAD_TYPE = 36
"""It is too many bits from both of the picture's types to be taken for either, damaged."""
GOF_NUMBERS = SEQUENCE_NUMBERS = 1 << 16
TIMESTAMPS = 1 << 32
PACKET_OVERHEAD_BYTES = 400
"""About the memory that a parsed packet takes, beyond its bytes."""

# How far a received byte can be trusted. A byte that is missing has 0.
GUESSED = 1  # Its segment failed the CRC.
UNCHECKED = 2  # It travelled bare.
CHECKED = 3

Reason: TypeAlias = Literal[
    "stray", "damaged", "version", "limit", "memory", "unauthenticated", "keyed", "replayed"
]


@dataclass(frozen=True)
class Rejection:
    reason: Reason
    message: str


class Doubts(NamedTuple):
    """What a channel decoder says of bytes that it cannot vouch for."""

    trust: NDArray[np.uint8]
    """For each byte."""
    segments_failed: int
    bare_soft: NDArray[np.float32] | None
    """The channel's value for each bit of the bare bytes, which come last."""


class Datagram(NamedTuple):
    path: int
    data: bytes


class Contents(NamedTuple):
    """A datagram, out of its framing."""

    ssrc: int
    timestamp: int
    payload: bytes
    channel_coded: bool = False
    doubts: Doubts | None = None


@dataclass(eq=False, slots=True)
class Packet:
    ssrc: int
    timestamp: int
    index: int
    """Its place in the GOF's sending order."""
    header: GofHeader
    body: bytes
    doubts: Doubts | None
    wire_bytes: int
    sequence: int = 0
    """RTP's. No channel code protects it, so nothing but counts of loss may rest on it."""

    is_probe = False

    @property
    def info(self) -> StreamInfo:
        return self.header.info

    @property
    def gof_number(self) -> int:
        return self.header.number

    @property
    def frame_count(self) -> int:
        return self.header.frame_count

    @property
    def last(self) -> bool:
        """Whether its GOF ends the stream."""
        return self.header.last

    @property
    def packet_count(self) -> int:
        return self.header.layout.packet_count

    @property
    def path(self) -> int:
        return self.index % self.header.layout.paths

    @property
    def sending_offset_s(self) -> float:
        """How long after its GOF's first packet an even sender sends it."""
        return self.frame_count / float(self.info.video.fps) * self.index / self.packet_count

    @property
    def memory_bytes(self) -> int:
        """About what it costs to keep."""
        doubts = self.doubts
        soft_bytes = 0 if doubts is None or doubts.bare_soft is None else doubts.bare_soft.nbytes
        return PACKET_OVERHEAD_BYTES + len(self.body) * (2 if doubts else 1) + soft_bytes

    @property
    def damaged(self) -> bool:
        """Whether any of its segments failed."""
        return self.doubts is not None and self.doubts.segments_failed > 0
