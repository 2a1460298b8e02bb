"""Cuts sound into blocks that keep time with the stream's frames, whatever its own clock does.

Block b is the sound that goes with b × 20 ms of the picture. A small error, such as a microphone's
drift, is resampled away. A large one, as when a backlog of frames is dropped, is crossfaded over.
Sound that is missing is silence, so there is a block for every place.
"""

import logging
import math
from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

from mdstream.media.sound.opus import BLOCK_S, BLOCK_SAMPLES, DELAY_SAMPLES
from mdstream.media.sound.samples import SAMPLE_RATE_HZ, Chunk, Samples, Timing, silence

_KEPT_SAMPLES = 1 << 19
_READ_AHEAD_S = 2.0
_BREAK_S = 0.03
"""A chunk that is further than this from the end of the last does not continue it."""
_SKEW_GAIN = 0.05
_ARRIVAL_WINDOW_S = 2.0
_MOST_BACKLOG_S, _MOST_DRIFT = 5.0, 0.01
_STEADY_FRAMES = 5
_IN_STEP_S, _JUMP_S = 0.002, 0.036
_SLEW_S, _MOST_SLEW = 4.0, 0.005
_IDLE_S, _IDLE_PATIENCE_S = 1.0, 0.1
_LATE_WINDOW_S, _LATE_WINDOWS = 1.0, 20
_WORTH_SAYING_S = 0.045
_STEPS = np.arange(BLOCK_SAMPLES)
_FADE = (_STEPS / BLOCK_SAMPLES)[:, None]

logger = logging.getLogger(__name__)


class _Buffer:
    """The last ten seconds or so. Sample i is of the time i / 48 kHz, plus `skew_s`."""

    def __init__(self) -> None:
        self._ring = silence(_KEPT_SAMPLES)
        self._end: int | None = None
        self.skew_s = 0.0

    @property
    def end_s(self) -> float:
        return -math.inf if self._end is None else self._end / SAMPLE_RATE_HZ + self.skew_s

    def write(self, chunk: Chunk) -> None:
        gap_s = chunk.time_s - self.end_s
        if self._end is None or chunk.is_first or abs(gap_s) > _BREAK_S:
            start = round((chunk.time_s - self.skew_s) * SAMPLE_RATE_HZ)
            skipped = start - (start if self._end is None else self._end)
            self._ring[np.arange(start - min(skipped, _KEPT_SAMPLES), start) % _KEPT_SAMPLES] = 0
        else:
            start, self.skew_s = self._end, self.skew_s + _SKEW_GAIN * gap_s
        self._end = start + len(chunk.samples)
        self._ring[np.arange(start, self._end) % _KEPT_SAMPLES] = chunk.samples

    def read(self, position: float, speed: float) -> NDArray[np.float64]:
        """A block from a place between two samples, by a Catmull-Rom spline."""
        whole = math.floor(position)
        places = np.arange(whole - 1, whole + math.ceil(speed * BLOCK_SAMPLES) + 3)
        end = self._end or 0
        is_kept = (places < end) & (places >= end - _KEPT_SAMPLES)
        near = (self._ring[places % _KEPT_SAMPLES] * is_kept[:, None]).astype(np.float64)
        if (position, speed) == (whole, 1):
            return near[1 : 1 + BLOCK_SAMPLES]
        share, before = np.modf(position - whole + speed * _STEPS)
        a, b, c, d = (near.take(before.astype(np.intp) + i, axis=0) for i in range(4))
        t = share[:, None]
        curve: NDArray[np.float64] = 2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)
        return b + t / 2 * (c - a + t * curve)


