"""Frames from anywhere, in one format and at a constant rate."""

import logging
import math
import os
import threading
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, count, groupby, islice
from pathlib import Path
from typing import NamedTuple, Self

from mdstream.errors import UsageError
from mdstream.media.constant_rate import ConstantRate
from mdstream.media.paths import Name, describe, is_pipe
from mdstream.media.sound.own_sound import OwnSound
from mdstream.media.sources.inputs import LONGEST_STILL_S, Input, open_input
from mdstream.media.sources.normalise import Normaliser, deinterlace
from mdstream.media.sources.picture import Picture, put_back
from mdstream.media.sources.scene import Scene
from mdstream.options import SourceOptions
from mdstream.video import DEFAULT_FPS, Frame, Pace, VideoFormat

SCENE = "scene"
_SCENE_S = 10
_DEFAULTS = SourceOptions()
_LEEWAY_S = 0.25
_CALL_EVERY_S = 1.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """One pass over some frames. Reading blocks."""

    format: VideoFormat
    frame_count: int | None
    """An estimate, for progress bars. None if the source is endless or does not say."""
    pace: Pace
    _frames: Generator[Frame, None, None]
    _closed: threading.Event = field(default_factory=threading.Event)
    sound: OwnSound | None = None

    @property
    def live(self) -> bool:
        """Whether the source is known to make its frames in real time, like a camera."""
        return self.pace == "live"

    def __iter__(self) -> Iterator[Frame]:
        # Not the generator itself: `yield from source` would close that when abandoned.
        return chain(self._frames)

    def close(self) -> None:
        """Frees the input. If another thread is still reading, it is freed once that returns."""
        self._closed.set()
        if self.sound:
            self.sound.close()
        with suppress(ValueError):  # The generator is running.
            self._frames.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Pass(NamedTuple):
    """One reading of an input, from its picture numbered `options.start`."""

    opened: Input
    pictures: Iterator[Picture]
    start_s: float
    """The time of that picture's place, by the input's timestamps."""
    jump_s: float
    """What was added to its timestamp."""


def open_source(spec: Name | None, options: SourceOptions = _DEFAULTS) -> Source:
    """Opens a file, image sequence, camera, URL or `-`. None and `scene` are the built-in scene.

    A source that opens has at least one frame. With `loop`, a camera that stops is called again.
    """
    return _open(spec, options, is_streamed=False)


def open_for_streaming(spec: Name | None, options: SourceOptions) -> Source:
    """As `open_source`, but a camera is always called again, and frames are not for changing."""
    return _open(spec, options, is_streamed=True)


def _open(spec: Name | None, options: SourceOptions, is_streamed: bool) -> Source:
    if options.size or options.fps is not None:
        # Checks both against the limits before anything is opened or allocated.
        VideoFormat(*options.size or (1, 1), DEFAULT_FPS if options.fps is None else options.fps)
    if spec is None or (spec == SCENE and not Path(SCENE).exists()):
        return _open_scene(options)
    name = os.fspath(spec)
    if not name:
        raise UsageError("the source's name is empty")
    if options.loop and is_pipe(name):
        raise UsageError(f"--loop needs a file, and {describe(name)} can be read only once")

    first_pass = _start(name, options)
    opened, first = first_pass.opened, next(first_pass.pictures)
    first_pass = first_pass._replace(pictures=put_back([first], first_pass.pictures))
    normaliser = Normaliser(first, opened.fps, replace(options, gray=options.gray or opened.gray))
    is_camera = opened.pace == "live" and not opened.duration_s
    closed, sound = threading.Event(), OwnSound(opened.declares_sound)
    frame_s = float(1 / normaliser.format.fps)

    def frames(run: _Pass | None) -> Generator[Frame, None, None]:
        given = 0
        while run:
            source, pictures, start_s, jump_s = run
            shift_s = given * frame_s - start_s
            sound.begin(source.sound, source.pace == "live", given * frame_s, shift_s + jump_s)
            with closing(source.pictures):
                for picture, repeats in groupby(pictures):
                    # A camera's driver has few buffers. A caller who may draw gets a copy below.
                    frame = normaliser.convert(picture, source.pace != "live")
                    for _ in repeats:
                        given += 1
                        sound.follow(given * frame_s, shift_s + picture.jump_s)
                        yield frame if is_streamed else _copy(frame)
            failure, run = source.failure(), None
            if is_camera and (options.loop or is_streamed):
                _log.warning("%s; calling it again.", failure or f"{describe(name)} hung up")
                run = _call_again(name, replace(options, start=0, fps=opened.fps), closed)
            elif failure:
                raise failure
            elif is_camera:
                _log.warning("%s hung up.", describe(name))
            elif options.loop:
                run = _start(name, options)

    frame_count = options.frames
    if opened.duration_s and not options.loop:
        remaining = max(1, round(opened.duration_s * opened.fps) - options.start)
        frame_count = min(remaining, options.frames or remaining)
    limited = _limit(frames(first_pass), options.frames)
    own_sound = sound if opened.sound or is_camera else None  # A later call may bring sound.
    return Source(normaliser.format, frame_count, opened.pace, limited, closed, own_sound)


