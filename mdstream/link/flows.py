"""Runs the other traffic on a link. A flow starts and stops with the phases that name it."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from random import Random
from typing import Literal, NamedTuple, Protocol, TypeAlias

from mdstream.link.impairments import Impairments
from mdstream.link.profile import Profile
from mdstream.link.tcp import PAYLOAD_BYTES, SEGMENT_BYTES, Reno
from mdstream.link.traffic import Traffic

Direction: TypeAlias = Literal["forward", "reverse"]

_UDP_BYTES = 1200
_LEAST_RETURN_S = 0.001
"""Even on a link with no delay, an acknowledgement takes some time."""
_BUSY_AT_FIRST = 5
"""One short flow in so many starts with a download, and the rest with a pause, as in RFC 8867."""
_ROUNDING_S = 1e-6


class Way(NamedTuple):
    """One direction of a link, as other traffic finds it."""

    carry: Callable[[int, float], float]
    """Takes an IP packet's size and the time, and gives its arrival, or infinity."""
    settings_at: Callable[[float], tuple[Impairments, float]]


class Flow(Protocol):
    def next_s(self) -> float: ...
    def step(self, now_s: float) -> None: ...


class Start(NamedTuple):
    """All that a new flow is made from."""

    traffic: Traffic
    out: Way
    back: Way
    time_s: float
    random: Random
    place: int
    """Among the flows that are just like it."""

    def send_segment(self, now_s: float) -> float:
        return_s = max(self.back.settings_at(now_s)[0].delay.mean_s, _LEAST_RETURN_S)
        return self.out.carry(SEGMENT_BYTES, now_s) + return_s


StartStream: TypeAlias = Callable[[Start], Flow]


class _ConstantRate:
    def __init__(self, start: Start) -> None:
        self._carry, self._random = start.out.carry, start.random
        self._slot_s, self._interval_s = start.time_s, 8 * _UDP_BYTES / start.traffic.rate_bps
        self._next_s = start.time_s

    def next_s(self) -> float:
        return self._next_s

    def step(self, now_s: float) -> None:
        self._carry(_UDP_BYTES, now_s)
        self._slot_s += self._interval_s
        # In perfect step, two flows would lock, and a full queue would drop only one's packets.
        self._next_s = self._slot_s + self._random.random() * self._interval_s


class _Downloads:
    """Small files by TCP, with a pause after each."""

    def __init__(self, start: Start) -> None:
        self._start = start
        self._download = self._after(start.time_s, pauses=start.place % _BUSY_AT_FIRST > 0)

    def next_s(self) -> float:
        return self._download.next_s()

    def step(self, now_s: float) -> None:
        self._download.step(now_s)
        if self._download.is_finished:
            self._download = self._after(now_s, pauses=True)

    def _after(self, now_s: float, pauses: bool) -> Reno:
        traffic, random = self._start.traffic, self._start.random
        segments = math.ceil(traffic.size_bytes * random.uniform(0.75, 1.25) / PAYLOAD_BYTES)
        pause_s = random.expovariate(1 / traffic.idle_s) * pauses
        return Reno(self._start.send_segment, now_s + pause_s, segments)


def _no_stream(_: Start) -> Flow:
    raise ValueError("this link was made with no way to start a stream")


class CrossTraffic:
    def __init__(
        self, ways: Mapping[Direction, Way], seed: int, start_stream: StartStream | None
    ) -> None:
        self.next_s = math.inf
        """When there is next something to do."""
        self._ways, self._random = ways, Random(f"{seed}/traffic")
        self._makers: dict[str, Callable[[Start], Flow]] = {
            "tcp": lambda start: Reno(start.send_segment, start.time_s),
            "short-tcp": _Downloads,
            "udp": _ConstantRate,
            "stream": start_stream or _no_stream,
        }
        self._flows: dict[tuple[Direction, Traffic, int], Flow] = {}
        self._phase_ends_s = math.inf

    def restart(self, profile: Profile, now_s: float, may_start_early: bool = False) -> None:
        self._flows.clear()
        self.next_s = self._phase_ends_s = math.inf
        if any(side.traffic for side in profile.sides):
            self._enter_phase(now_s, may_start_early)
            self.next_s = -math.inf

    def advance(self, now_s: float) -> None:
        while self.next_s <= now_s:
            flow = min(self._flows.values(), key=lambda each: each.next_s(), default=None)
            flow_s = flow.next_s() if flow else math.inf
            self.next_s = min(flow_s, self._phase_ends_s)
            if self.next_s > now_s:
                break
            if flow and flow_s < self._phase_ends_s:
                flow.step(flow_s)
            else:
                self._enter_phase(self._phase_ends_s + _ROUNDING_S, may_start_early=False)

    def _enter_phase(self, now_s: float, may_start_early: bool) -> None:
        """A flow that the phase before had too goes on as it was."""
        before, self._flows = self._flows, {}
        for direction, out in self._ways.items():
            (back,) = (way for way in self._ways.values() if way is not out)
            settings, self._phase_ends_s = out.settings_at(now_s)
            for traffic, count in Counter(settings.traffic).items():
                start_s = now_s - traffic.ahead_s * may_start_early
                for place in range(count):
                    key = (direction, traffic, place)
                    self._flows[key] = before.get(key) or self._makers[traffic.kind](
                        Start(traffic, out, back, start_s, Random(self._random.random()), place)
                    )
