"""Finds out whether a delay is a queue of ours, by halving the rate for a moment.

This is BBR's probe for the least round trip, made only as long as our own queue would need to
drain. A delay that stays is a longer route, jitter or another flow's queue, and is then left alone.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from mdstream.session.paths.bottleneck import Bottleneck
from mdstream.session.paths.delay import DelayEstimate

DIP_SHARE = 0.5
_MARGIN_S, _LONGEST_DIP_S = 0.03, 0.2
"""A dip drains so much more than the queue that we see. BBR's is as long as our longest."""
_EMPTY_S, _UNSEEN_S = 0.004, 4.0
"""A dip is due if for so long no packet has met a queue this short."""
_LONG_QUEUE_S, _STUCK_S = 0.022, 0.4
"""It is also due if a queue this long has outlasted a round trip by so much."""
_STILL_S, _RISING_S = 0.03, 0.05
"""A delay has stayed if it fell by less than the first, and rose by less than the second."""
_ALONE_SHARE = 0.7
"""A queue is ours alone if it fell by this share of what we held back."""
_LONGEST_DRAIN_S = 2.0
_NOISES = 6
"""Noise can move the quickest packet's delay by so many times its mean."""


class Finding(Enum):
    OUR_QUEUE = auto()
    STANDING_QUEUE = auto()
    UNCLEAR = auto()


@dataclass
class Dip:
    start_s: float
    end_s: float
    rate_bps: float
    capacity_bps: float = 0.0
    before_s: float = 0.0
    """These two are the capacity and the delay just before it."""
    least_s: float = math.inf


class DelayProbe:
    def __init__(self, delay: DelayEstimate, bottleneck: Bottleneck, reaction_s: float) -> None:
        self.dip: Dip | None = None
        """It lasts until the packets that it held back have been heard of."""
        self._delay, self._bottleneck, self._reaction_s = delay, bottleneck, reaction_s
        self._empty_s = self._short_s = math.inf
        self._highest_base_s = -math.inf

    def wanted_s(self, sent_s: float, round_trip_s: float, standing_s: float) -> float:
        """How long a dip the packet that left at `sent_s` calls for, if any."""
        delay, link, reaction_s = self._delay, self._bottleneck, self._reaction_s
        own_s = max(delay.queue_s - standing_s, 0.0)
        is_empty = own_s <= _EMPTY_S + 2 * link.noise_s or reaction_s > 0
        is_short = link.queue_s <= _LONG_QUEUE_S + reaction_s / 5
        self._empty_s = sent_s if is_empty else min(self._empty_s, sent_s)
        self._short_s = sent_s if is_short else min(self._short_s, sent_s)
        self._highest_base_s = max(self._highest_base_s, delay.base_s)
        if self._highest_base_s - delay.base_s > _STILL_S + _NOISES * link.noise_s:
            # The least delay held a queue, and what is left of that may be the whole round trip.
            self._highest_base_s = delay.base_s
            return min(round_trip_s - link.queue_s, _LONGEST_DRAIN_S) + reaction_s
        is_stuck = sent_s - self._short_s > round_trip_s + _STUCK_S + 8 * reaction_s
        if not (is_stuck or sent_s - self._empty_s > _UNSEEN_S):
            return 0.0
        return min((own_s + _MARGIN_S) / (1 - DIP_SHARE), _LONGEST_DIP_S) + reaction_s

    def rest(self) -> None:
        """Waits afresh for a cause to dip."""
        self._empty_s = self._short_s = math.inf

    def start(self, length_s: float, capacity_bps: float, now_s: float) -> None:
        rate_bps = DIP_SHARE * min(capacity_bps, 1.2 * self._bottleneck.long.carried_bps)
        self.dip = Dip(now_s, now_s + length_s, rate_bps, capacity_bps, self._level_s)

    def follow(self, dip: Dip, sent_s: float, capacity_bps: float) -> Finding | None:
        """Takes a packet that arrived. None until one has come that left after the dip."""
        if sent_s < dip.start_s:
            dip.before_s, dip.capacity_bps = self._level_s, capacity_bps
            return None
        dip.least_s = min(dip.least_s, self._level_s)
        if sent_s <= dip.end_s + 2 * self._reaction_s:
            return None
        self.dip, fall_s = None, dip.before_s - dip.least_s
        self.rest()
        if fall_s > _ALONE_SHARE * (1 - DIP_SHARE) * (dip.end_s - dip.start_s):
            return Finding.OUR_QUEUE
        is_still = fall_s < _STILL_S + _NOISES * self._bottleneck.noise_s
        is_still &= self._level_s < dip.before_s + _RISING_S
        return Finding.STANDING_QUEUE if is_still else Finding.UNCLEAR

    @property
    def _level_s(self) -> float:
        return self._delay.base_s + self._delay.least_s
