"""Writes frames to a file or a pipe, so that what is written plays whatever happens next."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Protocol, Self, runtime_checkable

import av

from mdstream.errors import UsageError
from mdstream.media.constant_rate import ConstantRate
from mdstream.media.convert import fit_frame
from mdstream.media.outputs.mp4 import Mp4Writer
from mdstream.media.outputs.ts_writer import TsWriter
from mdstream.media.outputs.writers import MkvWriter, RawWriter, Y4mWriter
from mdstream.media.paths import PIPE, Name, describe, is_url, replacing
from mdstream.media.sound.samples import SAMPLE_RATE_HZ, Samples, silence
from mdstream.video import Frame, VideoFormat

_log = logging.getLogger(__name__)


class Writer(Protocol):
    def write(self, frame: Frame) -> None: ...
    def close(self) -> None: ...


@runtime_checkable
class _SoundWriter(Writer, Protocol):
    def write_sound(self, samples: Samples) -> None: ...

    def add_sound(self, first_sample: int) -> bool:
        """Gives a track to a recording that began without sound. False if that cannot be done."""


_WRITERS: dict[str, Callable[[str, VideoFormat, bool, int | None], Writer]] = {
    ".y4m": lambda name, video, *_: Y4mWriter(name, video),
    ".mkv": lambda name, video, has_sound, _: MkvWriter(name, video, has_sound),
    ".mp4": Mp4Writer,
    ".ts": lambda name, video, has_sound, _: TsWriter(name, video, has_sound),
    ".yuv": lambda name, video, *_: RawWriter(name, video),
}


class Sink:
    """One recording, of one format from first frame to last. Writing blocks."""

    def __init__(
        self,
        name: str,
        video: VideoFormat,
        has_sound: bool = False,
        frame_count: int | None = None,
        before: "Sink | None" = None,
    ) -> None:
        """A format that cannot hold sound leaves it out.

        A segment of a longer recording is told its `frame_count`, and ends the one `before` it.
        """
        # A segment that begins in a pause still needs a place for the sound that follows it.
        self._has_sound: bool = has_sound or bool(before and before._has_sound)
        self.format, self._name = video, name
        self._incoming = video
        self._incoming_count = 0
        self._rate = ConstantRate[Frame](video.fps)
        self._switched_s = 0.0
        self._writer: Writer | None = None
        if before and not isinstance(before._writer, TsWriter):
            before.close()
        with self._naming_failures():
            replacing(name)
            if before and isinstance(before._writer, TsWriter):
                before._writer.go_on_in(name, video)
                self._writer, before._writer = before._writer, None
                self._has_sound = before._has_sound
            else:
                self._writer = _WRITERS[_suffix(name)](name, video, self._has_sound, frame_count)
        self._sound_writer = self._writer if isinstance(self._writer, _SoundWriter) else None
        self._samples = 0

    def switch(self, video: VideoFormat) -> None:
        """Later frames are of `video`, and are fitted to the recording's size, colour and rate."""
        self._switched_s = self._time_s
        self._incoming, self._incoming_count = video, 0

    def write(self, frame: Frame, sound: Samples | None = None) -> None:
        """Hands a frame to the operating system, with the sound that lasts as long as it."""
        if self._writer is None:
            raise UsageError(f"cannot write {self._name}: it is closed")
        shapes = tuple(plane.shape for plane in frame)
        if shapes != self._incoming.plane_shapes or any(p.dtype != "uint8" for p in frame):
            raise UsageError(f"a frame must be uint8 planes of {self._incoming.plane_shapes}")
        if self._incoming != self.format:
            frame = fit_frame(frame, self._incoming, self.format)
        with self._naming_failures():
            if sound is not None and not self._has_sound:
                self._add_sound()
            due = self._rate.push(frame, self._time_s)
            self._incoming_count += 1
            for timed in due + self._rate.hold_until(self._time_s):
                self._writer.write(timed)
            self._write_sound(sound)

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

    def _add_sound(self) -> None:
        self._has_sound, self._samples = True, round(self._time_s * SAMPLE_RATE_HZ)
        if self._sound_writer and not self._sound_writer.add_sound(self._samples):
            self._sound_writer = None
            _log.warning("%s began without sound, and has no place for it.", self._name)

    def _write_sound(self, sound: Samples | None) -> None:
        if self._sound_writer and self._has_sound:
            if sound is None:
                sound = silence(max(round(self._time_s * SAMPLE_RATE_HZ) - self._samples, 1))
            self._sound_writer.write_sound(sound)
            self._samples += len(sound)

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
    if is_url(name):
        raise UsageError(f"cannot write {describe(name)}: only `receive` sends to an address")
    if Path(name).is_dir():
        raise UsageError(f"cannot write {name}: it is a folder")
    if _suffix(name) not in _WRITERS:
        raise UsageError(f"cannot write {name}: its name must end in {', '.join(_WRITERS)}")
    if not Path(name).parent.is_dir():
        raise UsageError(f"cannot write {name}: there is no folder {Path(name).parent}")
    if not os.access(name if Path(name).exists() else Path(name).parent, os.W_OK):
        raise UsageError(f"cannot write {name}: permission denied")


def open_sink(path: Name, video: VideoFormat) -> Sink:
    """Starts a `.y4m`, `.mkv`, `.mp4`, `.ts` or `.yuv` file. `-`, pipes and devices get Y4M."""
    check_sink_path(path)
    return Sink(os.fspath(path), video)


def _suffix(name: str) -> str:
    path = Path(name)
    if name == PIPE or (not path.suffix and (path.is_fifo() or path.is_char_device())):
        return ".y4m"
    return path.suffix.lower()
