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

from mdstream.link.channel import Channel, Link
from mdstream.link.profile import Profile

_DELAY_GOFS = 3
_MOST_LOOKAHEAD = 10  # x264 veryfast's own.
_REORDERED_FRAMES = 2
_LEAST_GOF_FOR_B_FRAMES = 8
_NAK_BYTES = 24
_LEAST_NAK_INTERVAL_S = 0.02
_RESEND_SEED_STEP = 7_000_003
_PROBE_PACKETS = 3000
_PROBE_S = 30.0


@dataclass(frozen=True)
class Allowance:
    """How a rival spends the delay of a stream of ours, which is three GOFs unless it is given."""

    gof: int
    fps: float
    delay_s: float | None = None

    @property
    def lookahead(self) -> int:
        """Frames that x264 may hold back. With any, it has B-frames."""
        return min(self.gof * 5 // 8, _MOST_LOOKAHEAD) * (self.gof >= _LEAST_GOF_FOR_B_FRAMES)

    @property
    def block_frames(self) -> int:
        """What an erasure code may be spread over."""
        if self.delay_s is not None:
            return max(round(self.delay_s * self.fps * 2 / 3), 1)
        return (_DELAY_GOFS - 1) * self.gof

    @property
    def latency_s(self) -> float:
        """How long a packet may take, resends included."""
        if self.delay_s is not None:
            return max(self.delay_s - 1 / self.fps, self.delay_s / 2)
        held = self.lookahead + _REORDERED_FRAMES * bool(self.lookahead)
        return (_DELAY_GOFS * self.gof - held - 1) / self.fps


class Block(NamedTuple):
    """Some frames' packets, to be paced evenly over the frames' time."""

    sizes: Sequence[int]
    start_s: float
    duration_s: float
    budget_bytes: int

    def times_s(self, count: int) -> list[float]:
        return [self.start_s + self.duration_s * index / count for index in range(count)]


class Path:
    """A twin of our link. Resends have another, so a block's fate is known once it is sent."""

    def __init__(self, profile: Profile, seed: int) -> None:
        self._first, self._again = Link(profile, seed), Link(profile, seed + _RESEND_SEED_STEP)
        self._again_s = 0.0
        self.one_way_s = math.inf
        """As the last packets to arrive found it."""

    @property
    def profile(self) -> Profile:
        return self._first.profile

    def set_profile(self, profile: Profile, now_s: float) -> None:
        self._first.set_profile(profile, now_s)
        self._again.set_profile(profile, now_s)

    def total(self, counter: str) -> int:
        """One of `Counters`, for all that was sent forward."""
        return sum(getattr(link.forward.counters, counter) for link in (self._first, self._again))

    def send(self, sizes: Sequence[int], times_s: Sequence[float]) -> list[float]:
        """When each packet arrives. That is never for one that is lost or damaged, as in UDP."""
        return _cross(self._first.forward, sizes, times_s)

    def resend(self, size: int, asked_s: float) -> tuple[bool, float]:
        """Whether a request gets through, and how long after it the packet arrives."""
        now_s = self._again_s = max(self._again_s, asked_s)
        (heard_s,) = _cross(self._again.reverse, [_NAK_BYTES], [now_s])
        if heard_s == math.inf:
            return False, math.inf
        (arrived_s,) = _cross(self._again.forward, [size], [now_s])
        return True, heard_s + arrived_s - 2 * now_s


def _cross(channel: Channel, sizes: Sequence[int], times_s: Sequence[float]) -> list[float]:
    datagrams = [index.to_bytes(8).ljust(size, b"\0") for index, size in enumerate(sizes)]
    for datagram, time_s in zip(datagrams, times_s, strict=True):
        channel.send(datagram, time_s)
    arrivals_s = {each.data: each.time_s for each in reversed(channel.receive(math.inf))}
    return [arrivals_s.get(datagram, math.inf) for datagram in datagrams]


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

    def source_share(self, profile: Profile, allowance: Allowance) -> float:
        """How much of the rate is left for `cost_bytes`."""
        return 1.0

    def carry(self, block: Block, path: Path, allowance: Allowance) -> list[bool]:
        """Whether each packet arrived in time, or was repaired."""
        datagrams = self._datagrams(block.sizes, block.budget_bytes)
        arrivals_s = path.send([size for _, size in datagrams], block.times_s(len(datagrams)))
        deadline_s = block.start_s + block.duration_s + max(allowance.latency_s, 1.0)
        came = [each <= deadline_s for each in arrivals_s]
        groups = [group for group, _ in datagrams]
        spare = dict.fromkeys(groups, 0)
        for index, (group, is_here) in enumerate(zip(groups, came, strict=True)):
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

    def source_share(self, profile: Profile, allowance: Allowance) -> float:
        """Resends take the rest, on average. It is as if the user knew the link."""
        path = Path(profile, seed=0)
        self.carry(Block([100] * _PROBE_PACKETS, 0.0, _PROBE_S, 0), path, allowance)
        return _PROBE_PACKETS / path.total("sent")

    def carry(self, block: Block, path: Path, allowance: Allowance) -> list[bool]:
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
                was_heard, wait_s = path.resend(block.sizes[index], asked_s)
                arrivals_s[index] = asked_s + wait_s
                if wait_s == math.inf:
                    heapq.heappush(asks, (asked_s + interval_s + 2 * one_way_s * was_heard, index))
        latency_s = allowance.latency_s + one_way_s * (one_way_s < allowance.latency_s)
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


def has_way_back(profile: Profile) -> bool:
    """Whether anything that the receiver sends ever arrives."""
    times_s = Block((), 0.0, _PROBE_S, 0).times_s(300)
    return min(_cross(Link(profile, 0).reverse, [_NAK_BYTES] * len(times_s), times_s)) < math.inf
