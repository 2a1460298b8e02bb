"""Where feedback goes: back to each address that the stream has lately come from.

A source address can be forged. So, as QUIC does before it has validated one (RFC 9000, section
8.1), we send an address at most three times the bytes that have come from it.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from mdstream.wire.limits import MAX_PATHS

Route = TypeVar("Route", bound=Hashable)

MOST_AMPLIFICATION = 3
_KEPT_S = 2.0
"""A route is given up once the stream has come by others alone for this long."""


@dataclass(slots=True)
class _Source:
    heard_s: float = 0.0
    credit_bytes: int = 0


class ReturnRoutes(Generic[Route]):
    def __init__(self) -> None:
        self._sources: dict[Route, _Source] = {}  # The one that was heard longest ago is first.

    def heard(self, route: Route, size_bytes: int, now_s: float) -> None:
        """Notes a packet of the stream."""
        source = self._sources[route] = (
            self._sources.pop(route) if route in self._sources else _Source()
        )
        source.heard_s = now_s
        source.credit_bytes += MOST_AMPLIFICATION * size_bytes
        oldest = next(iter(self._sources))
        if len(self._sources) > MAX_PATHS or now_s - self._sources[oldest].heard_s > _KEPT_S:
            del self._sources[oldest]

    def take(self, size_bytes: int) -> list[Route]:
        """The routes that a datagram of this size may go by. It is counted against each."""
        routes = []
        for route, source in self._sources.items():
            if source.credit_bytes >= size_bytes:
                source.credit_bytes -= size_bytes
                routes.append(route)
        return routes
