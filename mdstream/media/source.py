"""Frames from anywhere, in one format and at a constant rate."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, count, islice
from pathlib import Path
from typing import Self

import av

from mdstream.errors import UsageError
from mdstream.media.inputs import Input, can_reopen, describe, is_live, open_input
from mdstream.media.normalise import Normaliser, deinterlace
from mdstream.media.paths import Name
from mdstream.media.scene import Scene
from mdstream.media.timing import ConstantRate
from mdstream.options import SourceOptions
from mdstream.video import Frame, VideoFormat

SCENE = "scene"
_SCENE_S = 10
_DEFAULTS = SourceOptions()


@dataclass(frozen=True)
class Source:
    """One pass over some frames. Reading blocks."""

    format: VideoFormat
    frame_count: int | None
    """An estimate, for progress bars. None if the source is endless or does not say."""
    live: bool
    """Whether the source makes its frames in real time, like a camera."""
    _frames: Generator[Frame, None, None]

    def __iter__(self) -> Iterator[Frame]:
        # Not the generator itself: `yield from source` would close that when abandoned.
        return chain(self._frames)

    def close(self) -> None:
        """Frees the input. If another thread is still reading, it is freed once that returns."""
        if not self._frames.gi_running:  # type: ignore[attr-defined]
            self._frames.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_source(spec: Name | None, options: SourceOptions = _DEFAULTS) -> Source:
    """Opens a file, image sequence, camera, URL or `-`. None and `scene` are the built-in scene.

    A source that opens has at least one frame.
    """
    if options.size or options.fps is not None:
        # Checks both against the limits before anything is opened or allocated.
        VideoFormat(*options.size or (1, 1), Fraction(30) if options.fps is None else options.fps)
    if spec is None or (spec == SCENE and not Path(SCENE).exists()):
        return _open_scene(options)
    name = os.fspath(spec)
    if not name:
        raise UsageError("the source's name is empty")
    if options.loop and not can_reopen(name):
        raise UsageError(f"--loop needs a file, and {describe(name)} can be read only once")

    opened = open_input(name, options)
    first, pictures = _start(name, opened, options.start)
    normaliser = Normaliser(first, opened.fps, opened.pixel_aspect, options)

    def frames() -> Generator[Frame, None, None]:
        with closing(opened.pictures):
            yield from map(normaliser.convert, chain([first], pictures))
        while options.loop:
            again = open_input(name, options)
            with closing(again.pictures):
                head, rest = _start(name, again, options.start)
                yield from map(normaliser.convert, chain([head], rest))

    frame_count = options.frames
    if opened.duration_s and not options.loop:
        remaining = max(1, round(opened.duration_s * opened.fps) - options.start)
        frame_count = min(remaining, options.frames or remaining)
    return Source(normaliser.format, frame_count, is_live(name), _limit(frames(), options.frames))


def read_clip(
    spec: Name | None, options: SourceOptions = _DEFAULTS
) -> tuple[VideoFormat, list[Frame]]:
    """The whole of a source, in memory."""
    with open_source(spec, options) as source:
        if options.frames is None and (source.live or options.loop):
            raise UsageError("this source has no end; give --frames")
        return source.format, list(source)


def _open_scene(options: SourceOptions) -> Source:
    scene = Scene(options.size, options.fps, options.gray)
    frame_count = options.frames
    if frame_count is None and not options.loop:
        frame_count = round(_SCENE_S * scene.format.fps)
    frames = (scene.frame(number) for number in islice(count(options.start), frame_count))
    return Source(scene.format, frame_count, False, frames)


def _start(name: str, opened: Input, start: int) -> tuple[av.VideoFrame, Iterator[av.VideoFrame]]:
    """The picture numbered `start`, and those after it."""
    pictures = _at_constant_rate(deinterlace(opened.pictures), opened.fps)
    seen = 0
    for seen, picture in enumerate(pictures, 1):
        if seen > start:
            return picture, pictures
    if seen:
        raise UsageError(f"--start {start} is past the end of {describe(name)} ({seen} frames)")
    raise UsageError(f"{describe(name)} has no video frames that can be decoded")


def _at_constant_rate(pictures: Iterator[av.VideoFrame], fps: Fraction) -> Iterator[av.VideoFrame]:
    rate = ConstantRate[av.VideoFrame](fps)
    picture = None
    for picture in pictures:
        yield from rate.push(picture, picture.time)
    if picture is not None and picture.time is not None and picture.time_base:
        yield from rate.hold_until(picture.time + float(picture.duration * picture.time_base))


def _limit(frames: Generator[Frame, None, None], most: int | None) -> Generator[Frame, None, None]:
    with closing(frames):
        yield from islice(frames, most)
