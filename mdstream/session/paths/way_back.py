"""How often the way back can carry an acknowledgement, from when they left and when they came.

Acknowledgements that queue come further apart than they left, at the pace of the way back. The
receiver is then asked to leave more time than that between them.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median

from mdstream.session.paths.delay import WindowedLeast

_SAMPLES = 6
_QUEUE_S, _LONG_QUEUE_S, _SLOWER = 0.02, 0.05, 1.1
_HEADROOM, _DRAIN_S = 1.6, 0.3
"""The interval is so many times the pace, and one time more for each such length of queue."""
_EASING_S = 10.0
_MOST_INTERVAL_S = 0.4
"""Any sparser, and the receiver would seem to be gone."""
_OBEYED_SHARE = 0.8


class WayBack:
    def __init__(self) -> None:
        self.interval_s = 0.0
        self.is_crowded = False
        """Whether acknowledgements still leave more often than they have been asked to."""
        self._least, self._quickest_pace = WindowedLeast(), WindowedLeast()
        self._times_s: deque[tuple[float, float]] = deque(maxlen=_SAMPLES)

    def heard(self, sent_s: float, now_s: float) -> None:
        """`sent_s` is by the receiver's clock."""
        self._least.add(now_s - sent_s, now_s)
        times_s, queue_s = self._times_s, now_s - sent_s - self._least.value
        last_sent_s, last_heard_s = times_s[-1] if times_s else (-math.inf, now_s)
        times_s.append((sent_s, now_s))
        if queue_s < _QUEUE_S:
            self.interval_s *= math.exp((last_heard_s - now_s) / _EASING_S)
        if len(times_s) == _SAMPLES:
            self._review(queue_s, now_s)
        self.is_crowded = sent_s - last_sent_s < _OBEYED_SHARE * self.interval_s

    def _review(self, queue_s: float, now_s: float) -> None:
        """It goes by medians, since one late wake-up of this host must not count."""
        gaps_s = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(self._times_s)]
        pace_s = median([heard_s for _, heard_s in gaps_s])
        if queue_s < _QUEUE_S:
            self._quickest_pace.add(pace_s, now_s)
            return
        if median([heard_s - _SLOWER * left_s for left_s, heard_s in gaps_s]) > 0:
            self._quickest_pace = WindowedLeast()
            headroom = _HEADROOM + queue_s / _DRAIN_S
        else:
            # A queue that grows slowly may be another flow's, so it earns no more than the pace.
            headroom = _HEADROOM * (queue_s > _LONG_QUEUE_S)
        self._quickest_pace.add(pace_s, now_s)
        wanted_s = headroom * self._quickest_pace.value
        self.interval_s = min(max(self.interval_s, wanted_s), _MOST_INTERVAL_S)
