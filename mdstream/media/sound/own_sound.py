"""A source's own sound, timed by its frames: frame n goes with the sound at n / fps.

The frames are read on one thread and the sound on another, which follows them through each loop,
each new call to a camera, and each jump of the source's clock.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TypeAlias

import av

from mdstream.errors import UsageError
from mdstream.media.sound.samples import Chunk, Timing, Track

OpenTrack: TypeAlias = Callable[[], AbstractContextManager[Track]]

_WARM_UP_S = 0.2
"""A decoder needs some of what comes before the first sample that is wanted."""
_JUMP_S = 1.0
_LEAD_S = 10.0
"""Live sound goes on this far through a still picture. A file is searched as far ahead."""
_REMEMBERED_JUMPS = 4
_MOST_WAITING_PASSES = 16

_log = logging.getLogger(__name__)


@dataclass
class _Pass:
    """One reading of the input."""

    open_track: OpenTrack
    is_live: bool
    start_s: float
    end_s: float
    """Of the frames that have been read so far."""
    shifts_s: tuple[float, ...]
    """What makes a timestamp a time of the frames. Each jump of the input's clock adds one."""
    is_over: bool = False


class OwnSound:
    timing: Timing = "source"

    def __init__(self, is_declared: bool = True) -> None:
        self.is_declared = is_declared
        self._unread: deque[_Pass] = deque(maxlen=_MOST_WAITING_PASSES)
        self._newest: _Pass | None = None
        self._changed = threading.Condition()
        self._is_closed = False

    def begin(self, track: OpenTrack | None, is_live: bool, start_s: float, shift_s: float) -> None:
        """The frames from `start_s` on are of a new reading of the input."""
        with self._changed:
            if self._newest:
                self._newest.is_over = True
            self._newest = track and _Pass(track, is_live, start_s, start_s, (shift_s,))
            self._unread += [self._newest] if self._newest else []
            self._changed.notify()

    def follow(self, end_s: float, shift_s: float) -> None:
        """The frames now reach `end_s`."""
        with self._changed:
            if newest := self._newest:
                newest.end_s = end_s
                if shift_s != newest.shifts_s[-1]:
                    newest.shifts_s = (*newest.shifts_s, shift_s)[-_REMEMBERED_JUMPS:]
                self._changed.notify()

    def close(self) -> None:
        """No more frames will be read."""
        self._is_closed = True
        self.begin(None, False, 0.0, 0.0)

    def __iter__(self) -> Iterator[Chunk]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._unread or self._is_closed)
                if not self._unread:
                    return
                current = self._unread.popleft()
            try:
                with current.open_track() as track:
                    yield from self._chunks(current, track)
            except (av.FFmpegError, OSError, UsageError) as error:
                _log.warning("The source's sound cannot be read: %s.", error)

    def _chunks(self, current: _Pass, track: Track) -> Iterator[Chunk]:
        expected_s: float | None = None
        for chunk in track.chunks(current.start_s - current.shifts_s[0] - _WARM_UP_S):
            if not len(chunk.samples):
                if not self._wait_for_frames(current, chunk.time_s + current.shifts_s[0] - _LEAD_S):
                    return
                continue
            with self._changed:
                # Stored sound waits for its frames, since only they show where it ends.
                while (time_s := _time_s(current, chunk, expected_s)) >= current.end_s:
                    if current.is_over:
                        return
                    if current.is_live and time_s < current.end_s + _LEAD_S:
                        break
                    self._changed.wait()
            chunk = Chunk(chunk.samples, time_s, expected_s is None).since(current.start_s)
            if len(chunk.samples):
                expected_s = chunk.end_s
                yield chunk

    def _wait_for_frames(self, current: _Pass, time_s: float) -> bool:
        """False if they end before the time."""
        with self._changed:
            self._changed.wait_for(lambda: current.end_s >= time_s or current.is_over)
            return current.end_s >= time_s


def _time_s(current: _Pass, chunk: Chunk, expected_s: float | None) -> float:
    """Sound and picture meet a jump at different moments, so take the shift that fits best."""
    # Sound that starts late may start after a jump, and then the frames show which shift fits.
    near_s = current.end_s if expected_s is None else expected_s
    time_s = min((chunk.time_s + s for s in current.shifts_s), key=lambda t: abs(t - near_s))
    return expected_s if expected_s is not None and time_s < expected_s - _JUMP_S else time_s
