"""Chooses how much work a live coder may do, from the time that its last jobs took."""

import logging
from collections.abc import Sequence

from mdstream.codec.motion.fields import MAX_EFFORT

_TOO_BUSY, _USUAL_LOAD, _IDLE_ENOUGH = 0.9, 0.5, 0.6
"""A load is the time that coding takes, over the duration of what it codes."""
_MEMORY_S = 1.5
_FIRST_PATIENCE_S, _MOST_PATIENCE_S = 4.0, 120.0

logger = logging.getLogger(__name__)


class EffortGovernor:
    """Steps down quickly and up slowly, and more slowly each time that it has had to step down."""

    def __init__(self, activity: str, levels: Sequence[str]) -> None:
        """`levels` describe each level of effort for the log, from the least up."""
        self.level = len(levels) - 1
        self._activity, self._levels = activity, levels
        self._load, self._idle_s, self._patience_s = _USUAL_LOAD, 0.0, _FIRST_PATIENCE_S / 2

    def record(self, work_s: float, video_s: float) -> None:
        """Takes the time that was spent on `video_s` of video."""
        weight = min(video_s / _MEMORY_S, 0.5)
        self._load += weight * (min(work_s / video_s, 2.0) - self._load)
        self._idle_s = self._idle_s + video_s if self._load < _IDLE_ENOUGH else 0.0
        if self._load > _TOO_BUSY and self.level > 0:
            self.level -= 1
            self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
            logger.warning("%s cannot keep up; %s.", self._activity, self._levels[self.level])
        elif self._idle_s >= self._patience_s and self.level < len(self._levels) - 1:
            self.level += 1
            logger.info("%s has time to spare; %s.", self._activity, self._levels[self.level])
        else:
            return
        self._load, self._idle_s = (_TOO_BUSY + _IDLE_ENOUGH) / 2, 0.0


def encoding_governor() -> EffortGovernor:
    levels = [f"search effort is now {each} of {MAX_EFFORT}" for each in range(MAX_EFFORT + 1)]
    return EffortGovernor("Encoding", levels)
