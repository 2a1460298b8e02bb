"""A receiving host on a virtual clock: its own clock, its decoder's time, and its ways back."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mdstream.codec.model.gof import MoreWanted
from mdstream.link.channel import Delivery
from mdstream.session.ends.receiver import POLL_S, ReceiverSession
from mdstream.session.receiving.decode_job import DecodeResult
from mdstream.session.receiving.playout import Event
from mdstream.session.receiving.return_routes import ReturnRoutes


class HostClock(NamedTuple):
    """How a host's clock stands to the loop's."""

    ahead_s: float = 0.0
    speed: float = 1.0

    def own_s(self, loop_s: float) -> float:
        return loop_s * self.speed + self.ahead_s

    def loop_s(self, own_s: float) -> float:
        return (own_s - self.ahead_s) / self.speed


class VirtualReceiver:
    def __init__(
        self,
        session: ReceiverSession,
        on_event: Callable[[Event, float], None] = lambda *_: None,
        decode_s: float = 0.0,
        clock: HostClock = HostClock(),  # noqa: B008
    ) -> None:
        """`on_event` gets what is played, with the loop's time. A frame takes `decode_s`."""
        self.session = session
        self.wake_s = math.inf
        self._on_event, self._decode_s, self._clock = on_event, decode_s, clock
        self._return_paths = ReturnRoutes[int]()
        self._decoded: tuple[float, DecodeResult | MoreWanted] | None = None
        """When the decoder will have finished its job, by this host's clock, and the result."""

    def finish(self, now_s: float) -> None:
        """Expects no more datagrams."""
        self.session.finish(self._clock.own_s(now_s))
        self.wake_s = now_s

    def step(
        self, now_s: float, arrivals: Sequence[tuple[int, Delivery]] = ()
    ) -> list[tuple[int, bytes]]:
        """Takes datagrams with their paths, and gives the feedback to send on each."""
        session, own_s = self.session, self._clock.own_s(now_s)
        for path, (data, soft, time_s) in arrivals:
            if session.receive(data, self._clock.own_s(time_s), soft):
                self._return_paths.heard(path, len(data), time_s)
        is_busy = True
        while is_busy:
            is_busy = self._decode(own_s)
            for event in session.play(own_s):
                self._on_event(event, now_s)
                is_busy = True  # Playing makes room for the next job.
        feedback = [
            (path, data)
            for data in session.feedback(own_s)
            for path in self._return_paths.take(len(data))
        ]
        wake_s = min(
            session.next_wake_s(),
            own_s + POLL_S if session.stream else math.inf,
            self._decoded[0] if self._decoded else math.inf,
        )
        self.wake_s = self._clock.loop_s(wake_s)
        return feedback

    def _decode(self, own_s: float) -> bool:
        """True if a job was finished."""
        if not self._decoded and (job := self.session.next_job(own_s)):
            # A decoder that is behind takes a share of the data, and so of the time.
            frames = job.gof.frame_count * job.share if job.gof.assembly else 0
            self._decoded = (own_s + self._decode_s * frames, job.run())
        if not self._decoded or self._decoded[0] > own_s:
            return False
        self.session.decoded(self._decoded[1], own_s)
        self._decoded = None
        return True
