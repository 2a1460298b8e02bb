"""What a path has lately carried, over all the time and over the time in which it was busy."""

from collections import deque
from typing import NamedTuple

_LEAST_BYTES = 2400
_MOST_STEPS = 2048
_LEAST_S = 1e-4


class Step(NamedTuple):
    """From one reported arrival to the next."""

    sent_bytes: float
    arrived_bytes: float
    elapsed_s: float
    busy_s: float


class Throughput:
    """Sums over the latest `span_s`, or for as much longer as it takes to hold two full packets."""

    def __init__(self, span_s: float) -> None:
        self.carried_bps = self.capacity_bps = 0.0
        self._span_s = span_s
        self._steps: deque[Step] = deque()
        self._sent_bytes = self._arrived_bytes = self._elapsed_s = self._busy_s = 0.0

    @property
    def is_known(self) -> bool:
        return self._sent_bytes >= _LEAST_BYTES

    @property
    def sent_bps(self) -> float:
        return 8 * self._sent_bytes / max(self._elapsed_s, _LEAST_S)

    def add(self, step: Step, random_loss: float) -> None:
        """What was lost at random counts as carried. Any more was dropped by a full queue."""
        steps = self._steps
        steps.append(step)
        self._count(step, 1)
        while len(steps) > _MOST_STEPS or (
            self._elapsed_s - steps[0].elapsed_s >= self._span_s
            and self._arrived_bytes - steps[0].arrived_bytes >= _LEAST_BYTES
        ):
            self._count(steps.popleft(), -1)
        bits = 8 * min(self._sent_bytes, self._arrived_bytes / max(1 - random_loss, 0.1))
        self.carried_bps = bits / max(self._elapsed_s, _LEAST_S)
        self.capacity_bps = bits / max(self._busy_s, _LEAST_S)

    def _count(self, step: Step, sign: int) -> None:
        self._sent_bytes += sign * step.sent_bytes
        self._arrived_bytes += sign * step.arrived_bytes
        self._elapsed_s += sign * step.elapsed_s
        self._busy_s += sign * step.busy_s
