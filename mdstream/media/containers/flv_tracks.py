"""Spare sound tracks for FLV, where the first tag of a codec makes its track."""

from collections.abc import Iterator

import av

_FLAGS_AT, _HAS_SOUND = 4, 0b100
_FIRST_TAG_AT = 13
_TAG_HEADER_BYTES, _TAG_SIZE_BYTES = 11, 4
_SOUND_TAG, _VIDEO_TAG = 8, 9
_SPARE_TAGS = (
    b"\xaf\x00\x11\x90",  # AAC, with a configuration for the real one to replace.
    b"\x2f\0",  # MP3.
    b"\x72\0",  # G.711, A-law.
    b"\x82\0",  # G.711, µ-law.
    b"\xb6\0",  # Speex.
)
"""The high four bits of each are its codec. FFmpeg makes no track for a tag with no data."""
_OPENING_VIDEO_TAGS = 2
"""The picture's configuration and its first frame. Sound that is there from the start has begun."""
_MOST_OPENING_BYTES = 16 << 20


class FlvTracks:
    def __init__(self) -> None:
        self._has_sound = False

    def rewrite(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        opening, at, video_tags, codecs = bytearray(), _FIRST_TAG_AT, 0, set[int]()
        for chunk in chunks:
            opening += chunk
            while at + _TAG_HEADER_BYTES < len(opening) and video_tags < _OPENING_VIDEO_TAGS:
                kind, size = opening[at] & 0x1F, int.from_bytes(opening[at + 1 : at + 4])
                video_tags += kind == _VIDEO_TAG
                if kind == _SOUND_TAG and size:
                    codecs.add(opening[at + _TAG_HEADER_BYTES] >> 4)
                timestamp = bytes(opening[at + 4 : at + 8])
                at += _TAG_HEADER_BYTES + size + _TAG_SIZE_BYTES
            self._has_sound = bool(codecs) or _has_sound_flag(opening)
            if video_tags == _OPENING_VIDEO_TAGS and at <= len(opening):
                spares = (each for each in _SPARE_TAGS if each[0] >> 4 not in codecs)
                opening[at:at] = b"".join(_sound_tag(timestamp, each) for each in spares)
                break
            if len(opening) > _MOST_OPENING_BYTES:
                break
        yield bytes(opening)
        del opening
        yield from chunks

    def goes_with(self, picture: av.VideoStream, sound: av.AudioStream) -> bool:
        return True

    def takes_over(self, sound: av.AudioStream) -> bool:
        """Only Enhanced FLV has further tracks beside the main one, and it numbers them from 1."""
        return not sound.id

    def declares_sound(self, tracks: list[av.AudioStream]) -> bool:
        return self._has_sound


def _has_sound_flag(opening: bytearray) -> bool:
    return len(opening) > _FLAGS_AT and bool(opening[_FLAGS_AT] & _HAS_SOUND)


def _sound_tag(timestamp: bytes, data: bytes) -> bytes:
    tag = bytes([_SOUND_TAG]) + len(data).to_bytes(3) + timestamp + bytes(3) + data
    return tag + len(tag).to_bytes(_TAG_SIZE_BYTES)
