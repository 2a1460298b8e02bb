"""Writes frames to a file or a pipe, so that what is written plays whatever happens next."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import av

from mdstream.errors import UsageError
from mdstream.media.constant_rate import ConstantRate
from mdstream.media.convert import fit_frame
from mdstream.media.paths import PIPE, Name, replacing
from mdstream.media.writers import MkvWriter, Mp4Writer, RawWriter, Y4mWriter
from mdstream.video import Frame, VideoFormat


class _Writer(Protocol):
    def write(self, frame: Frame) -> None: ...
    def close(self) -> None: ...


_WRITERS: dict[str, Callable[[str, VideoFormat], _Writer]] = {
    ".y4m": Y4mWriter,
    ".mkv": MkvWriter,
    ".mp4": Mp4Writer,
    ".yuv": RawWriter,
}


class Sink:
    """One recording, of one format from first frame to last. Writing blocks."""

    def __init__(self, name: str, video: VideoFormat) -> None:
        self.format = video
        self._name = name
        self._incoming = video
        self._incoming_count = 0
        self._rate = ConstantRate[Frame](video.fps)
        self._switched_s = 0.0
        with self._naming_failures():
            replacing(name)
            self._writer: _Writer | None = _WRITERS[_suffix(name)](name, video)

    def switch(self, video: VideoFormat) -> None:
        """Later frames are of `video`, and are fitted to the recording's size, colour and rate."""
        self._switched_s = self._time_s
        self._incoming, self._incoming_count = video, 0

    def write(self, frame: Frame) -> None:
        """Hands a frame to the operating system."""
        if self._writer is None:
            raise UsageError(f"cannot write {self._name}: it is closed")
        shapes = tuple(plane.shape for plane in frame)
        if shapes != self._incoming.plane_shapes or any(p.dtype != "uint8" for p in frame):
            raise UsageError(f"a frame must be uint8 planes of {self._incoming.plane_shapes}")
        if self._incoming != self.format:
            frame = fit_frame(frame, self._incoming, self.format)
        due = self._rate.push(frame, self._time_s)
        self._incoming_count += 1
        with self._naming_failures():
            for timed in due + self._rate.hold_until(self._time_s):
                self._writer.write(timed)

    def close(self) -> None:
        """Finishes the file."""
        writer, self._writer = self._writer, None
        if writer is not None:
            with self._naming_failures():
                writer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with suppress(UsageError) if failure else nullcontext():
            self.close()

    @property
    def _time_s(self) -> float:
        return self._switched_s + self._incoming_count / float(self._incoming.fps)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, OSError) as error:
            name = "standard output" if self._name == PIPE else self._name
            closed = isinstance(error, BrokenPipeError)
            cause = "its reader has closed it" if closed else error.strerror
            raise UsageError(f"cannot write {name}: {cause}") from error


def check_sink_path(path: Name) -> None:
    """Raises at once what `open_sink` would, for a program that opens its sink much later."""
    name = os.fspath(path)
    if name == PIPE:
        if os.isatty(1):
            raise UsageError("standard output is a terminal; pipe it into a player, or name a file")
        return
    if Path(name).is_dir():
        raise UsageError(f"cannot write {name}: it is a folder")
    if _suffix(name) not in _WRITERS:
        raise UsageError(f"cannot write {name}: its name must end in {', '.join(_WRITERS)}")
    if not Path(name).parent.is_dir():
        raise UsageError(f"cannot write {name}: there is no folder {Path(name).parent}")
    if not os.access(name if Path(name).exists() else Path(name).parent, os.W_OK):
        raise UsageError(f"cannot write {name}: permission denied")


def open_sink(path: Name, video: VideoFormat) -> Sink:
    """Starts a `.y4m`, `.mkv`, `.mp4` or `.yuv` file. `-`, a named pipe and a device get Y4M."""
    check_sink_path(path)
    return Sink(os.fspath(path), video)


def _suffix(name: str) -> str:
    path = Path(name)
    if name == PIPE or (not path.suffix and (path.is_fifo() or path.is_char_device())):
        return ".y4m"
    return path.suffix.lower()


@dataclass
class Still:
    """One frame, and how many frame times it lasts."""

    frame: Frame
    video: VideoFormat
    count: int = 1


class Recording:
    """A file that starts with its first frame, and keeps that frame's format. Writing blocks."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._sink: Sink | None = None
        self._video: VideoFormat | None = None
        self.frames = 0

    def write(self, still: Still) -> None:
        if self._sink is None:
            self._sink = open_sink(self._path, still.video)
        elif still.video != self._video:
            self._sink.switch(still.video)
        self._video = still.video
        for _ in range(still.count):
            self._sink.write(still.frame)
        self.frames += still.count

    def close(self) -> None:
        if self._sink:
            self._sink.close()