class SoundClock:
    def __init__(self, fps: float, timing: Timing, patience_s: float) -> None:
        self.patience_s = patience_s
        """Sound that comes this long after its block is due is still in time. It may be changed."""
        self.blocks = 0
        """The number of the next one. It may be set before any is taken."""
        self._frame_s, self._timing = 1 / fps, timing
        self._buffer = _Buffer()
        self._origin_s = math.inf
        self._limit_s, self._pictured_s, self._has_ended = 0.0, 0.0, False
        self._offsets_s: deque[float] = deque(maxlen=_STEADY_FRAMES)
        """Of the last frames: the time of the sound that goes with each, less its own."""
        self._position: float | None = None
        self._first_pushed_s, self._pushed_s, self._heard_s = math.inf, -math.inf, 0.0
        self._lags_s: deque[tuple[float, float]] = deque()
        self._lateness_s: deque[float] = deque(maxlen=_LATE_WINDOWS)
        self._window_end_s = -math.inf
        self._delay_s = self._said_s = 0.0

    @property
    def finished(self) -> bool:
        return self._has_ended and self.next_s() == math.inf

    def has_room(self, now_s: float) -> bool:
        """While this is false, the source must wait."""
        if self._timing == "arrival":  # Only a pipe that is not live at all is ever held.
            listened_s = max(now_s - self._first_pushed_s, 0.0)
            return self._heard_s < (1 + _MOST_DRIFT) * listened_s + _MOST_BACKLOG_S
        return self._buffer.end_s < self._wanted_s() + _READ_AHEAD_S

    def push(self, chunk: Chunk, now_s: float) -> None:
        if self._timing == "arrival":
            chunk = self._timed_by_arrival(chunk.samples, now_s)
        self._buffer.write(chunk)
        self._pushed_s = now_s
        if self._offsets_s:
            due_s = self._origin_s + chunk.time_s - median(self._offsets_s) - self._frame_s
            # Where the whole source has stalled, the sound is no later than its pictures.
            self._note_lateness(min(now_s - due_s, self._pictured_s - chunk.time_s), now_s)

    def place(self, number: int, source_lead: int | None, captured_s: float, now_s: float) -> None:
        """Notes a frame of the stream: the source's `number + source_lead`, or a repeat."""
        media_s = number * self._frame_s
        if source_lead is not None:
            offsets_s = {"source": source_lead * self._frame_s, "arrival": captured_s - media_s}
            self._offsets_s.append(offsets_s.get(self._timing, 0.0))
            self._pictured_s = media_s + self._offsets_s[-1] + 2 * self._frame_s
        origin_s = now_s - media_s
        self._origin_s = min(origin_s, 0.9 * self._origin_s + 0.1 * origin_s)
        self._limit_s = media_s + 2 * self._frame_s

    def end(self, tail_s: float) -> None:
        """No more frames will come. The blocks go on for `tail_s` after the last."""
        self._has_ended = True
        self._limit_s += tail_s - self._frame_s if self._offsets_s else 0.0

    def next_s(self) -> float:
        """When `take` next has something, unless more sound comes first."""
        media_s = self.blocks * BLOCK_S
        if media_s >= self._limit_s:
            return math.inf
        # A frame is shown with all of its sound, so sound goes a frame's time early if it can.
        due_s = self._origin_s + max(media_s - self._frame_s, 0.0)
        position_s = (self._position or -math.inf) / SAMPLE_RATE_HZ + self._buffer.skew_s
        if self._buffer.end_s >= max(self._wanted_s(), position_s) + BLOCK_S + _IN_STEP_S:
            return due_s
        is_idle = due_s - self._pushed_s > _IDLE_S
        return due_s + min(self.patience_s, _IDLE_PATIENCE_S if is_idle else math.inf)

    def take(self, now_s: float) -> Samples | None:
        """The next block, if it is due."""
        if self.next_s() > now_s:
            return None
        wanted = round((self._wanted_s() - self._buffer.skew_s) * SAMPLE_RATE_HZ)
        position = wanted if self._position is None else self._position
        error_s, speed = (wanted - position) / SAMPLE_RATE_HZ, 1.0
        if abs(error_s) > _JUMP_S:
            old, new = (self._buffer.read(each, speed) for each in (position, wanted))
            block, position = old + _FADE * (new - old), wanted
        else:
            if abs(error_s) > _IN_STEP_S:
                speed += min(max(error_s / _SLEW_S, -_MOST_SLEW), _MOST_SLEW)
            block = self._buffer.read(position, speed)
        self._position = position + speed * BLOCK_SAMPLES
        self.blocks += 1
        return block.round().clip(-32768, 32767).astype(np.int16)

    def _wanted_s(self) -> float:
        """Where the next block starts, in the sound's own time."""
        offset_s = median(self._offsets_s or [0.0]) - self._delay_s
        return self.blocks * BLOCK_S + DELAY_SAMPLES / SAMPLE_RATE_HZ + offset_s

    def _timed_by_arrival(self, samples: Samples, now_s: float) -> Chunk:
        """The chunk that was held up least shows how the count of samples stands to our clock."""
        start_s, lags_s = self._heard_s, self._lags_s
        self._heard_s += len(samples) / SAMPLE_RATE_HZ
        self._first_pushed_s = min(self._first_pushed_s, now_s)
        lag_s = now_s - self._heard_s
        while lags_s and lags_s[-1][1] >= lag_s:
            lags_s.pop()
        lags_s.append((now_s, lag_s))
        while lags_s[0][0] < now_s - _ARRIVAL_WINDOW_S:
            lags_s.popleft()
        return Chunk(samples, start_s + lags_s[0][1])

    def _note_lateness(self, lateness_s: float, now_s: float) -> None:
        """Sound that keeps coming too late for its frames is better heard late than not at all."""
        windows = self._lateness_s
        if now_s >= self._window_end_s:
            self._window_end_s = now_s + _LATE_WINDOW_S
            windows.append(lateness_s)
        windows[-1] = max(windows[-1], lateness_s)
        lasting_s = sorted(windows)[-2] if len(windows) > 1 else 0.0  # Once may be chance.
        wanted_s = max(lasting_s + BLOCK_S - self.patience_s, 0.0)
        if not wanted_s or not self._delay_s - _JUMP_S < wanted_s <= self._delay_s:
            self._delay_s = min(wanted_s, _KEPT_SAMPLES / SAMPLE_RATE_HZ / 2)
        if self._delay_s > 2 * self._said_s + _WORTH_SAYING_S:
            self._said_s = self._delay_s
            message = "The sound comes too late for this --latency, and plays %.0f ms behind."
            logger.warning(message, 1000 * self._delay_s)
