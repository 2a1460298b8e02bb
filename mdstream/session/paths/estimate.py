"""What a sender knows of one path: its own sending times, matched with one receiver's feedback."""

import math

from mdstream.session.paths.controller import Delivery, Flight, NewController, RateLimits
from mdstream.session.paths.delay import DelayEstimate, WindowedLeast
from mdstream.session.paths.delivery_log import DeliveryLog, SentPacket
from mdstream.session.paths.loss import LossEstimate
from mdstream.session.paths.loss_detection import LossDetector
from mdstream.wire.packets.frame_packet import COUNTS
from mdstream.wire.rtcp.acknowledgement import PATH_BITS, PathArrivals

_LOSS_EVERY_S = 0.1
_MOST_JITTER_S = 0.04
_PAUSE_S, _QUEUE_SAMPLES = 0.1, 32
_REORDERING_S = 0.005
_LOSSY = 0.003
_LOSSY_PATIENCE_S, _CLEAN_PATIENCE_S = 0.003, 0.1


class PathEstimate:
    def __init__(
        self, log: DeliveryLog, loss: LossEstimate, limits: RateLimits, new: NewController
    ) -> None:
        self.log, self.loss, self.index = log, loss, log.newest.path
        self.delay, self.detector = DelayEstimate(limits.reaction_s), LossDetector(log)
        self.controller = new(limits, self.delay)
        self.rate_bps = self.controller.rate_bps
        self.holds_packets = False
        """Whether its last pause held packets up, as cellular links do, rather than lose them."""
        self.round_trip_s = self.usual_queue_s = 0.0
        self.usual_round_trip_s = math.inf
        """The round trip without any queue of ours on the way forward."""
        self.newest: SentPacket | None = None
        """The last packet that is known to have arrived."""
        self.heard_s = self._loss_updated_s = -math.inf
        self._least_round_trip = WindowedLeast()

    @property
    def bytes_in_flight(self) -> int:
        return self.log.total_bytes - self.newest.total_bytes if self.newest else 0

    @property
    def oldest_in_flight(self) -> SentPacket | None:
        return self.log.packets.get(self.newest.number + 1) if self.newest else None

    @property
    def drain_s(self) -> float:
        """How long the bytes in flight take to cross, beyond a round trip."""
        crossing_s = 8 * self.bytes_in_flight / self.controller.capacity_bps
        return max(crossing_s - self.usual_round_trip_s, 0.0)

    @property
    def repair_s(self) -> float:
        """The time from sending a packet until feedback can show its loss, without a queue."""
        return self.usual_round_trip_s + 3 * self.delay.jitter_s + self.detector.reordering_s

    def silent_s(self, now_s: float) -> float:
        """For how long word of a packet in flight has been overdue, with none of any other."""
        if not (oldest := self.oldest_in_flight):
            return 0.0
        return now_s - max(self.heard_s, oldest.time_s + self.usual_round_trip_s)

    def is_stalled(self, patience_s: float, now_s: float) -> bool:
        """Whether packets have been in flight for so long, and none has been heard of."""
        if now_s - self.heard_s <= patience_s:
            return False
        oldest = self.oldest_in_flight
        return oldest is not None and now_s - oldest.time_s > patience_s

    def lateness_s(self, offset_s: float, is_lasting: bool = False) -> float:
        """How much longer a packet takes than a receiver with this offset reckons with.

        `is_lasting` leaves out the queue that rate control will drain.
        """
        delay, queue_s = self.delay, self.controller.standing_queue_s
        if not is_lasting:  # A queue that was measured before a stall ended may have drained since.
            queue_s = min(delay.queue_s, queue_s + self.drain_s)
        return delay.base_s + queue_s + min(2 * delay.jitter_s, _MOST_JITTER_S) - offset_s

    def crossing_s(self, offset_s: float) -> float:
        """The least time that a packet takes, if the way back is as long."""
        # The round trip was timed with packets slower than the receiver's quickest.
        trip_s, over_s = self._least_round_trip.value, self.delay.base_s - offset_s
        return (trip_s - min(max(over_s, 0), trip_s / 2)) / 2

    def arrived(
        self, packet: SentPacket, arrived_s: float, held_s: float, share: float, now_s: float
    ) -> None:
        """The receiver reported it after `held_s`, with this `share` of the packets before it."""
        before, first = self.newest, self.oldest_in_flight or packet
        if before and packet.number <= before.number:
            return
        size_bytes = packet.total_bytes - (before or packet).total_bytes
        if self.silent_s(now_s) > _PAUSE_S:
            delay_s = arrived_s - packet.time_s - self.delay.base_s
            self.holds_packets = share == 1 and delay_s > _PAUSE_S / 2
        self.newest, self.heard_s = packet, now_s
        self.round_trip_s = trip_s = max(now_s - packet.time_s - held_s, 0.0)
        self._least_round_trip.add(trip_s, now_s)
        self.delay.update(arrived_s - packet.time_s, arrived_s)
        own_bytes = packet.total_bytes - self.log.packets.get(packet.number - 1, packet).total_bytes
        since_last = (size_bytes, first.time_s, share, packet.number - first.number + 1)
        self.controller.update(
            Delivery(packet.time_s, arrived_s, *since_last, own_bytes),
            Flight(now_s, self.bytes_in_flight, self.loss.rate),
        )
        self.rate_bps = self.controller.rate_bps
        queue_s = self.delay.latest_s - self.delay.base_s - self.controller.standing_queue_s
        self.usual_round_trip_s = max(trip_s - queue_s, 0.0)
        self.usual_queue_s += (min(max(queue_s, 0), _PAUSE_S) - self.usual_queue_s) / _QUEUE_SAMPLES

    def acknowledged(self, told: PathArrivals, report_s: float, now_s: float) -> None:
        last, before, held_s = self.log.newest.number, self.newest, report_s - told.arrived_s
        packet = self.log.packets.get(last - (last - told.path_count) % COUNTS)
        if packet is None or (before and packet.number < before.number):
            return
        self.detector.note(packet, told.arrivals, before, self.delay.jitter_s)
        count = min(packet.number - before.number, PATH_BITS) if before else 1
        share = (told.arrivals % (1 << count)).bit_count() / max(count, 1)
        if self.detector.reordering_s > _REORDERING_S:  # The missing ones may only be overtaken.
            share = 1 - self.loss.rate
        self.arrived(packet, told.arrived_s, held_s, share, now_s)
        self.detector.count(packet, held_s, self.controller.is_full())
        if now_s - self._loss_updated_s >= _LOSS_EVERY_S:
            self._loss_updated_s = now_s
            self.loss.update(self.detector.counts._replace(time_s=now_s))

    def time_out(self, report_s: float, has_other_paths: bool) -> None:
        """Judges the packets that should have arrived by the time of an acknowledgement.

        On a path that loses nothing they are only held up, so just another path can help.
        """
        is_lossy, delay = self.loss.rate > _LOSSY, self.delay
        if is_lossy or has_other_paths:
            patience_s = _LOSSY_PATIENCE_S if is_lossy else _CLEAN_PATIENCE_S
            self.detector.time_out(report_s - delay.latest_s - 2 * delay.jitter_s - patience_s)
