"""Works back from `--latency`: when a frame must close, to be on the screen in time."""

import logging
import math
from collections import deque
from statistics import median

from mdstream.options import DEFAULT_LATENCY_S, MAX_LATENCY_S, default_latency_s

_UNMEASURED_CROSSING_S = 0.025
_LEAST_DECODE_S = 0.002
_LEAST_SENDING_S = 0.02
_BURST_S = 0.008
_LASTING_S = 0.3
_FALL_PER_S = 0.5
_CATCH_UP_PER_S = 0.3
_WORTH_SAYING_S = 0.01
_SURE_AFTER_FRAMES = 15

logger = logging.getLogger(__name__)


class LatencyBudget:
    def __init__(self, latency_s: float | None, frame_s: float) -> None:
        self._is_default, latency_s = latency_s is None, latency_s or DEFAULT_LATENCY_S
        self.delay_s = self.target_s = self._said_s = latency_s
        """`delay_s` is the target, or the least latency that the path allows."""
        self.backlog_s = 0.0
        """Further delay, which frames work off by taking less than their time."""
        self.crossing_s = min(_UNMEASURED_CROSSING_S, latency_s / 4)
        self.encode_s = 0.0
        self.decode_s: float | None = None
        """The time to decode a frame, as the receiver reports it."""
        self.is_early = False
        """Whether the receiver shows each frame as soon as it is whole."""
        self.frame_s = frame_s
        self._encodes_s: deque[float] = deque(maxlen=15)
        self._fixed_s: deque[float] = deque(maxlen=max(round(_LASTING_S / frame_s), 1))
        self._captured_s = -math.inf
        self._frames_over = 0

    @property
    def pace(self) -> float:
        """The share of its time that a frame may take."""
        return 1 - _CATCH_UP_PER_S * (self.backlog_s > 0)

    @property
    def allowance_s(self) -> float:
        """The time from closing to the screen. Concealing a frame takes longer than decoding."""
        decode_s = self.encode_s / 3 if self.decode_s is None else self.decode_s
        return min(_LEAST_DECODE_S + 1.5 * decode_s, 1.0)

    @property
    def closing_s(self) -> float:
        """The time from a frame's capture until it closes."""
        return self.delay_s + self.backlog_s - self.crossing_s - self.allowance_s

    @property
    def most_grace_s(self) -> float:
        """The receiver can decode the frames of so long a time again, within the time of one."""
        return self.frame_s**2 / max(self.decode_s or 0.0, _LEAST_DECODE_S / 2)

    def encoded(self, encode_s: float) -> None:
        self._encodes_s.append(encode_s)
        self.encode_s = median(self._encodes_s)

    def smoothed(self, captured_s: float) -> float:
        """A time of capture without the source's jitter, so that frames are shown evenly."""
        even_s = self._captured_s + 1.005 * self.frame_s
        if self._captured_s > -math.inf:
            captured_s = min(max(even_s, captured_s - self.target_s / 12), captured_s)
        self._captured_s = captured_s
        return self._captured_s

    def advance(self, lateness_s: float, may_burst: bool) -> None:
        """Call it for each frame, with what the path adds to its least time of crossing."""
        if self._is_default:
            self.target_s = min(default_latency_s(self.crossing_s), MAX_LATENCY_S)
        self._fixed_s.append(self.encode_s + self.crossing_s + lateness_s + self.allowance_s)
        fixed_s, sending_s = min(self._fixed_s), min(max(self.frame_s, _LEAST_SENDING_S), 0.2)
        sending_s = _BURST_S if may_burst else sending_s
        # Half a frame's time to send in is the least that works, at about half the rate.
        is_met = fixed_s + sending_s / 2 <= self.target_s
        wanted_s = self.target_s if is_met else min(fixed_s + 1.2 * sending_s, MAX_LATENCY_S)
        self.delay_s = max(wanted_s, self.delay_s - _FALL_PER_S * self.frame_s)
        self.backlog_s = max(self.backlog_s - _CATCH_UP_PER_S * self.frame_s, 0.0)
        has_said = self._said_s > self.target_s
        is_over = wanted_s > max(self._said_s + _WORTH_SAYING_S, 1.25 * self._said_s * has_said)
        is_over &= not is_met
        self._frames_over = self._frames_over + 1 if is_over else 0
        if self._frames_over == _SURE_AFTER_FRAMES:
            self._said_s = wanted_s
            logger.warning(
                "This path cannot meet a --latency of %.0f ms; running at %.0f ms.",
                *(1000 * self.target_s, 1000 * wanted_s),
            )
