"""Who has called one listening port, and so gets the stream.

A call earns only a cookie, for which nothing is stored. The stream goes to an address that has
sent a fresh cookie back, which shows that it gets what is sent there, and only while it goes on
doing so.
"""

import hmac
import logging
import secrets
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from mdstream.wire.rtcp.calls import COOKIE_BYTES, CallFormat, CallMessage, Kind

Route = TypeVar("Route")

MOST_CALLERS = 8
SILENCE_S = 10.0
_COOKIE_PERIOD_S = 5.0
"""A cookie is good for the period in which it was made, and for the next."""

logger = logging.getLogger(__name__)


class _Caller(NamedTuple, Generic[Route]):
    route: Route
    name: bytes
    heard_s: float


class Callers(Generic[Route]):
    def __init__(self, key: bytes | None, address_of: Callable[[Route], str]) -> None:
        self._format, self._address_of = CallFormat(key), address_of
        self._secret = secrets.token_bytes(32)
        self._callers: dict[str, _Caller[Route]] = {}

    def routes(self, now_s: float) -> list[Route]:
        """The routes to the callers who are being served."""
        for address, caller in list(self._callers.items()):
            if now_s - caller.heard_s > SILENCE_S:
                del self._callers[address]
                logger.info("%s has stopped calling.", address)
        return [each.route for each in self._callers.values()]

    def serves(self, route: Route) -> bool:
        return self._address_of(route) in self._callers

    def receive(self, datagram: bytes, route: Route, now_s: float) -> bytes | None:
        """Takes any datagram. If it is a call, gives the reply."""
        message = self._format.parse(datagram)
        if message is None or message.kind not in (Kind.CALL, Kind.HANG_UP):
            return None
        address, period = self._address_of(route), int(now_s // _COOKIE_PERIOD_S)
        cookies = [self._cookie(address, message.caller, period - age) for age in (0, 1)]
        is_proven = any(hmac.compare_digest(message.cookie, each) for each in cookies)
        if message.kind == Kind.HANG_UP:
            if is_proven and address in self._callers:
                del self._callers[address]
                logger.info("%s has hung up.", address)
            return None
        kind = self._admit(_Caller(route, message.caller, now_s)) if is_proven else Kind.CHALLENGE
        return self._format.pack(CallMessage(kind, message.caller, cookies[0]))

    def _admit(self, caller: _Caller[Route]) -> Kind:
        address = self._address_of(caller.route)
        if address not in self._callers:
            # A NAT may give a caller a new port, and the old one must not get the stream as well.
            self._callers = {k: v for k, v in self._callers.items() if v.name != caller.name}
            if len(self.routes(caller.heard_s)) >= MOST_CALLERS:
                return Kind.BUSY
            logger.info("Sending to %s, which has called.", address)
        self._callers[address] = caller
        return Kind.ACCEPTED

    def _cookie(self, address: str, name: bytes, period: int) -> bytes:
        return hmac.digest(self._secret, name + f"{period} {address}".encode(), "sha256")[
            :COOKIE_BYTES
        ]
