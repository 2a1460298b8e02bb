"""The queue before a bottleneck, and the rules by which it drops: at its tail, or by CoDel.

CoDel is Nichols and Jacobson's "Controlling Queue Delay", with Linux's defaults.
"""

import math
from collections import deque
from dataclasses import dataclass

_MTU_BYTES = 1500
_REMEMBERED_INTERVALS = 16
"""CoDel takes up its old rate of drops if it has to begin again within so many intervals."""


@dataclass(frozen=True)
class Fifo:
    """`pfifo` or `bfifo`. The packet that is being sent has left the queue."""

    limit_packets: int | None = None
    limit_bytes: int | None = None
    latency_s: float | None = None
    """The longest that a packet may have to wait for its turn."""


@dataclass(frozen=True)
class Codel:
    limit_packets: int = 1000
    target_s: float = 0.005
    interval_s: float = 0.1


class Queue:
    """A packet is first admitted, which tells when its turn comes, and then served."""

    def __init__(self) -> None:
        self._held: deque[tuple[float, int]] = deque()
        """When each packet leaves the queue, and its size."""
        self._held_bytes = 0
        self._free_s = -math.inf
        self._codel = _CodelState()

    def packets_at(self, now_s: float) -> int:
        while self._held and self._held[0][0] <= now_s:
            self._held_bytes -= self._held.popleft()[1]
        return len(self._held)

    def admit(self, discipline: Fifo | Codel, size_bytes: int, now_s: float) -> float | None:
        """When the packet is at the head and the bottleneck is free, or None if it is dropped."""
        turn_s = max(now_s, self._free_s)
        if self.packets_at(now_s) >= (discipline.limit_packets or math.inf):
            return None
        if isinstance(discipline, Fifo):
            is_full = self._held_bytes + size_bytes > (discipline.limit_bytes or math.inf)
            return (
                None if is_full or turn_s - now_s > (discipline.latency_s or math.inf) else turn_s
            )
        # CoDel spares a queue of one MTU. It looks at what a packet leaves behind, which is not
        # known yet, and so what the packet found ahead of it stands in.
        is_long = turn_s - now_s >= discipline.target_s and self._held_bytes > _MTU_BYTES
        if self._codel.drops(discipline, is_long, turn_s):
            self.serve(size_bytes, turn_s, turn_s)
            return None
        return turn_s

    def serve(self, size_bytes: int, start_s: float, end_s: float) -> None:
        """The bottleneck sends the packet that was last admitted, between these times."""
        self._held.append((start_s, size_bytes))
        self._held_bytes += size_bytes
        self._free_s = end_s


class _CodelState:
    def __init__(self) -> None:
        self._too_long_s: float | None = None
        """When the queue will have been long for a whole interval."""
        self._is_dropping = False
        self._count = self._first_count = 0
        self._next_drop_s = -math.inf

    def drops(self, codel: Codel, is_long: bool, now_s: float) -> bool:
        """Judges each packet as it comes to the head of the queue."""
        if not is_long:
            self._too_long_s, self._is_dropping = None, False
            return False
        if self._too_long_s is None:
            self._too_long_s = now_s + codel.interval_s
        if now_s <= self._too_long_s or (self._is_dropping and now_s < self._next_drop_s):
            return False
        if self._is_dropping:
            self._count += 1
        else:
            is_recent = now_s - self._next_drop_s < _REMEMBERED_INTERVALS * codel.interval_s
            self._count = max(self._count - self._first_count, 1) if is_recent else 1
            self._is_dropping, self._first_count, self._next_drop_s = True, self._count, now_s
        self._next_drop_s += codel.interval_s / math.sqrt(self._count)
        return True
