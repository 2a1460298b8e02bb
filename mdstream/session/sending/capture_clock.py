"""Gives a source's frames their places in the stream, which has one for each frame time.

A stored source is played at its frame rate, and loses nothing. A live source is kept to real time:
a place that it misses gets the frame before, and a backlog that stays is dropped. A pipe may be
either, so we read ahead of it, and it shows itself to be live by keeping us waiting.
"""

import logging
import math
from collections import deque
from dataclasses import dataclass, field
from statistics import median

from mdstream.video import Frame, Pace, VideoFormat, usual_rate

_SHORT_READ_AHEAD, _LARGE_FILE_READ_AHEAD = 4, 2
_LARGE_FRAME_BYTES = 1 << 20
_MAX_READ_AHEAD_S = 30.0
_MAX_READ_AHEAD_BYTES = 256 << 20
_WINDOW_S = 1.0
_WINDOW_WAITS = 4
_SHORTEST_WAIT = 0.1
"""In frame times. A frame that follows another more closely was already there."""
_REAL_TIME = 1.1
_STEADY_WINDOWS = 3
_LARGE_BACKLOG_S = 0.3
_REMEMBERED_WINDOWS = 5
_LIVE_PATIENCE_S = 0.05
_PATIENCE_S = 0.5
_SILENCE_WARNING_S = 3.0

logger = logging.getLogger(__name__)


@dataclass
class _Window:
    """A second or so of arrivals, during which we never held the source back."""

    start_s: float
    gaps_s: list[float] = field(default_factory=list)
    waits: int = 0
    least_backlog_s: float = math.inf

    @property
    def is_regular(self) -> bool:
        """Whether a clock spaced the frames. A decoder that runs flat out is far less even."""
        usual_s = median(self.gaps_s)
        return median(abs(gap_s - usual_s) for gap_s in self.gaps_s) < 0.1 * usual_s


class CaptureClock:
    def __init__(self, video: VideoFormat, pace: Pace, head_start_s: float = 0.0) -> None:
        """With `head_start_s`, a stored source acts as a camera that has run for so long."""
        self._fps, self._pace, self._head_start_s = float(video.fps), pace, head_start_s
        self.is_live = pace == "live"
        frame_bytes = sum(rows * columns for rows, columns in video.plane_shapes)
        most = min(_MAX_READ_AHEAD_S * self._fps, _MAX_READ_AHEAD_BYTES / frame_bytes)
        self._long_read_ahead = max(int(most), _SHORT_READ_AHEAD) * (pace != "stored")
        is_large_file = pace == "stored" and frame_bytes > _LARGE_FRAME_BYTES
        self._short_read_ahead = _LARGE_FILE_READ_AHEAD if is_large_file else _SHORT_READ_AHEAD
        self._read_ahead = self._long_read_ahead or self._short_read_ahead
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
        self._has_run_dry = self._has_warned = self._is_held = self.has_ended = False
        self._window: _Window | None = None
        self._speeds: deque[float] = deque(maxlen=_STEADY_WINDOWS)
        self._backlogs_s: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)
        self._kept_share, self._credit = 1.0, 0.0

    @property
    def has_room(self) -> bool:
        """While this is false, the source must wait."""
        return len(self._queue) < self._read_ahead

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
            self._watch(now_s)
        self._arrived_s, self._has_warned = now_s, False
        self._credit += self._kept_share
        if self._credit >= 1:
            self._credit -= 1
            self._queue.append((frame, now_s, self._pushed - 1))
        if not self.has_room and (self._pace == "live" or (self.is_live and self._repeats)):
            self._repeats = max(self._repeats - 1, 0)
            self._queue.popleft()
        self._is_held = not self.has_room
        if self._is_held:  # So far ahead of real time, it must be stored.
            self._read_ahead, self.is_live, self._kept_share = self._short_read_ahead, False, 1.0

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
        self._read_ahead = self._long_read_ahead
        silent_s = now_s - self._arrived_s
        if silent_s > _SILENCE_WARNING_S + 1 / self._fps and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "The source has given no frame for %.0f s; repeating its last.", silent_s
            )

    def _watch(self, now_s: float) -> None:
        window = self._window
        if window is None or self._is_held:
            self._window = _Window(now_s)
            self._speeds.clear()
            return
        gap_s = now_s - self._arrived_s
        window.gaps_s.append(gap_s)
        window.waits += gap_s * self._fps >= _SHORTEST_WAIT
        backlog_s = self._due_s(self._placed + len(self._queue)) - now_s
        window.least_backlog_s = min(window.least_backlog_s, backlog_s)
        if now_s - window.start_s >= _WINDOW_S and window.waits >= _WINDOW_WAITS:
            self._window = _Window(now_s)
            self._judge(window, len(window.gaps_s) / (now_s - window.start_s) / self._fps)

    def _judge(self, window: _Window, speed: float) -> None:
        """`speed` is the rate at which frames came, over the rate that the source declares."""
        before = self._speeds[-1] if self._speeds else math.inf
        self._speeds.append(speed)
        rates = {usual_rate(each * self._fps) for each in self._speeds}
        true_fps = rates.pop() if len(rates) == 1 and len(self._speeds) == _STEADY_WINDOWS else None
        if true_fps and true_fps > 1.02 * self._fps and window.is_regular:
            self._kept_share = float(self._fps / true_fps)
        elif speed * self._kept_share < 0.9:
            self._kept_share = 1.0
        is_sure = self.is_live or self._kept_share < 1 or window.is_regular or before <= _REAL_TIME
        if not is_sure or (speed * self._kept_share > _REAL_TIME and self._pace != "live"):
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
            self._credit -= max(count - len(self._queue), 0)  # The frame that is arriving.
            for _ in range(min(count, len(self._queue))):
                self._queue.popleft()
