"""Reads a simulation's sound beforehand, so that no thread's timing can change a run."""

import logging
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import takewhile

from mdstream.errors import UsageError
from mdstream.lab.stored_sound import StoredSound
from mdstream.media.paths import is_file
from mdstream.media.sources.sound_input import choose_sound
from mdstream.media.sources.source import Source, open_source
from mdstream.options import SourceOptions
from mdstream.video import Frame

_TAIL_S = 1.0

_log = logging.getLogger(__name__)


def read_sound(
    audio: str, source: Source | None = None, options: SourceOptions | None = None
) -> StoredSound | None:
    """The sound of a file, as far as `source` is to be read. `none` is no sound."""
    options = replace(options or SourceOptions(), loop=False)
    if not (sound := choose_sound(audio, source, options)):
        return None
    if sound.timing == "arrival":
        raise UsageError("a simulation's --audio must be a file, or none")
    end_s = options.frames / source.format.fps + _TAIL_S if source and options.frames else None
    return StoredSound(list(takewhile(lambda each: not end_s or each.time_s < end_s, sound)))


def with_own_sound(
    name: str, source: Source, options: SourceOptions, stack: ExitStack
) -> tuple[Iterable[Frame], StoredSound | None]:
    """A source's frames, and its sound, which can be read only beside them.

    So a file is read twice, and the frames of anything else wait in a temporary file.
    """
    if not source.sound or not (is_file(name) or source.sound.is_declared):
        return source, None
    if is_file(name):
        with open_source(name, options) as again:
            return source, _read_beside(again, lambda _: None)
    if source.live and not options.frames:
        _log.warning("Leaving out the sound of a source that may never end; give --frames.")
        return source, None
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    sound = _read_beside(source, lambda frame: pickle.dump(frame, spool))
    end = spool.tell()
    spool.seek(0)

    def spooled() -> Iterator[Frame]:
        while spool.tell() < end:
            yield pickle.load(spool)

    return spooled(), sound


def _read_beside(source: Source, keep: Callable[[Frame], None]) -> StoredSound | None:
    if not (sound := source.sound):
        return None
    with ThreadPoolExecutor(1, "sound") as executor:
        reading = executor.submit(lambda: list(sound))
        with source:  # Its end is what ends the sound.
            for frame in source:
                keep(frame)
        chunks = reading.result()
    return StoredSound(chunks, sound.timing, sound.is_declared) if chunks else None
