"""A stream of GOFs gets frequent reports, which name the latest packets and when they came."""

from collections import deque

from mdstream.session.receiving.incoming import AnyPacket, Incoming, Outcome
from mdstream.session.receiving.reports import Reporter
from mdstream.wire.packets.packet import Packet
from mdstream.wire.rtcp.messages import MAX_ARRIVALS, Arrival, Rtcp, probe_name


class GofReporter(Reporter):
    interval_s = 0.1

    def __init__(self, stream: Incoming, author: int, rtcp: Rtcp) -> None:
        super().__init__(stream, author, rtcp)
        self._arrivals: deque[Arrival] = deque(maxlen=MAX_ARRIVALS)

    def arrived(self, packet: AnyPacket, outcome: Outcome, now_s: float) -> None:
        super().arrived(packet, outcome, now_s)
        if isinstance(packet, Packet) and outcome in ("accepted", "late"):
            self._arrivals.append(Arrival(packet.gof_number, packet.index, now_s))
        elif not isinstance(packet, Packet) and packet.is_probe:
            self._arrivals.append(Arrival(*probe_name(*packet.sending[:2]), now_s))

    def next_s(self) -> float:
        return min(self._next_report_s(), self._heartbeat_after(self._reported_s))

    def poll(self, now_s: float) -> list[bytes]:
        if self.next_s() > now_s:
            return []
        if not (arrivals := tuple(self._arrivals)):
            self._slow_the_heartbeat()
        self._arrivals.clear()
        return [self._report(now_s, arrivals)]
