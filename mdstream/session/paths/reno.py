"""The rate that Reno would have, for a path whose queue a loss-based flow keeps full."""

import math

_SEGMENT_BITS = 8 * 1200
_CUT = 0.7
_GROWTH = 3 * (1 - _CUT) / (1 + _CUT)
"""In segments for each round trip. With `_CUT` it takes what Reno takes (RFC 9438, 4.3)."""
_MOST_UNUSED = 1.5


class RenoRate:
    def __init__(self, rate_bps: float) -> None:
        self.rate_bps, self._cut_s = rate_bps, -math.inf

    def grow(self, elapsed_s: float, round_trip_s: float, carried_bps: float) -> None:
        """Only a rate that is being used grows (RFC 7661)."""
        if self.rate_bps < _MOST_UNUSED * carried_bps:
            self.rate_bps += _GROWTH * _SEGMENT_BITS * min(elapsed_s, 1.0) / round_trip_s**2

    def cut(self, sent_s: float, in_effect_s: float) -> None:
        """A packet that left before the last cut took effect is part of the same overflow."""
        if sent_s > self._cut_s:
            self.rate_bps, self._cut_s = _CUT * self.rate_bps, in_effect_s
