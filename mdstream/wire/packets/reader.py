"""Turns any datagram at all into a packet, or into the reason why it is not one."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.versions import VERSIONS, FormatVersion, too_new
from mdstream.errors import StreamError
from mdstream.wire.limits import LimitError
from mdstream.wire.packets.frame_packet import FRAME_MARK, FramePacket, FramePacketParser
from mdstream.wire.packets.framing import DAMAGED, STRAY, Unframer
from mdstream.wire.packets.header import GofHeader, parse_header
from mdstream.wire.packets.packet import INDEX_BYTES, SEALED, Contents, Packet, Rejection
from mdstream.wire.packets.sealing import UNAUTHENTICATED, PacketOpener
from mdstream.wire.packets.sound_packet import SOUND_VERSION, SoundPacket, parse_sound

RECENT_HEADERS = 8
KEYED = Rejection("keyed", "the stream is encrypted; give its key with --key-file")


class _KnownHeader(NamedTuple):
    packed: bytes
    message_bytes: int
    channel_coded: bool
    header: GofHeader


class PacketReader:
    """With a `key`, it gives only packets that are authentic, and each of those once."""

    def __init__(self, key: bytes | None = None, list_size: int | None = None) -> None:
        self._unframer = Unframer(list_size)
        self._opener = None if key is None else PacketOpener(key)
        self._recent: deque[_KnownHeader] = deque(maxlen=RECENT_HEADERS)
        self._frames = FramePacketParser()

    def read(
        self, datagram: bytes, soft: NDArray[np.float32] | None = None
    ) -> Packet | FramePacket | SoundPacket | Rejection:
        """`soft` has a value for each bit of the datagram: +1 is 0 and −1 is 1."""
        contents = self._unframer.contents(datagram, soft)
        if isinstance(contents, Rejection):
            return contents
        packet: Packet | FramePacket | SoundPacket | Rejection
        if not contents.payload:
            packet = STRAY
        elif contents.payload[0] & ~SEALED == SOUND_VERSION:
            packet = self._sound(contents)
        else:
            packet = self._picture(contents, datagram)
        if contents.channel_coded and not isinstance(packet, Rejection):
            self._unframer.accept(contents.ssrc)
        return packet

    def _sound(self, contents: Contents) -> SoundPacket | Rejection:
        packed = DAMAGED if contents.doubts else self._message(contents)
        if isinstance(packed, Rejection):
            return packed
        message = parse_sound(packed)
        return STRAY if message is None else SoundPacket(contents.ssrc, message)

    def _picture(self, contents: Contents, datagram: bytes) -> Packet | FramePacket | Rejection:
        number = contents.payload[0] & ~SEALED
        if (version := VERSIONS.get(number)) is None:
            return Rejection("version", too_new("the stream", number))
        message = self._message(contents)
        if isinstance(message, Rejection):
            return message
        sequence = int.from_bytes(datagram[2:4])
        try:
            if version.has_chains and message and message[0] & FRAME_MARK:
                if contents.doubts:
                    return DAMAGED
                fields = self._frames.message(message)
                return FramePacket(
                    contents.ssrc, contents.timestamp, *fields, len(datagram), sequence
                )
            known = self._header(message, contents.channel_coded, version)
        except StreamError as error:
            return Rejection("limit" if isinstance(error, LimitError) else "stray", str(error))
        index = int.from_bytes(message[:INDEX_BYTES])
        if index >= known.header.layout.packet_count:
            return STRAY
        body = message[INDEX_BYTES + len(known.packed) :]
        if doubts := contents.doubts:
            if doubts.bare_soft is not None and len(doubts.bare_soft) > 8 * len(body):
                return STRAY
            doubts = doubts._replace(trust=doubts.trust[len(doubts.trust) - len(body) :])
        return Packet(
            contents.ssrc,
            contents.timestamp,
            index,
            known.header,
            body,
            doubts,
            len(datagram),
            sequence,
        )

    def _message(self, contents: Contents) -> bytes | Rejection:
        """What follows the version, in the clear."""
        payload = contents.payload
        if not self._opener:
            return KEYED if payload[0] & SEALED else payload[1:]
        if not payload[0] & SEALED:
            return UNAUTHENTICATED
        if contents.doubts:
            return DAMAGED
        return self._opener.open(contents.ssrc, contents.timestamp, payload)

    def _header(self, message: bytes, channel_coded: bool, version: FormatVersion) -> _KnownHeader:
        # No header is the start of another, so a match needs no parsing.
        for known in self._recent:
            if (
                message.startswith(known.packed, INDEX_BYTES)
                and known.message_bytes == len(message)
                and known.channel_coded == channel_coded
                and known.header.info.version is version
            ):
                return known
        rest = message[INDEX_BYTES:]
        header, size = parse_header(rest, channel_coded, version)
        self._recent.appendleft(_KnownHeader(rest[:size], len(message), channel_coded, header))
        return self._recent[0]
