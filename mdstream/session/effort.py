"""Chooses how much work a live coder may do, from the time that its last GOFs took."""

_TOO_BUSY = 0.9
_IDLE_ENOUGH = 0.6
_USUAL = 0.5
_MEMORY_S = 1.5
_FIRST_PATIENCE_S = 4.0
_MOST_PATIENCE_S = 120.0


class EffortGovernor:
    """Steps down quickly and up slowly, and more slowly each time that it has had to step down."""

    def __init__(self, most: int) -> None:
        self.level = self._most = most
        self._load = _USUAL
        self._idle_s = 0.0
        self._patience_s = _FIRST_PATIENCE_S / 2

    def record(self, work_s: float, video_s: float) -> int:
        """Takes the time spent on `video_s` of video, and gives the step that it made: −1, 0, 1."""
        weight = min(video_s / _MEMORY_S, 0.5)
        self._load += weight * (min(work_s / video_s, 2.0) - self._load)
        self._idle_s = self._idle_s + video_s if self._load < _IDLE_ENOUGH else 0.0
        if self._load > _TOO_BUSY and self.level > 0:
            step = -1
            self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
        elif self._idle_s >= self._patience_s and self.level < self._most:
            step = 1
        else:
            return 0
        self.level += step
        self._load, self._idle_s = (_TOO_BUSY + _IDLE_ENOUGH) / 2, 0.0
        return step
