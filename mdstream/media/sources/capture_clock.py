"""Gives a source's frames their places in the stream, which has one for each frame time.

A stored source is played at its frame rate, and loses nothing. A live source is kept to real time:
a place that it misses gets the frame before, and a backlog that stays is dropped. A pipe may be
either, so we read ahead of it, and it shows itself to be live by keeping us waiting.
"""

import logging
import math
from collections import deque
from typing import Protocol

from mdstream.media.sources.rate_meter import RateMeter, Window
from mdstream.video import Frame, Pace, VideoFormat

_SHORT_READ_AHEAD, _LARGE_FILE_READ_AHEAD = 4, 2
_LARGE_FRAME_BYTES = 1 << 20
_MAX_READ_AHEAD_S = 30.0
_MAX_READ_AHEAD_BYTES = 256 << 20
_REAL_TIME = 1.1
_LARGE_BACKLOG_S = 0.3
_REMEMBERED_WINDOWS = 5
_LIVE_PATIENCE_S = 0.05
_PATIENCE_S = 0.5
_SILENCE_WARNING_S = 3.0

logger = logging.getLogger(__name__)


class Camera(Protocol):
    """What a sender needs of a `CaptureClock`."""

    @property
    def source_lead(self) -> int | None: ...
    @property
    def finished(self) -> bool: ...
    def next_s(self) -> float: ...
    def take(self, now_s: float) -> list[tuple[Frame, float]]: ...


class _ReadAhead:
    """How many frames may wait. A source that may be live is given room to show it."""

    def __init__(self, video: VideoFormat, pace: Pace) -> None:
        frame_bytes = sum(rows * columns for rows, columns in video.plane_shapes)
        most = min(_MAX_READ_AHEAD_S * float(video.fps), _MAX_READ_AHEAD_BYTES / frame_bytes)
        self._long = max(int(most), _SHORT_READ_AHEAD) * (pace != "stored")
        is_large_file = pace == "stored" and frame_bytes > _LARGE_FRAME_BYTES
        self._short = _LARGE_FILE_READ_AHEAD if is_large_file else _SHORT_READ_AHEAD
        self.frames = self._long or self._short

    def lengthen(self) -> None:
        self.frames = self._long

    def shorten(self) -> None:
        self.frames = self._short


class CaptureClock:
    def __init__(self, video: VideoFormat, pace: Pace, head_start_s: float = 0.0) -> None:
        """With `head_start_s`, a stored source acts as a camera that has run for so long."""
        self._fps, self._pace, self._head_start_s = float(video.fps), pace, head_start_s
        self.is_live = pace == "live"
        self._read_ahead, self._meter = _ReadAhead(video, pace), RateMeter(self._fps)
        self._queue: deque[tuple[Frame, float, int]] = deque()
        """Each frame, when it came, and its number in the source."""
        self._pushed = 0
        self.source_lead: int | None = 0
        """The last frame's number in the source, less its place. None if it only filled a place."""
        self._origin_s = self._arrived_s = math.nan
        self._placed = 0
        self._newest: Frame | None = None
        self._shown: Frame | None = None
        self._repeats = 0
        """Places that were filled for the source, since its frames last kept up."""
        self._has_run_dry = self._has_warned = self.has_ended = False
        self._backlogs_s: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)

    @property
    def has_room(self) -> bool:
        """While this is false, the source must wait."""
        return len(self._queue) < self._read_ahead.frames

    @property
    def finished(self) -> bool:
        return self.has_ended and not self._queue

    def push(self, frame: Frame, now_s: float) -> None:
        if self._newest is None:
            self._origin_s = now_s - self._head_start_s
        is_repeat, self._newest = frame is self._newest, frame
        self._pushed += 1
        if self._pace != "stored":
            if is_repeat and self._repeats:  # The source fills a pause that we have already filled.
                self._repeats -= 1
                return
            backlog_s = self._due_s(self._placed + len(self._queue)) - now_s
            if window := self._meter.add(now_s - self._arrived_s, backlog_s, now_s):
                self._judge(window)
        self._arrived_s, self._has_warned = now_s, False
        if self._meter.keeps():
            self._queue.append((frame, now_s, self._pushed - 1))
        if not self.has_room and (self._pace == "live" or (self.is_live and self._repeats)):
            self._repeats = max(self._repeats - 1, 0)
            self._queue.popleft()
        if not self.has_room:  # So far ahead of real time, it must be stored.
            self._read_ahead.shorten()
            self._meter.hold()
            self.is_live = False

    def end(self, at_once: bool = False) -> None:
        """No more frames will come. `at_once` also gives up those that are waiting."""
        self.has_ended = True
        if at_once:
            self._queue.clear()

    def next_s(self) -> float:
        """When `take` next has something."""
        if self._queue:
            return self._due_s(self._placed)
        if self.has_ended or self._shown is None or self._pace == "stored":
            return math.inf
        patience_s = _LIVE_PATIENCE_S if self.is_live else _PATIENCE_S
        return self._origin_s + (self._placed + 0.5) / self._fps + patience_s

    def take(self, now_s: float) -> list[tuple[Frame, float]]:
        """The frames for the next places that are due, each with its time of capture."""
        taken = []
        while self.next_s() <= now_s:
            captured_s = now_s - max(self._head_start_s - self._placed / self._fps, 0.0)
            if self._queue:
                self._shown, arrived_s, number = self._queue.popleft()
                self.source_lead = number - self._placed
                captured_s = arrived_s if self.is_live else captured_s
            else:
                self._fill(now_s)
            assert self._shown
            taken.append((self._shown, captured_s))
            self._placed += 1
        return taken

    def _due_s(self, place: int) -> float:
        # A live frame may go one frame time early, so that it seldom waits at all.
        return self._origin_s + (place - self.is_live) / self._fps

    def _fill(self, now_s: float) -> None:
        self._repeats += 1
        self.source_lead = None
        self._has_run_dry = True
        self._read_ahead.lengthen()
        silent_s = now_s - self._arrived_s
        if silent_s > _SILENCE_WARNING_S + 1 / self._fps and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "The source has given no frame for %.0f s; repeating its last.", silent_s
            )

    def _judge(self, window: Window) -> None:
        speed, kept_share = window.speed, self._meter.kept_share
        is_sure = self.is_live or kept_share < 1 or window.is_regular
        is_sure = is_sure or window.speed_before <= _REAL_TIME
        if not is_sure or (speed * kept_share > _REAL_TIME and self._pace != "live"):
            return
        backlog_s = window.least_backlog_s - (not self.is_live) / self._fps
        self.is_live = True
        self._backlogs_s.append(backlog_s)
        # A small backlog may be what carries a jittery source over its next gap.
        is_needed = self._has_run_dry and backlog_s <= _LARGE_BACKLOG_S
        self._drop(min(self._backlogs_s) if is_needed else backlog_s)
        if backlog_s > -1 / self._fps and speed > 1 / _REAL_TIME:
            self._repeats = 0

    def _drop(self, backlog_s: float) -> None:
        count = min(math.ceil(backlog_s * self._fps - 0.25), len(self._queue) + 1)
        if count > 0:
            self._backlogs_s[-1] -= count / self._fps
            self._meter.drop(max(count - len(self._queue), 0))  # The frame that is arriving.
            for _ in range(min(count, len(self._queue))):
                self._queue.popleft()
