"""Pairs each source frame with what was on the screen for it, even if nothing was played."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from mdstream.lab.results import SimulationResult
from mdstream.media.quality.metrics import psnr_y
from mdstream.media.sound.samples import Samples
from mdstream.options import default_latency_s
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.video import Frame, VideoFormat

_FREEZE_S = 0.15
"""As in libwebrtc, a freeze is a gap so much longer than the usual one, and at least three."""
_LATE_FRAMES = 0.5
"""A frame that is so many frame times late is nearer to the next frame's turn than to its own."""


class ScoredFrame(NamedTuple):
    number: int
    source: Frame
    shown: Frame
    psnr_y: float
    timely: Frame
    """The last one that was shown within its latency."""
    delay_s: float | None
    """None if it was frozen."""
    latency_s: float | None
    """None in GOFs, which promise none."""
    is_late: bool
    sound: Samples | None


class _Screen:
    """What a viewer sees, and for how long it stands still."""

    def __init__(self, video: VideoFormat, freezes_s: list[float]) -> None:
        self.frame = video.gray_frame()
        self._frame_s, self._freezes_s = float(1 / video.fps), freezes_s
        self._moved_s, self._moved_number = math.inf, -1

    def move(self, played: PlayedFrame, now_s: float) -> None:
        self._note_gap(now_s - self._moved_s)
        self.frame, self._moved_s, self._moved_number = played.frame, now_s, played.number

    def finish(self, frame_count: int) -> None:
        self._note_gap((frame_count - self._moved_number) * self._frame_s)

    def _note_gap(self, gap_s: float) -> None:
        if gap_s >= max(3 * self._frame_s, self._frame_s + _FREEZE_S):
            self._freezes_s.append(gap_s)


class Scorer:
    def __init__(
        self,
        video: VideoFormat,
        latency_s: float | None,
        result: SimulationResult,
        on_scored: Callable[[ScoredFrame], None],
    ) -> None:
        """`latency_s` is the one that was asked for, if any."""
        self.unplayed: deque[Frame] = deque()
        self._result, self._on_scored = result, on_scored
        self._screen = _Screen(video, result.freezes_s)
        self._timely = _Screen(video, result.timely_freezes_s)
        self._frame_s = float(1 / video.fps)
        self._asked_s = self._latency_s = latency_s
        self._round_trip_s = math.inf

    def take(self, event: Event, now_s: float, sound: Samples | None) -> None:
        if not isinstance(event, PlayedFrame):
            self._result.receiver_rows.append(event)
            self._round_trip_s = min(self._round_trip_s, event.round_trip_s or math.inf)
            usual_s = default_latency_s(self._round_trip_s / 2 if event.round_trip_s else 0.0)
            self._latency_s = self._asked_s or (None if event.mode == "gofs" else usual_s)
        elif 0 <= event.number - self._result.frames < len(self.unplayed):
            self.freeze_until(event.number)
            self._show(event, now_s, sound)

    def freeze_until(self, number: int) -> None:
        while self._result.frames < number:
            self._score(None, False, None)

    def finish(self) -> None:
        frame_count = self._result.frames + len(self.unplayed)
        self.freeze_until(frame_count)
        self._screen.finish(frame_count)
        self._timely.finish(frame_count)

    def _show(self, played: PlayedFrame, now_s: float, sound: Samples | None) -> None:
        delay_s = now_s - played.number * self._frame_s
        is_late = delay_s > (self._latency_s or math.inf) + _LATE_FRAMES * self._frame_s
        for screen in (self._screen,) if is_late else (self._screen, self._timely):
            if played.frozen:
                screen.frame = played.frame  # A decoder may conceal what it cannot decode.
            else:
                screen.move(played, now_s)
        self._score(None if played.frozen else delay_s, is_late and not played.frozen, sound)

    def _score(self, delay_s: float | None, is_late: bool, sound: Samples | None) -> None:
        result, number, source = self._result, self._result.frames, self.unplayed.popleft()
        shown, timely = self._screen.frame, self._timely.frame
        result.frame_psnr_y.append(psnr_db := psnr_y(shown, source))
        result.frame_timely_psnr_y.append(psnr_db if timely is shown else psnr_y(timely, source))
        result.frozen_frames += delay_s is None
        result.late_frames += is_late
        if delay_s is not None:
            result.frame_delays_s.append(delay_s)
        self._on_scored(
            ScoredFrame(
                number, source, shown, psnr_db, timely, delay_s, self._latency_s, is_late, sound
            )
        )
