"""Tells a policer, or a buffer too shallow to show as delay, from a link that loses at random.

As in BBR, the sign of one is heavy loss with an even rate of arrival. Random loss looks the same,
so the rate is then held just under what arrived. If the loss goes on, it was random.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import fmean

from mdstream.session.paths.controller import Delivery

_INTERVAL_S, _INTERVAL_PACKETS, _INTERVALS = 0.15, 10, 4
_HEAVY_LOSS, _EVEN = 0.2, 0.5
"""The first is BBR's. The rates of the intervals differ by less than the second."""
_TRIAL_SHARE = 0.9
_REFUTING_PACKETS, _REFUTING_SHARE = 2.5, 0.2
"""A trial fails once it has lost so many packets more than this share of the loss before it."""
_RETURN_S = 10.0
"""The cap grows as the cube of the time, as CUBIC's window does, and has doubled after this."""
_MEMORY_S = 60.0
"""Loss that was found to be random is forgotten over so long."""


@dataclass
class _Interval:
    start_s: float = math.inf
    packets: int = 0
    lost: float = 0.0
    arrived_bytes: float = 0.0


@dataclass
class _Trial:
    start_s: float
    passed_bps: float
    loss: float
    excess_packets: float = 0.0


class PolicerDetector:
    def __init__(self) -> None:
        self.cap_bps = math.inf
        self._interval, self._random_loss = _Interval(), 0.0
        self._losses_and_rates: deque[tuple[float, float]] = deque(maxlen=_INTERVALS)
        self._trial: _Trial | None = None

    def update(self, delivery: Delivery, now_s: float) -> None:
        lost = delivery.packets * (1 - delivery.arrived_share)
        if trial := self._trial:
            if delivery.first_sent_s < trial.start_s:
                return
            self._follow(trial, delivery.packets, lost, now_s)
        interval = self._interval
        interval.start_s = min(interval.start_s, delivery.first_sent_s)
        interval.packets += delivery.packets
        interval.lost += lost
        interval.arrived_bytes += delivery.size_bytes * delivery.arrived_share
        span_s = delivery.sent_s - interval.start_s
        if span_s >= _INTERVAL_S and interval.packets >= _INTERVAL_PACKETS:
            passed_bps = 8 * interval.arrived_bytes / span_s
            self._losses_and_rates.append((interval.lost / interval.packets, passed_bps))
            self._random_loss *= math.exp(-span_s / _MEMORY_S)
            self._interval = _Interval(delivery.sent_s)
            self._look_for_a_policer(now_s)

    def _follow(self, trial: _Trial, packets: int, lost: float, now_s: float) -> None:
        age = (now_s - trial.start_s) / _RETURN_S
        self.cap_bps = trial.passed_bps * (_TRIAL_SHARE + age**3)
        if self.cap_bps < trial.passed_bps:
            allowed = _REFUTING_SHARE * trial.loss * packets
            trial.excess_packets = max(trial.excess_packets + lost - allowed, 0.0)
        if trial.excess_packets > _REFUTING_PACKETS:
            self._random_loss, self._trial, self.cap_bps = trial.loss, None, math.inf
        elif age > 3:
            self._trial, self.cap_bps = None, math.inf

    def _look_for_a_policer(self, now_s: float) -> None:
        losses, rates_bps = zip(*self._losses_and_rates, strict=True)
        loss, passed_bps = fmean(losses), fmean(rates_bps)
        # A policer that is known needs half the evidence, and loss that was random needs double.
        heavy = _HEAVY_LOSS / 2 if self._trial else _HEAVY_LOSS
        is_heavy = 1 - loss < (1 - heavy) * (1 - self._random_loss) ** 2
        is_even = min(losses) > 0 and max(rates_bps) - min(rates_bps) < _EVEN * passed_bps
        if len(losses) == _INTERVALS and is_heavy and is_even:
            self._trial, self.cap_bps = _Trial(now_s, passed_bps, loss), _TRIAL_SHARE * passed_bps
            self._losses_and_rates.clear()
            self._interval = _Interval()
