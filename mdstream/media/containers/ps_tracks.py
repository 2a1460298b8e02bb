"""Spare sound tracks for an MPEG program stream, where a stream's first packet makes its track."""

from collections.abc import Iterator

import av

PACK_START = b"\0\0\1\xba"
_START_CODE = b"\0\0\1"
_PACK, _SYSTEM_HEADER, _PRIVATE = 0xBA, 0xBB, 0xBD
_SOUNDS, _PICTURES = range(0xC0, 0xE0), range(0xE0, 0xF0)
_MPEG1_PACK_BYTES, _MPEG2_PACK_BYTES = 12, 14
_PACKET_HEADER_BYTES, _LISTED_AT, _LISTING_BYTES = 6, 12, 3
_NO_TIMESTAMP = b"\x0f"
_FIRST_AC3_TRACK = b"\x80\1\0\1\0"
"""Its number, a header, and the one byte of data without which FFmpeg makes no track."""
_MOST_OPENING_BYTES = 1 << 20


class PsTracks:
    def __init__(self) -> None:
        self._listed: list[int] = []
        """The streams of sound that the system header names."""

    def rewrite(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """The spares go just before the first picture, and so after any map of the codecs."""
        opening, at = bytearray(), 0
        for chunk in chunks:
            opening += chunk
            while (end := _end_of_unit(opening, at)) and opening[at + 3] not in _PICTURES:
                if opening[at + 3] == _SYSTEM_HEADER:
                    listed = opening[at + _LISTED_AT : end : _LISTING_BYTES]
                    self._listed = [each for each in listed if each in _SOUNDS or each == _PRIVATE]
                at = end
            if end:
                streams = dict.fromkeys([*self._listed, _SOUNDS[0], _PRIVATE])
                opening[at:at] = b"".join(map(_empty_packet, streams))
            if end or len(opening) > _MOST_OPENING_BYTES:
                break
        yield bytes(opening)
        del opening
        yield from chunks

    def goes_with(self, picture: av.VideoStream, sound: av.AudioStream) -> bool:
        return True

    def takes_over(self, sound: av.AudioStream) -> bool:
        return False

    def declares_sound(self, tracks: list[av.AudioStream]) -> bool:
        return bool(self._listed)


def _end_of_unit(data: bytearray, at: int) -> int | None:
    """Of the pack header or packet that starts there. None unless all of it is in `data`."""
    if len(data) < at + _MPEG2_PACK_BYTES or not data.startswith(_START_CODE, at):
        return None
    if data[at + 3] != _PACK:
        end = at + _PACKET_HEADER_BYTES + int.from_bytes(data[at + 4 : at + 6])
    elif data[at + 4] >> 6 == 1:  # MPEG-2's header ends with a count of stuffing bytes.
        end = at + _MPEG2_PACK_BYTES + (data[at + _MPEG2_PACK_BYTES - 1] & 7)
    else:
        end = at + _MPEG1_PACK_BYTES
    return end if end <= len(data) else None


def _empty_packet(stream: int) -> bytes:
    body = _NO_TIMESTAMP + _FIRST_AC3_TRACK * (stream == _PRIVATE)
    return _START_CODE + bytes([stream]) + len(body).to_bytes(2) + body
