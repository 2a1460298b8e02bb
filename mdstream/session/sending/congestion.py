"""Cuts the rate when a queue builds up on the way, and climbs back when it has gone.

Loss alone is no sign of a queue, since radio links lose packets at any rate. Delay above the
path's least is; and while a queue stands, what arrives is what the link can carry.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

_QUEUE_S = 0.05
_SHORT_QUEUE_S = 0.02
"""This much delay counts as a queue while packets are lost, or a higher rate is being tried."""
_OVERFLOW_LOSS = 0.1
_RATE_WINDOW_S = 0.4
_DRAIN_S = 1.0
_HEADROOM = 0.88
_LEAST_SHARE = 0.25
_STUCK_S = 2.0
_CAUTIOUS_SHARE = 1.06
"""Of the capacity last seen. Up to here the rate climbs slowly, as the queue may build again."""
_CAUTIOUS_CLIMB_PER_S = 0.03
_CLIMB_PER_S = 0.2
_BASE_WINDOW_S = 10.0
_BASE_WINDOWS = 3
_SAMPLES = 12


class Progress(NamedTuple):
    """Running totals up to one packet, with the times at which it left and arrived."""

    sent_s: float
    arrived_s: float
    sent_bytes: int
    received_bytes: int


class PathDelay:
    """One path's one-way delay. The two clocks' offset cancels against the least delay seen."""

    def __init__(self) -> None:
        self._recent_s: deque[float] = deque(maxlen=_SAMPLES)
        self._least_s: deque[float] = deque(maxlen=_BASE_WINDOWS)
        self.heard_s = self._window_end_s = -math.inf

    def add(self, delay_s: float, now_s: float) -> None:
        self.heard_s = now_s
        self._recent_s.append(delay_s)
        if now_s >= self._window_end_s:
            self._window_end_s = now_s + _BASE_WINDOW_S
            self._least_s.append(delay_s)
        self._least_s[-1] = min(self._least_s[-1], delay_s)

    @property
    def queue_s(self) -> float:
        """The delay that even the quickest recent packet met, less what jitter can explain."""
        steps = [abs(b - a) for a, b in pairwise(self._recent_s)] or [0.0]
        return max(0.0, min(self._recent_s) - min(self._least_s) - median(steps))

    def rebase(self) -> None:
        """Takes the present delay as the path's own."""
        self._least_s = deque([min(self._recent_s)], maxlen=_BASE_WINDOWS)


class RateControl:
    def __init__(self, ceiling_bps: float) -> None:
        self.rate_bps = self._ceiling_bps = self._capacity_bps = ceiling_bps
        self.queue_s = 0.0
        self._history: deque[Progress] = deque(maxlen=64)
        self._full = False
        self._updated_s = -math.inf
        self._mark = (0.0, 0.0)  # When the queue last changed much, and its length then.

    def update(self, progress: Progress, paths: Sequence[PathDelay], now_s: float) -> None:
        history = self._history
        history.append(progress)
        while len(history) > 2 and progress.arrived_s - history[1].arrived_s >= _RATE_WINDOW_S:
            history.popleft()
        sent_s, arrived_s, sent_bytes, received_bytes = (
            new - old for new, old in zip(progress, history[0], strict=True)
        )
        if min(sent_s, arrived_s, sent_bytes, received_bytes) <= 0:
            return
        self.queue_s = max(path.queue_s for path in paths)
        losing = received_bytes < (1 - _OVERFLOW_LOSS) * sent_bytes
        on_trial = self._capacity_bps < self.rate_bps < self._ceiling_bps
        most_s = _SHORT_QUEUE_S if losing or on_trial else _QUEUE_S
        was_full, self._full = self._full, self.queue_s > most_s
        if self._full:
            # What arrives shows the link's capacity only while we send more than that.
            pressed = arrived_s > 1.1 * sent_s or received_bytes < sent_bytes / 2
            if pressed or not was_full:
                self._capacity_bps = 8 * received_bytes / arrived_s
            share = max(_HEADROOM - self.queue_s / _DRAIN_S, _LEAST_SHARE)
            self.rate_bps = share * self._capacity_bps
            self._rebase_if_stuck(paths, was_full, now_s)
        elif was_full:
            self.rate_bps = _HEADROOM * self._capacity_bps
        else:
            is_cautious = self.rate_bps < _CAUTIOUS_SHARE * self._capacity_bps
            climb = _CAUTIOUS_CLIMB_PER_S if is_cautious else _CLIMB_PER_S
            self.rate_bps *= 1 + climb * min(now_s - self._updated_s, 1.0)
        self.rate_bps = min(self.rate_bps, self._ceiling_bps)
        self._updated_s = now_s

    def _rebase_if_stuck(self, paths: Sequence[PathDelay], was_full: bool, now_s: float) -> None:
        """A delay that a lower rate does not shorten is a longer route, and no queue of ours."""
        marked_s, length_s = self._mark
        if not was_full or not 0.7 * length_s < self.queue_s < 1.4 * length_s:
            self._mark = (now_s, self.queue_s)
        elif now_s - marked_s > _STUCK_S:
            for path in paths:
                path.rebase()
