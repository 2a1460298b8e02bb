"""What a delay-based rate needs beside a flow that fills the queue until it drops packets.

Yielding to delay would starve us, and ignoring loss would starve the other. So loss that comes at
the top of a queue caps the rate as it would TCP's, and while a queue will not drain, that cap is
the rate. A longer route looks the same, and is handled the same.
"""

import math
from collections import deque

_SEGMENT_BITS = 8 * 1200
_CUT = 0.7
_GROWTH = 3 * (1 - _CUT) / (1 + _CUT)
"""In segments for each round trip. With `_CUT` it takes what Reno takes (RFC 9438, 4.3)."""
_LEAST_QUEUE_S = 0.02
_TOP_SHARE = 0.7
_PEAK_WINDOWS = 4
_STUCK_S = 1.5
_DRAINING = 0.15
"""In seconds of queue for each second."""
_RETEST_S = 12.0
_CLEAR_S = 1.5
"""TCP's sawtooth empties the queue for a while."""
_ARRIVING_S = 0.5
_MOST_STANDING_S = 2.0
_ROOM_FOR_A_QUEUE_S = 0.1
_DIP_S, _DIP_SHARE = 0.3, 0.6
_FIRST_DIP_S, _LONGEST_DIP_WAIT_S = 2.0, 60.0


class Competition:
    def __init__(self, reaction_s: float) -> None:
        self.cap_bps = math.inf
        self.standing_s = 0.0
        """A queue that is not ours to drain."""
        self._reaction_s = reaction_s
        self._peaks: deque[tuple[int, float]] = deque(maxlen=_PEAK_WINDOWS)
        self._mark: tuple[float, float] | None = None
        self._free_bps, self._arriving = 0.0, 1.0
        self._dip_s, self._dip_wait_s = math.inf, _FIRST_DIP_S
        self._cut_s = self._updated_s = self._long_s = self._until_s = -math.inf

    @property
    def is_on(self) -> bool:
        return self._updated_s < self._until_s

    @property
    def share(self) -> float:
        """A queue that was full before we came passes for the path's own delay. A dip shows it."""
        return _DIP_SHARE if self._updated_s >= self._dip_s else 1.0

    def interrupt(self) -> None:
        """The delay around an outage says nothing of other flows."""
        self._mark = None

    def update(
        self,
        sent_s: float,
        queue_s: float,
        is_long: bool,
        arrived_share: float,
        rate_bps: float,
        round_trip_s: float,
    ) -> None:
        """With what one packet met. `rate_bps` is what is being sent."""
        elapsed_s, self._updated_s = min(sent_s - self._updated_s, 1.0), sent_s
        if not self._peaks or self._peaks[-1][0] != int(sent_s):
            self._peaks.append((int(sent_s), 0.0))
        self._peaks[-1] = (int(sent_s), max(self._peaks[-1][1], queue_s))
        peak_s, trip_s = max(each for _, each in self._peaks), max(round_trip_s, 0.01)
        self._arriving += (arrived_share - self._arriving) * min(elapsed_s / _ARRIVING_S, 1.0)
        if self.cap_bps < 2 * rate_bps:
            # As in TCP, only what arrives earns growth.
            self.cap_bps += _GROWTH * _SEGMENT_BITS * elapsed_s * self._arriving**3 / trip_s**2
        elif not self.is_on:
            self.cap_bps = math.inf
        has_loss, top_s = arrived_share < 1, _TOP_SHARE * peak_s * min(1.5 * arrived_share, 1.0)
        is_overflow = has_loss and queue_s > max(_LEAST_QUEUE_S, top_s)
        if is_overflow and sent_s - self._cut_s > trip_s + 2 * self._reaction_s:
            self._cut_s, self.cap_bps = sent_s, _CUT * min(self.cap_bps, rate_bps)
        if sent_s > self._dip_s + _DIP_S:
            self._dip_s, self._dip_wait_s = math.inf, min(5 * self._dip_wait_s, _LONGEST_DIP_WAIT_S)
        elif has_loss and not is_long and trip_s - queue_s > _ROOM_FOR_A_QUEUE_S:
            self._dip_s = min(self._dip_s, sent_s + self._dip_wait_s)
        if is_long:
            self._long_s = sent_s
        elif sent_s - self._long_s > _CLEAR_S:
            self._until_s, self.standing_s = -math.inf, 0.0
        if not self.is_on:
            self._watch(sent_s, queue_s, is_long, rate_bps)
        if self.is_on:
            self.standing_s = min(peak_s, _MOST_STANDING_S)

    def _watch(self, sent_s: float, queue_s: float, is_long: bool, rate_bps: float) -> None:
        """A delay that half the rate does not shorten is no queue of ours."""
        if not is_long or queue_s > _MOST_STANDING_S:
            self._mark, self._free_bps = None, rate_bps
            return
        self._free_bps = max(self._free_bps, rate_bps)
        marked_s, longest_s = self._mark or (sent_s, queue_s)
        patience_s = _STUCK_S + 2 * self._reaction_s
        if queue_s < longest_s - min(_DRAINING * patience_s, 0.3 * longest_s):
            marked_s, longest_s = sent_s, queue_s
        self._mark = (marked_s, max(longest_s, queue_s))
        if sent_s - marked_s > patience_s and rate_bps < self._free_bps / 2:
            self.cap_bps = self._free_bps * (1 if self.standing_s else 0.5)
            self._until_s, self._mark, self._free_bps = sent_s + _RETEST_S, None, 0.0
