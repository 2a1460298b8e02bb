"""What the link itself loses of predicted frames, as against what is late or is never sent."""

from mdstream.wire.packets.frame_packet import COUNTS


class PathCounts:
    def __init__(self) -> None:
        self._newest: dict[int, int] = {}
        self._sent = self._arrived = 0

    def arrived(self, path: int, count: int) -> None:
        ahead = (count - self._newest.get(path, count - 1)) % COUNTS
        if ahead < COUNTS // 2:
            self._newest[path] = count
            self._sent += ahead
        self._arrived += ahead > 0

    def take(self) -> tuple[int, int]:
        """How many packets were sent since the last call, and how many fewer came."""
        counts = (self._sent, self._sent - self._arrived)
        self._sent = self._arrived = 0
        return counts
