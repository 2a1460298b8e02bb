"""Checks and parses any datagram, and hands it to the payload that it belongs to."""

import logging
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from mdstream.session.receiving.payload import IncomingPayload
from mdstream.wire.packets.framing import STRAY
from mdstream.wire.packets.packet import Rejection
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.rtcp.messages import Rtcp

_WORTH_A_WARNING = ("version", "limit", "memory", "unauthenticated", "keyed")

logger = logging.getLogger(__name__)


class Drops(Counter[str]):
    """The datagrams that arrived and were not used, by reason."""

    rejected = 0
    """How many were neither a packet that can be used nor RTCP for us."""
    _warned: frozenset[str] = frozenset()

    def reject(self, rejection: Rejection) -> None:
        if rejection.reason in _WORTH_A_WARNING and rejection.reason not in self._warned:
            self._warned |= {rejection.reason}
            logger.warning("Dropping packets: %s.", rejection.message)
        self[rejection.reason] += 1
        self.rejected += 1


class Intake:
    def __init__(
        self, reader: PacketReader, rtcp: Rtcp, drops: Drops, payloads: list[IncomingPayload]
    ) -> None:
        self._reader, self._rtcp, self._drops = reader, rtcp, drops
        self._owners = {kind: each for each in payloads for kind in each.arrival_types}

    def receive(self, datagram: bytes, now_s: float, soft: NDArray[np.float32] | None) -> bool:
        arrival = self._rtcp.parse(datagram) or self._reader.read(datagram, soft)
        if isinstance(arrival, Rejection):
            self._drops.reject(arrival)
        if owner := self._owners.get(type(arrival)):
            return owner.receive(arrival, now_s)
        self._drops.reject(STRAY)
        return False
