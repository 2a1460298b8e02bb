"""Twins of our paths, for a rival's packets, and the ways in which it may use several."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import TypeAlias

from mdstream.lab.virtual.other_stream import OtherStream
from mdstream.link.channel import Channel, Link, path_links
from mdstream.link.profile import Profile

Spread: TypeAlias = tuple[tuple[int, ...], ...]
"""The paths that each packet goes on, for one round of packets."""

ONE_PATH: Spread = ((0,),)
PROBE_S = 30.0
_NAK_BYTES = 24
_RESEND_SEED_STEP = 7_000_003


def in_turns(paths: int) -> Spread:
    return tuple((path,) for path in range(paths))


def spreads(paths: int) -> list[Spread]:
    """Each path alone; all in turns; and every packet on all, as SRT's broadcast bonding has it."""
    alone: list[Spread] = [((path,),) for path in range(paths)]
    return alone if paths == 1 else [*alone, in_turns(paths), (tuple(range(paths)),)]


def without_traffic(profile: Profile) -> Profile:
    return profile.changed(lambda old: replace(old, traffic=()))


def used(profiles: Sequence[Profile], spread: Spread) -> list[Profile]:
    return [profiles[path] for turn in spread for path in turn]


def longest_transit_s(profiles: Sequence[Profile]) -> float:
    """Of the way forward, with its jitter and with no queue."""
    delays = (phase.forward.delay for each in profiles for phase in each.phases)
    return max(delay.mean_s + delay.jitter_s for delay in delays)


def narrowest_bps(profiles: Sequence[Profile]) -> float:
    """Of the way forward, outages aside. Of a trace it takes the mean."""
    sides = (phase.forward for each in profiles for phase in each.phases)
    return min((e.capacity_bps for e in sides if not e.is_down), default=math.inf)


def has_way_back(profiles: Sequence[Profile]) -> bool:
    """Whether anything that the receiver sends ever arrives."""
    times_s = [PROBE_S * index / 300 for index in range(300)]
    ways = (Link(without_traffic(each), 0).reverse for each in profiles)
    return any(min(_cross(way, [_NAK_BYTES] * len(times_s), times_s)) < math.inf for way in ways)


class Paths:
    """Resends have twins of their own, so a block's fate is known once it is sent."""

    def __init__(self, profiles: Sequence[Profile], seed: int, spread: Spread = ONE_PATH) -> None:
        self._first = path_links(profiles, seed, OtherStream)
        self._again = path_links(profiles, seed + _RESEND_SEED_STEP, OtherStream)
        for link in self._again:
            link.advance(0.0)  # Its phases keep time with those of its twin.
        self.spread = spread
        self._turns, self._resending_turns = cycle(spread), cycle(spread)
        self._again_s = 0.0
        self.one_way_s = math.inf
        """As the last packets to arrive found it."""

    @property
    def profiles(self) -> list[Profile]:
        return [link.profile for link in self._first]

    def set_profiles(self, profiles: Sequence[Profile], now_s: float) -> None:
        for links in (self._first, self._again):
            for link, profile in zip(links, profiles, strict=True):
                link.set_profile(profile, now_s)

    def total(self, counter: str) -> int:
        """One of `Counters`, for all that was sent forward."""
        return sum(getattr(link.forward.counters, counter) for link in self._first + self._again)

    def send(self, sizes: Sequence[int], times_s: Sequence[float]) -> list[float]:
        """When each packet arrives. That is never for one that is lost or damaged, as in UDP."""
        turns, arrivals_s = [next(self._turns) for _ in sizes], [math.inf] * len(sizes)
        for path, link in enumerate(self._first):
            own = [index for index, turn in enumerate(turns) if path in turn]
            came_s = _cross(link.forward, [sizes[n] for n in own], [times_s[n] for n in own])
            for index, time_s in zip(own, came_s, strict=True):
                arrivals_s[index] = min(arrivals_s[index], time_s)
        return arrivals_s

    def pass_time(self, until_s: float, forward_per_s: float, back_per_s: float) -> None:
        """Moves the resends' losses on, by the packets that would have gone between them."""
        for link in self._again if until_s > self._again_s else ():
            for way, per_s in ((link.forward, forward_per_s), (link.reverse, back_per_s)):
                way.skip_losses(int(until_s * per_s) - int(self._again_s * per_s), until_s)

    def resend(self, size: int, asked_s: float) -> tuple[bool, float]:
        """Whether a request gets through, and how long after it the packet arrives."""
        now_s = self._again_s = max(self._again_s, asked_s)
        heard_s = min(_cross(link.reverse, [_NAK_BYTES], [now_s])[0] for link in self._again)
        if heard_s == math.inf:
            return False, math.inf
        ways = (self._again[path].forward for path in next(self._resending_turns))
        return True, heard_s + min(_cross(way, [size], [now_s])[0] for way in ways) - 2 * now_s


def _cross(channel: Channel, sizes: Sequence[int], times_s: Sequence[float]) -> list[float]:
    datagrams = [index.to_bytes(8).ljust(size, b"\0") for index, size in enumerate(sizes)]
    for datagram, time_s in zip(datagrams, times_s, strict=True):
        channel.send(datagram, time_s)
    arrivals_s = {each.data: each.time_s for each in reversed(channel.receive(math.inf))}
    return [arrivals_s.get(datagram, math.inf) for datagram in datagrams]
