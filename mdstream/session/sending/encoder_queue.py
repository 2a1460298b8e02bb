"""The frames that wait for the encoder, which does one job at a time."""

import logging
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from mdstream.session.sending.picture import PicturePayload, Work
from mdstream.session.sending.source import Capture
from mdstream.video import Frame

logger = logging.getLogger(__name__)


class Job(NamedTuple):
    run: Callable[[], Callable[[float], None]]
    """Call it on any thread. Then call its result with the time, on the session's thread."""
    frame_count: int
    """How many frames it encodes. A later step of the same coding has 0."""


class EncoderQueue:
    def __init__(self, fps: float) -> None:
        self.has_ended = self.is_coding = False
        self.held_until_s = math.inf
        """When to ask again for a job that its payload holds back."""
        self._waiting: deque[tuple[PicturePayload, Capture, list[Frame]]] = deque()
        self._next_step: Work | None = None
        self._warn_after = fps
        """Frames before this one are often skipped just because the encoder is starting."""

    def has_taken_all(self) -> bool:
        """Whether the source has ended, and its last frames have gone to the encoder."""
        return self.has_ended and not self._waiting

    def add(
        self, payload: PicturePayload, capture: Capture, frames: list[Frame], now_s: float
    ) -> None:
        self._waiting.append((payload, capture, frames))
        while len(self._waiting) > 1 and not self.has_ended:
            payload, oldest, _ = self._waiting[0]
            if not payload.is_stale(oldest, sum(e[0] is payload for e in self._waiting), now_s):
                break
            payload.skip(oldest, now_s)
            self._waiting.popleft()
            if oldest.first_frame > self._warn_after:
                self._warn_after = math.inf
                logger.warning("This host cannot keep up; skipping frames. Try a smaller --size.")

    def next_job(self, now_s: float) -> Job | None:
        work, self._next_step, self.held_until_s, frame_count = self._next_step, None, math.inf, 0
        while self._waiting and not self.is_coding:
            payload, capture, frames = self._waiting[0]
            if (until_s := payload.hold_until_s(capture, now_s)) > now_s:
                self.held_until_s = until_s
                break
            self._waiting.popleft()
            work = payload.encode(capture, frames, self.has_taken_all, now_s)
            self.is_coding, frame_count = work is not None, len(frames)
        return Job(lambda: self._finisher(work()), frame_count) if work else None

    def _finisher(self, rest: Callable[[float], Work | None]) -> Callable[[float], None]:
        def finish(now_s: float) -> None:
            self._next_step = rest(now_s)
            self.is_coding = self._next_step is not None

        return finish
