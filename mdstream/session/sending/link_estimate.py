"""What a sender knows of its link: its own sending times, matched with a receiver's reports."""

import math
from collections import defaultdict
from typing import NamedTuple

from mdstream.session.sending.congestion import PathDelay, Progress, RateControl
from mdstream.session.sending.loss_estimate import Counts, LossEstimate
from mdstream.wire.rtcp.messages import COUNTER_WRAP, Report

SILENCE_S = 2.0
_REMEMBERED_S = 20.0
_DEAD_PATH_S = 1.0


class SentPacket(NamedTuple):
    """A packet's path and time, and the packets and bytes sent up to and with it."""

    packets: int
    total_bytes: int
    path: int
    time_s: float


class LinkEstimate:
    """All that one receiver's reports have shown."""

    def __init__(self, first: Report, ceiling_bps: float) -> None:
        self.loss = LossEstimate()
        self.rate = RateControl(ceiling_bps)
        self.round_trip_s = 0.0
        self.latest = first
        self._totals = (0, 0, 0, 0)
        self._paths: defaultdict[int, PathDelay] = defaultdict(PathDelay)
        self._furthest = SentPacket(0, 0, 0, 0.0)

    def update(self, report: Report, arrived: list[tuple[SentPacket, float]], now_s: float) -> None:
        """`arrived` pairs packets with their times of arrival, by the receiver's clock."""
        totals = tuple(
            total + (new - old) % COUNTER_WRAP
            for total, new, old in zip(
                self._totals, _counters(report), _counters(self.latest), strict=True
            )
        )
        received, received_bytes, lost, bursts = totals
        self._totals, self.latest = (received, received_bytes, lost, bursts), report
        for packet, arrived_s in arrived:
            self._paths[packet.path].add(arrived_s - packet.time_s, now_s)
        self.round_trip_s = min(now_s - p.time_s - (report.time_s - at_s) for p, at_s in arrived)

        furthest = self._furthest = max(self._furthest, *(packet for packet, _ in arrived))
        self.loss.update(Counts(now_s, furthest.packets, received, lost, bursts))
        self.rate.update(
            Progress(furthest.time_s, arrived[-1][1], furthest.total_bytes, received_bytes),
            [path for path in self._paths.values() if now_s - path.heard_s < _DEAD_PATH_S],
            now_s,
        )


def _counters(report: Report) -> tuple[int, ...]:
    return report.packets_received, report.bytes_received, report.packets_lost, report.loss_bursts


class SentHistory:
    """Follows one receiver until its reports stop, and then whichever reports next."""

    def __init__(self, ceiling_bps: float, gof_s: float) -> None:
        self._ceiling_bps = ceiling_bps
        self._silence_s = max(SILENCE_S, gof_s)
        self._most_gofs = max(4, round(_REMEMBERED_S / gof_s))
        self._sent: dict[int, list[SentPacket]] = {}
        self.packets_sent = self.bytes_sent = 0
        self._estimate: LinkEstimate | None = None
        self._heard_s = -math.inf

    def sent(self, gof_number: int, index: int, path: int, size_bytes: int, now_s: float) -> None:
        """Notes a packet as it leaves."""
        if index == 0:
            self._sent[gof_number] = []
            if len(self._sent) > self._most_gofs:
                del self._sent[next(iter(self._sent))]
        self.packets_sent += 1
        self.bytes_sent += size_bytes
        self._sent[gof_number].append(SentPacket(self.packets_sent, self.bytes_sent, path, now_s))

    def report(self, report: Report, now_s: float) -> None:
        arrived = [
            (self._sent[number][index], time_s)
            for number, index, time_s in report.arrivals
            if index < len(self._sent.get(number, ()))
        ]
        if not arrived:
            return
        estimate = self.estimate(now_s)
        if estimate is None:
            estimate = self._estimate = LinkEstimate(report, self._ceiling_bps)
        elif report.reporter != estimate.latest.reporter or report.time_s <= estimate.latest.time_s:
            return
        self._heard_s = now_s
        estimate.update(report, arrived, now_s)

    def estimate(self, now_s: float) -> LinkEstimate | None:
        """None while no reports arrive."""
        return self._estimate if now_s - self._heard_s <= self._silence_s else None
