"""Adapters between aiortc's media tracks and our frames."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator
from fractions import Fraction
from typing import Protocol

import av
from aiortc.mediastreams import VIDEO_TIME_BASE, MediaStreamError, MediaStreamTrack

from mdstream.errors import UsageError
from mdstream.media.constant_rate import ConstantRate
from mdstream.media.convert import to_av
from mdstream.media.sources.normalise import Normaliser
from mdstream.media.sources.picture import Orientation, Picture, orientation_of
from mdstream.media.sources.timestamps import frame_rate
from mdstream.options import SourceOptions
from mdstream.video import Frame, VideoFormat

_FRAMES_TO_FIND_RATE = 4
_DEFAULTS = SourceOptions()


async def read_track(
    track: MediaStreamTrack, options: SourceOptions = _DEFAULTS
) -> tuple[VideoFormat, AsyncIterator[Frame]]:
    """A video track's format, and its frames at a constant rate until it ends.

    A track states no rate. Without `options.fps`, its first frames give one.
    """
    if track.kind != "video":
        raise UsageError(f"the track carries {track.kind}, not video")
    if options.loop:
        raise UsageError("a track can be read only once, so it cannot loop")
    head: list[av.VideoFrame] = []
    wanted = 1 if options.fps else _FRAMES_TO_FIND_RATE
    while len(head) < wanted and (picture := await _next_picture(track)):
        head.append(picture)
    if not head:
        raise UsageError("the track ended before its first frame")
    orientation = orientation_of(head[0]) or Orientation()

    def upright(image: av.VideoFrame) -> Picture:
        return Picture(image, orientation=orientation_of(image) or orientation)

    times_s = [picture.time for picture in head if picture.time is not None]
    normaliser = Normaliser(
        upright(head[0]), options.fps or frame_rate(Fraction(0), times_s), options
    )

    async def frames() -> AsyncIterator[Frame]:
        rate = ConstantRate[av.VideoFrame](normaliser.format.fps)
        number = -options.start
        while picture := head.pop(0) if head else await _next_picture(track):
            for due in rate.push(picture, picture.time):
                number += 1
                if number > 0:
                    yield await asyncio.to_thread(normaliser.convert, upright(due))
                if number == options.frames:
                    return

    return normaliser.format, frames()


class Shown(Protocol):
    """A frame with its format, as `receive` gives them."""

    @property
    def video(self) -> VideoFormat: ...

    @property
    def frame(self) -> Frame: ...


class FrameTrack(MediaStreamTrack):
    """Offers frames as a video track, as fast as they come. The format may change on the way."""

    kind = "video"

    def __init__(self, frames: AsyncIterable[Shown]) -> None:
        super().__init__()
        self._frames = aiter(frames)
        self._time_s = Fraction(0)

    async def recv(self) -> av.VideoFrame:
        """The next frame. Raises `MediaStreamError` once the frames or the track have ended."""
        item = await anext(self._frames, None) if self.readyState == "live" else None
        if item is None:
            self.stop()
            raise MediaStreamError
        video, frame = item.video, item.frame
        picture = to_av(frame, video)
        picture.pts, picture.time_base = round(self._time_s / VIDEO_TIME_BASE), VIDEO_TIME_BASE
        self._time_s += 1 / video.fps
        return picture


async def _next_picture(track: MediaStreamTrack) -> av.VideoFrame | None:
    try:
        picture = await track.recv()
    except MediaStreamError:
        return None
    if not isinstance(picture, av.VideoFrame):
        raise UsageError("the track gives coded packets; open it so that it decodes them")
    return picture
