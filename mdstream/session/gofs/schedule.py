"""Spreads each GOF's datagrams evenly over its time, one GOF after another.

A schedule that runs at the stream's own rate can never make up for a GOF that was coded late. So it
says how much shorter the next GOFs should be cut, until each waits no longer than `CUSHION`.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")

CUSHION = 0.15
"""The share of a GOF's time that it waits, so that a slightly slower one leaves no gap."""
_LONG_GOF_S = 1.1
MAX_BURST_S = 0.05
_WINDOW_S = 2.0
_TOLERANCE_S = 0.01
_LEAST_SHARE = 0.5


class EvenSchedule(Generic[Item]):
    def __init__(self, gof_s: float) -> None:
        self._gof_s = gof_s
        self._queue: deque[tuple[float, Item]] = deque()
        # Times in the queue are early by `_slip_s`, which grows when the caller wakes too late.
        self._slip_s = 0.0
        self._free_s = -math.inf
        self._excesses_s: deque[float] = deque(maxlen=max(3, round(_WINDOW_S / gof_s)))

    @property
    def share(self) -> float:
        """How much of its time, and of its bytes, the next GOF should take."""
        excesses = self._excesses_s
        if not excesses:
            return 1.0
        standing_s = min(excesses) if len(excesses) == excesses.maxlen else 0.0
        excess_s = max(standing_s, excesses[-1] - self._gof_s)
        if excess_s < _TOLERANCE_S:
            return 1.0
        # In steps, so that the packetizer meets the same few budgets again.
        return max(_LEAST_SHARE, 1 - math.ceil(20 * excess_s / max(1.0, 2 * self._gof_s)) / 20)

    def add(self, items: Sequence[tuple[int, Item]], duration_s: float, now_s: float) -> None:
        """Queues items, each with its size in bytes, to take `duration_s` in all."""
        cushion_s = CUSHION * min(self._gof_s, _LONG_GOF_S)
        free_s = self._free_s + self._slip_s
        start_s = now_s + cushion_s if free_s == -math.inf else max(now_s, free_s)
        saved_s = max(0.0, self._gof_s - duration_s)
        for index in range(len(self._excesses_s) if saved_s > 1e-9 else 0):
            self._excesses_s[index] -= saved_s
        self._excesses_s.append(start_s - now_s - cushion_s - saved_s)

        total_bytes, before_bytes = sum(size for size, _ in items), 0
        start_s -= self._slip_s
        for size, item in items:
            self._queue.append((start_s + duration_s * before_bytes / total_bytes, item))
            before_bytes += size
        self._free_s = start_s + duration_s

    def peek(self) -> tuple[float, Item] | None:
        """The next item, and when it is due."""
        return (self._queue[0][0] + self._slip_s, self._queue[0][1]) if self._queue else None

    def pop(self, now_s: float) -> Item:
        """If the caller is very late, the rest move later and do not leave in a burst."""
        due_s, item = self._queue.popleft()
        self._slip_s = max(self._slip_s, now_s - MAX_BURST_S - due_s)
        return item
