"""A link's capacity: netem's rate and slots, or a Mahimahi trace of chances to deliver.

Sizes here are of whole IP packets, as both tools count them.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path
from random import Random

from mdstream.errors import UsageError
from mdstream.link.delay import Delay
from mdstream.text_file import read_text

IP_AND_UDP_HEADER_BYTES = 28
CHANCE_BYTES = 1500
MAX_TRACE_BYTES = 64 << 20


@dataclass(frozen=True)
class Rate:
    """`rate RATE [OVERHEAD [CELLSIZE [CELLOVERHEAD]]]`."""

    rate_bps: float
    overhead_bytes: int = 0
    cell_bytes: int = 0
    cell_overhead_bytes: int = 0

    def sending_time_s(self, size_bytes: int) -> float:
        return self.counted_bytes(size_bytes) * 8 / self.rate_bps

    def counted_bytes(self, size_bytes: int) -> int:
        size_bytes = max(0, size_bytes + self.overhead_bytes)
        if self.cell_bytes:
            cells = -(-size_bytes // self.cell_bytes)
            size_bytes = cells * max(0, self.cell_bytes + self.cell_overhead_bytes)
        return size_bytes


@dataclass(frozen=True)
class Slot:
    """`slot`: packets wait for the medium, and then leave together. A limit of 0 is none."""

    wait: Delay
    is_range: bool
    """Whether it was given as the least and the most, and not by a distribution."""
    most_packets: int = 0
    most_bytes: int = 0


class SlotPlayer:
    def __init__(self, slot: Slot, random: Random, start_s: float) -> None:
        self._slot, self._waits_s = slot, slot.wait.draws(random)
        self._departed_s = self._opens_s = start_s
        self._packets_left = self._bytes_left = math.inf
        self._open(start_s)

    def departure_s(self, queued_s: float, ready_s: float, size_bytes: int) -> float:
        # netem looks at a packet when it reaches the head of the queue, and again when it is ready.
        for looked_s in (max(queued_s, self._departed_s), ready_s):
            if self._opens_s < ready_s:
                self._open(looked_s + next(self._waits_s))
        self._departed_s = max(ready_s, self._opens_s, self._departed_s)
        self._packets_left, self._bytes_left = self._packets_left - 1, self._bytes_left - size_bytes
        if min(self._packets_left, self._bytes_left) <= 0:
            self._open(self._departed_s + next(self._waits_s))
        return self._departed_s

    def _open(self, time_s: float) -> None:
        self._opens_s = time_s
        self._packets_left = self._slot.most_packets or math.inf
        self._bytes_left = self._slot.most_bytes or math.inf


@dataclass(frozen=True)
class Trace:
    """The milliseconds at which 1,500 bytes may pass. It repeats from its last entry."""

    times_ms: tuple[int, ...]

    def __repr__(self) -> str:
        """Short, and yet not the same for two traces, since a sweep names its points by it."""
        return f"Trace({hash(self.times_ms)})"

    @property
    def mean_bps(self) -> float:
        return 8 * CHANCE_BYTES * len(self.times_ms) / (self.times_ms[-1] / 1000)


def read_trace(path: Path) -> Trace:
    times_ms: list[int] = []
    try:
        for number, line in enumerate(read_text(path, MAX_TRACE_BYTES).split("\n"), 1):
            if not (entry := line.strip()):
                continue
            if not (entry.isascii() and entry.isdigit() and len(entry) <= 12):
                raise UsageError(f"has {entry[:20]!r} on line {number}, not a whole millisecond")
            if times_ms and int(entry) < times_ms[-1]:
                raise UsageError(f"falls from {times_ms[-1]} to {entry} on line {number}")
            times_ms.append(int(entry))
        if not times_ms or times_ms[-1] == 0:
            raise UsageError("must last at least one millisecond")
    except UsageError as error:
        raise UsageError(f"the trace {path} {error}") from None
    return Trace(tuple(times_ms))


class TracePlayer:
    """Spends a trace's chances on packets, in order. A chance with no packet waiting is wasted."""

    def __init__(self, trace: Trace, start_s: float) -> None:
        self.trace = trace
        self.start_s = start_s
        self._spent_bytes = 0  # Of all the chances since the start, wasted ones included.

    def departure_s(self, ready_s: float, size_bytes: int) -> float:
        times_ms = self.trace.times_ms
        first_chance = self._chances_before(ready_s)
        self._spent_bytes = max(self._spent_bytes, first_chance * CHANCE_BYTES) + max(1, size_bytes)
        lap, index = divmod((self._spent_bytes - 1) // CHANCE_BYTES, len(times_ms))
        return max(ready_s, self.start_s + (lap * times_ms[-1] + times_ms[index]) / 1000)

    def chances_between(self, from_s: float, until_s: float) -> int:
        return self._chances_before(until_s) - self._chances_before(from_s)

    def _chances_before(self, time_s: float) -> int:
        times_ms = self.trace.times_ms
        elapsed_ms = max(math.ceil((time_s - self.start_s) * 1000 - 1e-6), 0)
        # A lap's last chance falls on the very millisecond that the next lap counts from.
        lap = max(0, elapsed_ms - 1) // times_ms[-1]
        return lap * len(times_ms) + bisect_left(times_ms, elapsed_ms - lap * times_ms[-1])
