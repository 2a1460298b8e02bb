"""Played frames, with their sound, into one output or into a run of files of one length."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain, count, islice, repeat
from pathlib import Path

from mdstream.media.outputs.sink import Sink, check_sink_path
from mdstream.media.sound.samples import Samples
from mdstream.video import Frame, VideoFormat

_MOST_HELD_SOUNDS = 2000

_log = logging.getLogger(__name__)


@dataclass
class Still:
    """One frame, and how many frame times it lasts."""

    frame: Frame
    video: VideoFormat
    count: int = 1
    sounds: list[Samples | None] = field(default_factory=list)
    """For each of those times. Where the list ends, so does the sound."""

    def prolong(self, other: "Still") -> None:
        """Stands in for another's picture, and keeps its sound."""
        if other.sounds and self.count < _MOST_HELD_SOUNDS:
            self.sounds += [None] * (self.count - len(self.sounds)) + other.sounds
        self.count += other.count


def _segment_names(path: str) -> Iterator[str]:
    """`trial.mp4` gives `trial-0001.mp4` and so on. Names that are taken are passed over."""
    whole = Path(path)
    pattern = re.fullmatch(r"(.*)%(\d?\d?)d(.*)", whole.name)
    before, digits, after = pattern.groups() if pattern else (f"{whole.stem}-", "4", whole.suffix)
    for number in count(1):
        name = whole.with_name(before + str(number).zfill(int(digits or 1)) + after)
        if not name.exists():
            yield str(name)


class Recording:
    """Each file starts with its first frame, and keeps that frame's format. Writing blocks."""

    def __init__(self, path: str, segment_s: float | None = None) -> None:
        self._names = _segment_names(path) if segment_s else repeat(path)
        self._segment_s = Fraction(segment_s).limit_denominator(10**6) if segment_s else None
        self._sink: Sink | None = None
        self._video: VideoFormat | None = None
        self._time_s, self._next_file_s = Fraction(0), Fraction(0)
        self.frames = 0

    def write(self, still: Still) -> None:
        for sound in islice(chain(still.sounds, repeat(None)), still.count):
            self._sink_for(still.video, sound is not None).write(still.frame, sound)
            self._time_s += 1 / still.video.fps
            self.frames += 1

    def close(self) -> None:
        if self._sink:
            self._sink.close()

    def _sink_for(self, video: VideoFormat, has_sound: bool) -> Sink:
        if self._sink is None or (self._segment_s and self._time_s >= self._next_file_s):
            check_sink_path(name := next(self._names))
            frame_count = None
            if self._segment_s:
                _log.info("Recording to %s.", name)
                begun = math.floor(self._time_s / self._segment_s) + 1
                self._next_file_s = begun * self._segment_s
                frame_count = math.ceil((self._next_file_s - self._time_s) * video.fps)
            self._sink = Sink(name, video, has_sound, frame_count, self._sink)
        elif video != self._video:
            self._sink.switch(video)
        self._video = video
        return self._sink
