"""What a sender knows of one path: its own sending times, matched with one receiver's reports."""

import math
from typing import NamedTuple

from mdstream.session.sending.loss_estimate import Counts, LossEstimate
from mdstream.session.sending.rate_control import Delivery, RateControl
from mdstream.session.windowed import WindowedLeast
from mdstream.wire.packets.frame_packet import COUNTS
from mdstream.wire.rtcp.acknowledgement import PATH_BITS, PathArrivals

_REMEMBERED_PACKETS = 8192
_LOSS_EVERY_S = 0.1
_OUTAGE_S = 0.4
"""A run of losses that lasts this long is an outage, and says nothing of the loss after it."""
_MOST_REORDERING_S = 0.25


class SentPacket(NamedTuple):
    path: int
    number: int
    """On its path."""
    time_s: float
    total_bytes: int
    """Sent on its path, up to and with it."""


class PathLog:
    def __init__(self, path: int) -> None:
        self.path = path
        self.newest = SentPacket(path, -1, -math.inf, 0)
        self.packets: dict[int, SentPacket] = {}

    def add(self, size_bytes: int, now_s: float) -> SentPacket:
        path, number, _, total_bytes = self.newest
        number += 1
        packet = SentPacket(path, number, now_s, total_bytes + size_bytes)
        self.newest = self.packets[number] = packet
        self.packets.pop(number - _REMEMBERED_PACKETS, None)
        return packet

    def count_by(self, time_s: float) -> int:
        """How many packets had left by then."""
        number = self.newest.number
        while (packet := self.packets.get(number)) and packet.time_s > time_s:
            number -= 1
        return number + 1


class PathEstimate:
    def __init__(self, log: PathLog, control: RateControl) -> None:
        self.log, self.control = log, control
        self.loss = LossEstimate()
        self.least_round_trip = WindowedLeast()
        self.round_trip_s = 0.0
        self.usual_round_trip_s = math.inf
        """Without any queue of ours."""
        self.newest: SentPacket | None = None
        """The last that is known to have arrived. All before it have arrived, or are lost."""
        self.heard_s = -math.inf
        self.reordering_s = 0.0
        self.judged = -1
        """Of the packets up to this number, those that have not arrived count as lost."""
        self._arrivals = 0
        self._counts = Counts(-math.inf, 0, 0, 0, 0)
        self._counted, self._lost_run = -1, 0

    @property
    def bytes_in_flight(self) -> int:
        return self.log.newest.total_bytes - (self.newest or self.log.newest).total_bytes

    @property
    def packets_counted(self) -> int:
        return self._counts.sent

    @property
    def oldest_in_flight(self) -> SentPacket | None:
        return self.log.packets.get(self.newest.number + 1) if self.newest else None

    def arrived(
        self,
        packet: SentPacket,
        arrived_s: float,
        held_s: float,
        arrived_share: float,
        now_s: float,
    ) -> None:
        """`held_s` is how long the receiver took to report it."""
        before, first = self.newest, self.oldest_in_flight or packet
        if before and packet.number <= before.number:
            return
        size_bytes = packet.total_bytes - (before or packet).total_bytes
        self.newest, self.heard_s = packet, now_s
        self.round_trip_s = max(now_s - packet.time_s - held_s, 0.0)
        self.least_round_trip.add(self.round_trip_s, now_s)
        delivery = Delivery(packet.time_s, arrived_s, size_bytes, first.time_s, arrived_share)
        self.control.update(delivery, self.round_trip_s)
        least_s, standing_s = self.least_round_trip.value, self.control.competition.standing_s
        self.usual_round_trip_s = (
            max(least_s + standing_s, self.round_trip_s) if standing_s else least_s
        )

    def acknowledged(self, told: PathArrivals, report_s: float, now_s: float) -> None:
        last, before = self.log.newest.number, self.newest
        packet = self.log.packets.get(last - (last - told.path_count) % COUNTS)
        if packet is None or (before and packet.number < before.number):
            return
        if before:
            self._note_reordering(before, told.arrivals >> packet.number - before.number)
        else:
            self._counted = self.judged = packet.number - 1
        self._arrivals = told.arrivals
        count = min(packet.number - before.number, PATH_BITS) if before else 1
        share = (told.arrivals % (1 << count)).bit_count() / max(count, 1)
        self.arrived(packet, told.arrived_s, report_s - told.arrived_s, share, now_s)
        overtaken_s = packet.time_s + min(report_s - told.arrived_s - self.reordering_s, 0.0)
        self._count_losses(packet, overtaken_s, now_s)
        self.judged = max(self.judged, self._counted)

    def time_out(self, report_s: float, patience_s: float) -> None:
        """Judges the packets that should have arrived by the time of a report."""
        control, packets = self.control, self.log.packets
        sent_s = report_s - control.delay_s - 2 * control.jitter_s - self.reordering_s - patience_s
        self.judged = max(self.judged, self.log.newest.number - len(packets))
        while (packet := packets.get(self.judged + 1)) and packet.time_s < sent_s:
            self.judged += 1

    def _note_reordering(self, before: SentPacket, arrivals: int) -> None:
        overtaken = (arrivals & ~self._arrivals).bit_length() - 1
        self.reordering_s *= 0.998
        if overtaken > 0 and (packet := self.log.packets.get(before.number - overtaken)):
            lag_s = min(before.time_s - packet.time_s + self.control.jitter_s, _MOST_REORDERING_S)
            self.reordering_s = max(self.reordering_s, lag_s)

    def _count_losses(self, newest: SentPacket, until_s: float, now_s: float) -> None:
        updated_s, sent, received, lost, bursts = self._counts
        packets, is_full = self.log.packets, self.control.is_full
        if self._counted < newest.number - PATH_BITS:
            self._counted, self._lost_run = newest.number - PATH_BITS, 0
        for number in range(self._counted + 1, newest.number + 1):
            packet = packets.get(number, newest)
            if packet.time_s > until_s:
                break
            self._counted = number
            if not self._arrivals >> newest.number - number & 1:
                self._lost_run += 1
                continue
            run, self._lost_run = self._lost_run, 0
            if run and (
                run > PATH_BITS / 2
                or packet.time_s - packets.get(number - run, packet).time_s > _OUTAGE_S
            ):
                run = 0
            if is_full:
                continue
            sent, received = sent + run + 1, received + 1
            lost, bursts = lost + run, bursts + (run > 0)
        is_due = now_s - updated_s >= _LOSS_EVERY_S
        self._counts = Counts(now_s if is_due else updated_s, sent, received, lost, bursts)
        if is_due:
            self.loss.update(self._counts)
