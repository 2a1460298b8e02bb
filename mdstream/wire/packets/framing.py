"""Puts payloads into RTP datagrams, with a CRC-32 or under a channel code, and takes them out."""

import random
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdstream.options import MAX_PACKET_BYTES, ChannelCode
from mdstream.protection.crc import CRC32_BYTES, passes_crc32, with_crc32
from mdstream.wire.packets.packet import (
    CODED_PAYLOAD_TYPE,
    PAYLOAD_TYPE,
    RTP_HEADER_BYTES,
    SOUND_PAYLOAD_TYPE,
    Contents,
    Rejection,
)
from mdstream.wire.packets.segment_decoder import SegmentDecoder
from mdstream.wire.packets.segments import SegmentPlan, encode_segments, plan_segments

RTP_FIRST_BYTE = 0x80  # Version 2, with no padding, extension or contributing sources.
_RTP_HEADER = struct.Struct("!BBHII")  # first byte; marker and type; sequence; timestamp; SSRC
MAX_WRONG_TYPE_BITS = 4
"""A datagram whose first two bytes are further than this from ours is not worth decoding."""
_PLAIN_TYPES = (PAYLOAD_TYPE, SOUND_PAYLOAD_TYPE)
_WRONG_TYPE_BITS = [
    min((payload_type ^ ours).bit_count() for ours in (*_PLAIN_TYPES, CODED_PAYLOAD_TYPE))
    for payload_type in range(128)
]
"""How far each payload type is from the nearest of ours."""

STRAY = Rejection("stray", "a datagram is not an mdstream packet")
DAMAGED = Rejection("damaged", "a packet has bit errors that could not be corrected")


@dataclass(frozen=True)
class Envelope:
    """The shape of every datagram in a GOF."""

    payload_bytes: int
    segments: SegmentPlan | None = None


def plan_envelope(
    code: ChannelCode, most_bytes: int, head_bytes: int, tolerant_share: float
) -> Envelope | None:
    """The largest envelope within `most_bytes`. None if it holds no more than `head_bytes`."""
    room = most_bytes - RTP_HEADER_BYTES
    if code.kind == "none":
        envelope = Envelope(room - CRC32_BYTES)
    elif plan := plan_segments(code, room, head_bytes, tolerant_share):
        envelope = Envelope(plan.payload_bytes(), plan)
    else:
        return None
    return envelope if envelope.payload_bytes > head_bytes else None


class Framer:
    """One RTP source. Each path has its own unbroken run of sequence numbers."""

    def __init__(
        self, paths: int, randomness: random.Random, plain_type: int = PAYLOAD_TYPE
    ) -> None:
        self._plain_type = plain_type
        self.ssrc = randomness.getrandbits(32)
        self._sequences = [randomness.getrandbits(16) for _ in range(paths)]

    def datagrams(self, envelope: Envelope, timestamp: int, payloads: list[bytes]) -> list[bytes]:
        """Payload i goes on path i modulo the number of paths. The marker ends a path's GOF."""
        paths = len(self._sequences)
        if envelope.segments:
            payloads = encode_segments(envelope.segments, self.ssrc, timestamp, payloads)
        wrap = self._coded if envelope.segments else self.plain
        return [
            wrap(timestamp, payload, index % paths, index >= len(payloads) - paths)
            for index, payload in enumerate(payloads)
        ]

    def datagram(self, envelope: Envelope, timestamp: int, payload: bytes, path: int) -> bytes:
        if not envelope.segments:
            return self.plain(timestamp, payload, path)
        (payload,) = encode_segments(envelope.segments, self.ssrc, timestamp, [payload])
        return self._coded(timestamp, payload, path)

    def plain(self, timestamp: int, payload: bytes, path: int, marker: bool = False) -> bytes:
        """A datagram with no channel code."""
        return with_crc32(self._header(marker << 7 | self._plain_type, timestamp, path) + payload)

    def _coded(self, timestamp: int, payload: bytes, path: int, marker: bool = False) -> bytes:
        return self._header(marker << 7 | CODED_PAYLOAD_TYPE, timestamp, path) + payload

    def _header(self, marked_type: int, timestamp: int, path: int) -> bytes:
        sequence = self._sequences[path]
        self._sequences[path] = (sequence + 1) & 0xFFFF
        return _RTP_HEADER.pack(RTP_FIRST_BYTE, marked_type, sequence, timestamp, self.ssrc)


class Unframer:
    """Works out by itself which framing a datagram has."""

    def __init__(self, list_size: int | None) -> None:
        self._segments = SegmentDecoder(list_size)

    def contents(self, datagram: bytes, soft: NDArray[np.float32] | None) -> Contents | Rejection:
        if not RTP_HEADER_BYTES + CRC32_BYTES < len(datagram) <= MAX_PACKET_BYTES:
            return STRAY
        first, marked_type, _, timestamp, ssrc = _RTP_HEADER.unpack_from(datagram)
        payload_type = marked_type & 0x7F
        if first == RTP_FIRST_BYTE and payload_type in _PLAIN_TYPES and passes_crc32(datagram):
            return Contents(ssrc, timestamp, datagram[RTP_HEADER_BYTES:-CRC32_BYTES])
        first_wrong = (first ^ RTP_FIRST_BYTE).bit_count()
        if first_wrong + (payload_type ^ CODED_PAYLOAD_TYPE).bit_count() <= MAX_WRONG_TYPE_BITS:
            if soft is not None:
                whole = np.shape(soft) == (8 * len(datagram),)
                soft = np.asarray(soft[8 * RTP_HEADER_BYTES :], np.float32) if whole else None
            if contents := self._segments.decode(datagram[RTP_HEADER_BYTES:], soft, ssrc):
                return contents
        return DAMAGED if first_wrong + _WRONG_TYPE_BITS[payload_type] <= 1 else STRAY

    def accept(self, ssrc: int) -> None:
        """Notes that the channel-coded contents which were given last are a true packet."""
        self._segments.accept(ssrc)
