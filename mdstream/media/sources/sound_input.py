"""What `--audio` names: a microphone, a file, a URL or a pipe."""

import logging
import os
import re
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import av
from av.container import InputContainer

from mdstream.errors import UsageError
from mdstream.media.containers.opening import Opened, naming_failures, open_any, open_pipe
from mdstream.media.containers.sound_reading import read_track
from mdstream.media.containers.sound_tracks import choose_tracks
from mdstream.media.paths import PIPE, describe, is_live, is_pipe
from mdstream.media.sound.samples import Chunk, SoundSource, Timing, Track
from mdstream.media.sources.pcm_pipe import read_pcm
from mdstream.media.sources.source import Source
from mdstream.options import SourceOptions

NONE = "none"
_MICROPHONE = re.compile(r"alsa:(.+)|(default|(?:plug)?hw:.+)")
_ALSA_FOLDER = Path("/usr/share/alsa")
_OPENING_S = 0.3
"""Live sound that fails to open within this time is an error. After it, it is only a warning."""

_log = logging.getLogger(__name__)


def choose_sound(
    audio: str | None, source: Source | None, options: SourceOptions | None = None
) -> SoundSource | None:
    """Without `audio`, the source's own sound. A file follows `options.start` and `loop`."""
    if audio is None:
        return source.sound if source else None
    if audio.lower() == NONE:
        return None
    options = options or SourceOptions()
    start_s = float(options.start / source.format.fps) if source else 0.0
    return _OtherSound(audio, start_s, options.loop)


def check_sound_name(audio: str | None, source: str) -> None:
    if audio == source == PIPE:
        raise UsageError("--audio - is the source itself; leave it out for the source's own sound")


class _Reading(NamedTuple):
    track: Track
    start_s: float
    """The time of the track's first sound, by its own timestamps."""
    close: Callable[[], None]


class _OtherSound:
    is_declared = True

    def __init__(self, name: str, start_s: float, loops: bool) -> None:
        if not name:
            raise UsageError("--audio is empty; name a file, a microphone such as hw:1, or none")
        self._name = name
        found = None if Path(name).exists() else _MICROPHONE.fullmatch(name)
        self._device = found and (found[1] or found[2])
        is_stored = not (self._device or is_live(name) or is_pipe(name))
        self.timing: Timing = "stream" if is_stored else "arrival"
        self._start_s, self._loops = start_s * is_stored, loops and is_stored
        self._first: Future[_Reading] = Future()
        threading.Thread(target=self._open_first, name="open sound", daemon=True).start()
        # A pipe or a URL opens only once it has sound to give, and the picture does not wait.
        with suppress(TimeoutError):
            self._first.result(None if is_stored or self._device else _OPENING_S)

    def __iter__(self) -> Iterator[Chunk]:
        try:
            reading, end_s = self._first.result(), 0.0
            while (later_s := (yield from self._pass(reading, end_s))) > end_s and self._loops:
                reading, end_s = self._open(), later_s
            if self.timing == "arrival":
                _log.warning("The sound of %s has ended.", describe(self._name))
        except (av.FFmpegError, OSError, UsageError) as error:
            cause = getattr(error, "strerror", error)
            _log.warning("The sound of %s has failed: %s.", describe(self._name), cause)

    def _pass(self, reading: _Reading, at_s: float) -> Generator[Chunk, None, float]:
        """Gives the time at which it ends."""
        origin_s, end_s = reading.start_s + self._start_s, at_s
        with closing(reading):
            for each in reading.track.chunks(origin_s - 1):
                if self.timing == "stream":
                    is_first, time_s = end_s == at_s, each.time_s - origin_s + at_s
                    # Sound whose timestamps step back goes straight on.
                    time_s = time_s if is_first else max(time_s, end_s)
                    each = Chunk(each.samples, time_s, is_first).since(at_s)
                if len(each.samples):
                    end_s = each.end_s
                    yield each
        return end_s

    def _open_first(self) -> None:
        try:
            self._first.set_result(self._open())
        except Exception as error:
            self._first.set_exception(error)

    def _open(self) -> _Reading:
        if self._device:
            opened = Opened(_open_microphone(self._device), b"", None)
        else:
            with naming_failures(self._name, "sound"):
                pipe = open_pipe(self._name, "sound")
                if pipe and (samples := read_pcm(pipe)):
                    return _Reading(Track(samples), 0.0, pipe.close)
                opened = open_any(self._name, pipe, SourceOptions(), "sound")
        tracks = choose_tracks(opened.container, None, opened.spares)
        if not tracks.is_declared:
            opened.close()
            raise UsageError(f"{describe(self._name)} has no sound")
        track = read_track(opened, tracks, is_timed=self.timing == "stream")
        return _Reading(track, (opened.container.start_time or 0) / av.time_base, opened.close)


def _open_microphone(device: str) -> InputContainer:
    if "alsa" not in av.formats_available:
        raise UsageError("this PyAV cannot open a microphone; pipe its sound into --audio -")
    # PyAV's own copy of ALSA looks for its settings where it was built.
    os.environ.setdefault("ALSA_CONFIG_DIR", str(_ALSA_FOLDER))
    failure = None
    for channels in ("2", "1"):
        try:
            options = {"channels": channels, "ch_layout": f"{channels}c"}
            return av.open(device, "r", "alsa", container_options=options)
        except (av.FFmpegError, OSError) as error:
            failure = error.strerror
    raise UsageError(f"cannot open the microphone {device}: {failure}; `arecord -l` lists them")
