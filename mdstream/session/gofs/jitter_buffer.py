"""When a GOF is given up on, and when each frame is shown.

A packet's transit is its time of arrival, less the time in the video at which an even pacer sent
it. Transit holds the unknown offset between two clocks, so only its differences matter. Waiting
for the slowest recent transit covers jitter, several paths and the drift of the clocks alike.
"""

from collections import deque
from dataclasses import dataclass
from itertools import dropwhile
from statistics import median

MAX_SPREAD_S = 2.0
"""The longest that a slow packet or path is waited for, beyond the quickest."""
_BUCKET_S = 0.1
_BUCKETS = 40
_CALM_BUCKETS = 12
_CALM_DROP_S = 0.2
_DRAINED_BUCKETS = 3
_DRAINED_DROP_S = 0.015
_TELLING_PACKETS = 5
_OUTLIERS = 2
_MARGIN_S = 0.01
_LEAST_SLEW = 0.03
_SLEW_TIME_S = 0.3
_DECODE_WINDOW_S = 5.0
_LONG_GOF_S = 1.1  # One that lasts longer has few frames, and takes no longer to decode.
_HURRY_S = 0.02  # Taken off the time allowed for decoding, which matters to a short GOF.


@dataclass(slots=True)
class _Bucket:
    """The transits of the packets that arrived within a tenth of a second."""

    end_s: float
    least_s: float
    most_s: float
    packets: int = 1


class JitterBuffer:
    def __init__(self, gof_s: float, transit_s: float, now_s: float) -> None:
        self._gof_s = gof_s
        self.spread_limit_s = max(MAX_SPREAD_S, gof_s)
        self._buckets = deque([_Bucket(now_s + _BUCKET_S, transit_s, transit_s)], _BUCKETS)
        self._decodes_s: deque[float] = deque(maxlen=max(4, round(_DECODE_WINDOW_S / gof_s)))
        self._work_s = min(gof_s, _LONG_GOF_S)
        self._allowance_s = self._work_s / 2
        self.quickest_s = transit_s
        self.jitter_s = 0.0
        self._wait_s = 0.0
        self._follow_transits()
        self._offset_s, self._advanced_s = self._wanted_offset_s, now_s
        self._held = False

    def observe(self, transit_s: float, now_s: float) -> None:
        bucket = self._buckets[-1]
        bucket.packets += now_s < bucket.end_s
        if now_s >= bucket.end_s:
            self._buckets.append(_Bucket(now_s + _BUCKET_S, transit_s, transit_s))
            self._follow_transits()
        elif transit_s > bucket.most_s:
            bucket.most_s = transit_s
        elif transit_s < bucket.least_s:
            bucket.least_s = transit_s

    def observe_decoding(self, decode_s: float) -> None:
        self._decodes_s.append(decode_s)
        # A GOF that needs concealing can take twice as long as its whole neighbours.
        likely_s = max(2.2 * median(self._decodes_s), 1.3 * max(self._decodes_s))
        wanted_s = max(likely_s, self._work_s / 2 - _HURRY_S, self._work_s / 4)
        self._allowance_s = min(wanted_s, max(2 * self._gof_s, 0.25))

    def deadline_s(self, end_media_s: float) -> float:
        """When the last packet is overdue, of a GOF that ends at this time in the video."""
        return end_media_s + self._wait_s

    def play_s(self, media_s: float) -> float:
        """When to show the frame at this time in the video."""
        return media_s + self._offset_s

    def advance(self, now_s: float) -> None:
        """A longer delay is taken at once. A shorter one is reached by playing faster."""
        elapsed_s, self._advanced_s = max(now_s - self._advanced_s, 0.0), now_s
        if not self._held:
            excess_s = self._offset_s - self._wanted_offset_s
            step_s = elapsed_s * max(_LEAST_SLEW, excess_s / _SLEW_TIME_S)
            self._offset_s -= excess_s if excess_s > 1.0 else min(excess_s, step_s)

    def finish_by(self, media_s: float, time_s: float) -> None:
        """Stops following the packets, and plays up to `media_s` no later than `time_s`."""
        self._offset_s, self._held = min(self._offset_s, time_s - media_s), True

    @property
    def _wanted_offset_s(self) -> float:
        return self._wait_s + self._gof_s + self._allowance_s

    def _forget_drained_queue(self) -> None:
        """Forgets a delay that held up even the quickest packets and has gone: it was a queue."""
        buckets = list(self._buckets)
        recent_s = max(each.most_s for each in buckets[-_DRAINED_BUCKETS:])
        for index, each in reversed(list(enumerate(buckets))):
            if each.packets >= _TELLING_PACKETS and each.least_s > recent_s + _DRAINED_DROP_S:
                rest = dropwhile(lambda later: later.most_s > recent_s, buckets[index:])
                self._buckets = deque(rest, _BUCKETS)
                return

    def _follow_transits(self) -> None:
        # A queue that has drained, or a backlog that has passed, is no guide to what comes next.
        calm = list(self._buckets)[-_CALM_BUCKETS:]
        if max(each.most_s for each in calm) < self.quickest_s + self.jitter_s - _CALM_DROP_S:
            self._buckets = deque(calm, _BUCKETS)
        self._forget_drained_queue()
        buckets = self._buckets
        self.quickest_s = min(each.least_s for each in buckets)
        spreads_s = sorted(
            spread_s
            for each in buckets
            if (spread_s := each.most_s - self.quickest_s) <= self.spread_limit_s
        )
        outliers = _OUTLIERS if len(spreads_s) >= _CALM_BUCKETS else 0
        self.jitter_s = spreads_s[-1 - outliers] if spreads_s else 0.0
        margin_s = _MARGIN_S + 0.05 * self._work_s + min(0.25 * self.jitter_s, 0.05)
        self._wait_s = self.quickest_s + self.jitter_s + margin_s
