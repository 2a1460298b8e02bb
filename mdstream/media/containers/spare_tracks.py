"""Makes room for sound that starts late in a stream, or moves to another track.

MPEG's streams and FLV may gain a track at any time, but PyAV gives only the packets of those that
it saw on opening. So we declare a spare track for each common codec at the start, and later sound
comes out on the spare of its codec.
"""

import re
from collections.abc import Iterator
from typing import Protocol

import av

from mdstream.media.containers.flv_tracks import FlvTracks
from mdstream.media.containers.ps_tracks import PACK_START, PsTracks
from mdstream.media.containers.ts_packets import SYNC_BYTE
from mdstream.media.containers.ts_tracks import TsTracks, find_packets

HEADER = re.compile(
    rb"YUV4MPEG2|nut/|G@[\0\x11]|\x1aE\xdf\xa3|FLV\x01|RIFF....AVI|DKIF|OggS\0|\x89PNG"
    rb"|....(?:ftyp|styp|moov)|\xff\xd8\xff[\xdb\xe0\xe1\xfe]"
    rb"|\0\0\x01[\xb3\xba]|\0\0\0\x01[\x09\x27\x40\x46\x67]",
    re.DOTALL,
)
"""The start of a common format, which needs no further look."""
TELLING_BYTES = 1300
"""So much of a stream shows whether it needs spare tracks. FFmpeg itself waits for more."""


class SpareTracks(Protocol):
    def rewrite(self, chunks: Iterator[bytes]) -> Iterator[bytes]: ...

    def goes_with(self, picture: av.VideoStream, sound: av.AudioStream) -> bool:
        """Whether the two are of one program."""

    def takes_over(self, sound: av.AudioStream) -> bool:
        """Whether the track has packets only while it is its program's main one."""

    def declares_sound(self, tracks: list[av.AudioStream]) -> bool:
        """Whether the stream itself has said that there is sound in these."""


def spare_tracks_for(head: bytes) -> SpareTracks | None:
    if head.startswith(b"FLV\x01"):
        return FlvTracks()
    if head.startswith(PACK_START):
        return PsTracks()
    if HEADER.match(head) and head[0] != SYNC_BYTE:
        return None
    return TsTracks(*packets) if (packets := find_packets(head)) else None
