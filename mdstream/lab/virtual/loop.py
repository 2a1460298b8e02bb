"""The one loop that drives a sender, its paths and its receivers, from each event to the next."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from mdstream.lab.virtual.receiver import VirtualReceiver
from mdstream.lab.virtual.sender import VirtualSender
from mdstream.link.channel import Delivery

RESOLUTION_S = 0.001
"""Events that are closer than this are handled together, as asyncio's timers handle them live."""


class OneWay(Protocol):
    def send(self, data: bytes, now_s: float) -> None: ...
    def next_delivery_s(self) -> float | None: ...
    def receive(self, now_s: float) -> list[Delivery]: ...


class Path(Protocol):
    @property
    def forward(self) -> OneWay: ...
    @property
    def reverse(self) -> OneWay: ...


class Device(Protocol):
    """Whatever else has times of its own, such as a microphone. It runs before the sender."""

    def next_s(self) -> float: ...
    def step(self, now_s: float) -> None: ...


class VirtualLoop:
    """Every receiver gets all that crosses the paths. The ends may be replaced between runs."""

    def __init__(
        self,
        sender: VirtualSender,
        paths: Sequence[Path],
        receivers: Iterable[VirtualReceiver],
        devices: Iterable[Device] = (),
        start_s: float = 0.0,
    ) -> None:
        self.sender, self.receivers, self.devices = sender, list(receivers), list(devices)
        self.now_s = start_s
        self._paths = paths
        self._ways = [way for path in paths for way in (path.forward, path.reverse)]
        self._earliest_s = start_s

    def run_until(self, end_s: float, is_done: Callable[[], bool] = lambda: False) -> None:
        """Handles what comes before `end_s`, which may be infinite, or stops once `is_done`."""
        while not is_done():
            if (next_s := self.next_s()) >= end_s:
                self.now_s = max(self.now_s, end_s)
                return
            self.step(next_s)

    def next_s(self) -> float:
        next_s = self.sender.wake_s
        for receiver in self.receivers:
            next_s = min(next_s, receiver.wake_s)
        for device in self.devices:
            next_s = min(next_s, device.next_s())
        for way in self._ways:
            if (delivery_s := way.next_delivery_s()) is not None:
                next_s = min(next_s, delivery_s)
        return max(next_s, self._earliest_s, self.now_s)

    def step(self, now_s: float) -> None:
        """As live, an end runs only when something has reached it or its own time has come."""
        self.now_s, self._earliest_s, paths = now_s, now_s + RESOLUTION_S, self._paths
        for device in self.devices:
            if device.next_s() <= now_s:
                device.step(now_s)
        feedback = [each for path in paths for each in path.reverse.receive(now_s)]
        if feedback or self.sender.wake_s <= now_s:
            for path, data in self.sender.step(now_s, feedback):
                paths[path].forward.send(data, now_s)
        arrivals = [
            (path, each)
            for path in range(len(paths))
            for each in paths[path].forward.receive(now_s)
        ]
        arrivals.sort(key=lambda each: each[1].time_s)
        for receiver in self.receivers:
            if arrivals or receiver.wake_s <= now_s:
                for path, data in receiver.step(now_s, arrivals):
                    paths[path].reverse.send(data, now_s)
