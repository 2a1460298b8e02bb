"""What was sent on a path, and when."""

import math
from typing import NamedTuple

from mdstream.wire.rtcp.messages import PacketName

_REMEMBERED_PACKETS = 8192


class SentPacket(NamedTuple):
    path: int
    number: int
    time_s: float
    total_bytes: int
    """All that was sent on its path, up to and with it."""
    name: PacketName | None = None


class DeliveryLog:
    """Feedback tells only of numbered packets. The others count in `total_bytes` alone."""

    def __init__(self, path: int, by_name: dict[PacketName, SentPacket]) -> None:
        """All paths share `by_name`, since a report does not say which one a packet took."""
        self.total_bytes, self.first_s = 0, math.inf
        self.newest = SentPacket(path, -1, -math.inf, 0)
        self.packets: dict[int, SentPacket] = {}
        self._by_name = by_name

    def add(self, size_bytes: int, now_s: float, name: PacketName | None = None) -> None:
        self.total_bytes += size_bytes
        self.first_s = min(self.first_s, now_s)
        number = self.newest.number + 1
        packet = SentPacket(self.newest.path, number, now_s, self.total_bytes, name)
        self.newest = self.packets[number] = packet
        if name:
            self._by_name[name] = packet
        old = self.packets.pop(number - _REMEMBERED_PACKETS, None)
        if old and old.name and self._by_name.get(old.name) is old:
            del self._by_name[old.name]

    def count_by(self, time_s: float) -> int:
        """How many numbered packets had left by then."""
        number = self.newest.number
        while (packet := self.packets.get(number)) and packet.time_s > time_s:
            number -= 1
        return number + 1
