"""How x264's packets cross a lossy link: under an erasure code, or resent as SRT would.

Where there is doubt the rival is favoured. Its erasure code is ideal, its parameter sets travel
free, it pays nothing for MPEG-TS, and a key frame is never late for being large.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from mdstream.lab.rivals.paths import PROBE_S, Paths, Spread, without_traffic
from mdstream.link.profile import Profile

DELAY_GOFS = 3
_MOST_LOOKAHEAD = 10  # x264 veryfast's own.
_REORDERED_FRAMES = 2
_LEAST_GOF_FOR_B_FRAMES = 8
_LEAST_NAK_INTERVAL_S = 0.02
_ACKS_PER_S = 100
"""SRT acknowledges every 10 ms."""
_PROBE_PACKETS = 3000
_PROBED_BLOCKS, _MOST_BROKEN_BLOCKS, _MOST_PROBED_PACKETS = 50, 5, 100


@dataclass(frozen=True)
class Allowance:
    """How a rival spends the delay of a stream of ours, which is three GOFs unless it is given."""

    gof: int
    fps: float
    delay_s: float | None = None
    """From capture to screen. The rival's coding and pacing take none of it."""
    transit_s: float = 0.0
    """What the path takes of that."""

    @property
    def lookahead(self) -> int:
        """Frames that x264 may hold back. With any, it has B-frames."""
        return min(self.gof * 5 // 8, _MOST_LOOKAHEAD) * (self.gof >= _LEAST_GOF_FOR_B_FRAMES)

    @property
    def block_frames(self) -> int:
        """What an erasure code may be spread over."""
        if self.delay_s is not None:
            return max(int((self.delay_s - self.transit_s) * self.fps), 1)
        return (DELAY_GOFS - 1) * self.gof

    @property
    def latency_s(self) -> float:
        """How long a packet may take, resends included."""
        if self.delay_s is not None:
            return self.delay_s
        held = self.lookahead + _REORDERED_FRAMES * bool(self.lookahead)
        return (DELAY_GOFS * self.gof - held - 1) / self.fps


class Block(NamedTuple):
    """Some frames' packets, to be paced evenly over the frames' time."""

    sizes: Sequence[int]
    start_s: float
    duration_s: float
    budget_bytes: int

    def times_s(self, count: int) -> list[float]:
        return [self.start_s + self.duration_s * index / count for index in range(count)]


@dataclass(frozen=True)
class Fec:
    """Parity's share of the packets: over a whole block, or over interleaved groups of sources."""

    parity: Fraction
    group: int | None = None

    def cost_bytes(self, sizes: Sequence[int]) -> float:
        """On the wire, before any resend."""
        if self.group:
            return sum(size for _, size in self._datagrams(sizes, 0))
        return sum(sizes) / float(1 - self.parity)

    def source_share(
        self, profiles: Sequence[Profile], spread: Spread, allowance: Allowance
    ) -> float:
        """How much of the rate is left for `cost_bytes`."""
        return 1 / len(spread[0])

    def carry(self, block: Block, path: Paths, allowance: Allowance) -> list[bool]:
        """Whether each packet arrived in time, or was repaired."""
        datagrams = self._datagrams(block.sizes, block.budget_bytes)
        sent_s = block.times_s(len(datagrams))
        arrivals_s = path.send([size for _, size in datagrams], sent_s)
        if allowance.delay_s is None:
            deadline_s = block.start_s + block.duration_s + max(allowance.latency_s, 1.0)
            came = helped = [each <= deadline_s for each in arrivals_s]
        else:  # A block's first frame has to wait for the parity that follows its last.
            transits_s = [b - a for a, b in zip(sent_s, arrivals_s, strict=True)]
            waiting_s = (allowance.block_frames - 1) / allowance.fps
            came = [each <= allowance.delay_s for each in transits_s]
            helped = [each + waiting_s <= allowance.delay_s for each in transits_s]
        groups = [group for group, _ in datagrams]
        spare = dict.fromkeys(groups, 0)
        for index, (group, is_here) in enumerate(zip(groups, helped, strict=True)):
            spare[group] += is_here - (index < len(block.sizes))
        return [came[index] or spare[groups[index]] >= 0 for index in range(len(block.sizes))]

    def _datagrams(self, sizes: Sequence[int], budget_bytes: int) -> list[tuple[int, int]]:
        """The group and size of each source packet, and then of each parity packet."""
        groups = -(-len(sizes) // (self.group or len(sizes)))
        parities = []
        for group in range(groups):
            own = sizes[group::groups]
            count = math.ceil(len(own) * self.parity / (1 - self.parity))
            if not self.group:  # Parity over the block takes what the source left.
                count = min(count + bool(self.parity), max(0, budget_bytes - sum(own)) // max(own))
            parities += [(turn, group, max(own)) for turn in range(count)]
        sources = [(index % groups, size) for index, size in enumerate(sizes)]
        return sources + [(group, size) for _, group, size in sorted(parities)]


@dataclass(frozen=True)
class Srt:
    """A model of SRT: the receiver asks for a missing packet until it comes or is too late."""

    def cost_bytes(self, sizes: Sequence[int]) -> float:
        return sum(sizes)

    def source_share(
        self, profiles: Sequence[Profile], spread: Spread, allowance: Allowance
    ) -> float:
        """Resends take the rest, on average. It is as if the user knew the link."""
        path = Paths([without_traffic(each) for each in profiles], 0, spread)
        self.carry(Block([100] * _PROBE_PACKETS, 0.0, PROBE_S, 0), path, allowance)
        return _PROBE_PACKETS / path.total("sent")

    def carry(self, block: Block, path: Paths, allowance: Allowance) -> list[bool]:
        sent_s = block.times_s(len(block.sizes))
        arrivals_s = path.send(block.sizes, sent_s)
        one_way_s = min((b - a for a, b in zip(sent_s, arrivals_s, strict=True)), default=0.0)
        if one_way_s == math.inf:  # One burst may take all of a short block.
            one_way_s = path.one_way_s
        path.one_way_s = one_way_s
        # A gap shows when a later packet arrives, or at the latest when the next block starts.
        asks, noticed_s = [], block.start_s + block.duration_s + one_way_s
        for index in reversed(range(len(sent_s))):
            noticed_s = min(noticed_s, arrivals_s[index])
            asks += [(noticed_s, index)] * (arrivals_s[index] == math.inf)
        heapq.heapify(asks)
        interval_s = max(one_way_s, _LEAST_NAK_INTERVAL_S)  # Half a round trip.
        while asks:
            asked_s, index = heapq.heappop(asks)
            if asked_s + one_way_s <= sent_s[index] + allowance.latency_s:
                if allowance.delay_s:  # There are few tries, so one burst must not take them all.
                    path.pass_time(asked_s, len(sent_s) / block.duration_s, _ACKS_PER_S)
                was_heard, wait_s = path.resend(block.sizes[index], asked_s)
                arrivals_s[index] = asked_s + wait_s
                if wait_s == math.inf:
                    heapq.heappush(asks, (asked_s + interval_s + 2 * one_way_s * was_heard, index))
        latency_s = allowance.latency_s
        if allowance.delay_s is None and one_way_s < latency_s:
            latency_s += one_way_s  # Our GOFs, too, take their time on top of the path's.
        return [b - a <= latency_s for a, b in zip(sent_s, arrivals_s, strict=True)]


RIVALS: dict[str, Fec | Srt] = {
    "x264": Fec(Fraction(0)),
    "x264-8of12": Fec(Fraction(1, 3), group=8),
    "x264-20%": Fec(Fraction(1, 5)),
    "x264-33%": Fec(Fraction(1, 3)),
    "x264-50%": Fec(Fraction(1, 2)),
    "x264-67%": Fec(Fraction(2, 3)),
    "x264-80%": Fec(Fraction(4, 5)),
    "x264-srt": Srt(),
}


def fitting_fec(
    profiles: Sequence[Profile], spread: Spread, allowance: Allowance, packets_per_s: float
) -> Fec:
    """The least parity that leaves few blocks broken on these paths, or else the most."""
    codes = [each for each in RIVALS.values() if isinstance(each, Fec) and not each.group]
    block_s = allowance.block_frames / allowance.fps
    packets = min(max(round(packets_per_s * block_s), 1), _MOST_PROBED_PACKETS)
    for code in codes:
        path = Paths([without_traffic(each) for each in profiles], 0, spread)
        sizes = [100] * max(int(packets * (1 - code.parity)), 1)
        blocks = (Block(sizes, n * block_s, block_s, 100 * packets) for n in range(_PROBED_BLOCKS))
        if (
            sum(not all(code.carry(each, path, allowance)) for each in blocks)
            <= _MOST_BROKEN_BLOCKS
        ):
            break
    return code