def read_clip(
    spec: Name | None, options: SourceOptions = _DEFAULTS
) -> tuple[VideoFormat, list[Frame]]:
    """The whole of a source, in memory."""
    with open_source(spec, options) as source:
        check_end(source, options)
        return source.format, list(source)


def check_end(source: Source, options: SourceOptions) -> None:
    """For a caller that is about to read all of it."""
    if options.frames is None and (source.live or options.loop):
        raise UsageError("this source has no end; give --frames")


def _open_scene(options: SourceOptions) -> Source:
    scene = Scene(options.size, options.fps, options.gray)
    frame_count = options.frames
    if frame_count is None and not options.loop:
        frame_count = round(_SCENE_S * scene.format.fps)
    frames = (scene.frame(number) for number in islice(count(options.start), frame_count))
    return Source(scene.format, frame_count, "stored", frames)


def _start(name: str, options: SourceOptions) -> _Pass:
    opened = open_input(name, options)
    pictures = _at_constant_rate(opened, keeps_every_frame=options.fps is None)
    seen, start, origin_s = 0, options.start, None
    for seen, picture in enumerate(pictures, 1):
        if origin_s is None and picture.time_s is not None:
            origin_s = picture.time_s - (seen - 1) / float(opened.fps)
        if seen > start:
            start_s = (origin_s or 0.0) + start / float(opened.fps)
            return _Pass(opened, put_back([picture], pictures), start_s, picture.jump_s)
    if seen:
        raise UsageError(f"--start {start} is past the end of {describe(name)} ({seen} frames)")
    raise opened.failure() or UsageError(
        f"{describe(name)} has no video frames that can be decoded"
    )


def _call_again(name: str, options: SourceOptions, closed: threading.Event) -> _Pass | None:
    while not closed.wait(_CALL_EVERY_S):
        with suppress(UsageError):
            run = _start(name, options)
            _log.info("%s is back.", describe(name))
            return run
    return None


def _at_constant_rate(opened: Input, keeps_every_frame: bool) -> Iterator[Picture]:
    rate = ConstantRate[Picture](opened.fps, math.inf, _LEEWAY_S * keeps_every_frame)
    picture = None
    for picture in deinterlace(opened.pictures):
        yield from rate.push(picture, picture.time_s)
    if picture is not None and picture.time_s is not None and opened.pace != "live":
        yield from rate.hold_until(picture.time_s + min(picture.duration_s, LONGEST_STILL_S))


def _copy(frame: Frame) -> Frame:
    return tuple(plane.copy() for plane in frame)


def _limit(frames: Generator[Frame, None, None], most: int | None) -> Generator[Frame, None, None]:
    with closing(frames):
        yield from islice(frames, most)
