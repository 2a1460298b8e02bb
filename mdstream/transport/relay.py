"""Carries any UDP traffic through an emulated link, in both directions."""

import asyncio
import math
from collections.abc import Callable

from mdstream.errors import UsageError
from mdstream.link.channel import Link
from mdstream.link.profile import Profile
from mdstream.transport.address import Address, SocketAddress
from mdstream.transport.endpoint import Endpoint
from mdstream.transport.sockets import Route, open_listener, open_sender

_RATE_BPS = 100e6
_LISTENING, _FORWARDING = 0, 1
_TRAFFIC_EVERY_S = 0.02
"""Other traffic runs on while ours is silent, so that it never has much to catch up."""


class Relay(Endpoint):
    """What comes back from the target goes to whoever last sent to the relay."""

    def __init__(
        self, listen: Address, target: Address, link: Link, interface: str | None = None
    ) -> None:
        super().__init__()
        self.link = link
        self.on_delivery: Callable[[bytes, SocketAddress, SocketAddress], None] | None = None
        """Gets each datagram as it leaves, with the addresses of its two ends."""
        with self._opening():
            self._sockets.append(open_listener(listen, interface, _RATE_BPS))
            forwarding, self._target = open_sender(target, interface, rate_bps=_RATE_BPS)
            self._sockets.append(forwarding)
            host, port = self._sockets[_LISTENING].getsockname()[:2]
            is_local = host in ("::", "0.0.0.0") and self._target[0] in ("127.0.0.1", "::1")
            if port == self._target[1] and (is_local or host == self._target[0]):
                raise UsageError(f"the target {target} is the link's own address")
        self.address = Address(listen.host, port)
        self._client: Route | None = None

    async def run(self, stop: asyncio.Event) -> None:
        with self._serving() as done:
            waiting = asyncio.create_task(stop.wait())
            waiting.add_done_callback(lambda _: self._finish())
            try:
                await done
            finally:
                waiting.cancel()

    def set_profile(self, profile: Profile) -> None:
        self.link.set_profile(profile, asyncio.get_running_loop().time())

    def _handle(self, index: int, datagram: bytes, route: Route, now_s: float) -> bool:
        if index == _LISTENING:
            self._client = route
            self.link.forward.send(datagram, now_s)
        else:
            self.link.reverse.send(datagram, now_s)
        return True

    def _step(self, now_s: float) -> float:
        wake_s = math.inf
        if self._client is None:
            return wake_s
        if self.link.has_traffic:
            self.link.advance(now_s)
            wake_s = now_s + _TRAFFIC_EVERY_S
        for channel, index, source, target in (
            (self.link.forward, _FORWARDING, self._client, Route(self._target)),
            (self.link.reverse, _LISTENING, Route(self._target), self._client),
        ):
            for delivery in channel.receive(now_s):
                self._send(index, delivery.data, target)
                if self.on_delivery:
                    self.on_delivery(delivery.data, source.remote, target.remote)
            wake_s = min(wake_s, channel.next_delivery_s() or math.inf)
        return wake_s
