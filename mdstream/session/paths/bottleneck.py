"""Measures a path as one queue in front of one link: how long the queue is, and how fast the link.

A packet keeps the link busy from when it could first have arrived, or from when the one before it
did, until it arrives. So the link's rate shows even while the stream is slower than that.
"""

import math
from collections import deque

from mdstream.session.paths.controller import Delivery
from mdstream.session.paths.delay import DelayEstimate
from mdstream.session.paths.throughput import Step, Throughput

_SHORT_S, _LONG_S = 0.15, 0.5
"""The short window catches a step in the rate, and the long one averages a cellular link."""
_SHORT_DOUBT, _DOUBT_PER_NOISE_S = 1.05, 100
"""The short window is believed only where it is so many times above or below the long one."""
_NOISE_SAMPLES, _MOST_WAITS = 25, 512
_STALL_S, _STALL_PACKETS = 0.1, 4
"""A longer gap between arrivals is a stall, which says nothing of the rate after it."""
_PROBES_BYTES = 90
_TIMER_S = 0.002


class Bottleneck:
    def __init__(self, delay: DelayEstimate, reaction_s: float) -> None:
        self.queue_s = 0.0
        """How long even the quickest recent packet waited, beyond any standing queue."""
        self.latest_wait_s = self.packet_s = self.elapsed_s = 0.0
        """For the latest packet: its wait, its own time on the link, and the gap before it."""
        self.noise_s = 0.0
        """The mean of the jumps in delay that neither the sending nor the link's rate explains."""
        self.short = Throughput(_SHORT_S + reaction_s / 2)
        self.long = Throughput(_LONG_S + reaction_s)
        self._delay, self._stall_s = delay, _STALL_S + reaction_s
        self._waits: deque[tuple[float, float]] = deque(maxlen=_MOST_WAITS)
        self._last: Delivery | None = None
        self._floor_s, self._floor_bytes = -math.inf, 0
        self._floor_share = 1.0 if reaction_s else 0.5
        self._rise_s, self._fall_s, self._samples = 0.0, 0.0, 2

    @property
    def capacity_bps(self) -> float:
        """What the link carries while it is busy, with any sudden fall taken in at once."""
        return min(self.long.capacity_bps, self._doubt * self.short.capacity_bps)

    @property
    def risen_capacity_bps(self) -> float:
        """The same, with any sudden rise taken in too."""
        return max(self.capacity_bps, self.short.capacity_bps / self._doubt)

    @property
    def _doubt(self) -> float:
        return _SHORT_DOUBT + _DOUBT_PER_NOISE_S * self.noise_s

    def update(
        self, delivery: Delivery, standing_s: float, believed_bps: float, random_loss: float
    ) -> None:
        """`believed_bps` is the capacity as it was taken to be until now."""
        last, self._last = self._last, delivery
        if not last:
            self._floor_bytes = delivery.own_bytes
            return
        self.elapsed_s = max(delivery.arrived_s - last.arrived_s, 0.0)
        link_bps = max(believed_bps, self.long.capacity_bps)
        self.packet_s = 8 * delivery.own_bytes / link_bps
        self._measure_noise(self.elapsed_s - (delivery.sent_s - last.sent_s))
        self._measure_queue(delivery.arrived_s, standing_s)
        size_bytes, busy_s = delivery.size_bytes, self._busy_s(delivery, standing_s, link_bps)
        if size_bytes > _PROBES_BYTES or busy_s < _STALL_S / 4:  # A late probe measures nothing.
            most_s = max(self._stall_s, _STALL_PACKETS * 8 * size_bytes / believed_bps)
            times_s = (min(self.elapsed_s, most_s), min(busy_s, most_s))
            step = Step(size_bytes, size_bytes * delivery.arrived_share, *times_s)
            self.short.add(step, random_loss)
            self.long.add(step, random_loss)

    def _measure_noise(self, change_s: float) -> None:
        """Noise goes both ways. A queue that grows or drains goes only one."""
        self._samples = min(self._samples + 1, _NOISE_SAMPLES)
        rise_s, fall_s = (min(max(e, 0.0), _STALL_S) for e in (change_s - self.packet_s, -change_s))
        self._rise_s += (rise_s - self._rise_s) / self._samples
        self._fall_s += (fall_s - self._fall_s) / self._samples
        self.noise_s = min(self._rise_s, self._fall_s)

    def _measure_queue(self, arrived_s: float, standing_s: float) -> None:
        delay, waits = self._delay, self._waits
        wait_s = delay.latest_s - delay.base_s - self.packet_s
        while waits and waits[-1][1] >= wait_s:
            waits.pop()
        waits.append((arrived_s, wait_s))
        while waits[0][0] < arrived_s - delay.recent_s:
            waits.popleft()
        self.latest_wait_s = wait_s - standing_s
        self.queue_s = max(waits[0][1] - delay.jitter_s - standing_s, 0.0)

    def _busy_s(self, delivery: Delivery, standing_s: float, link_bps: float) -> float:
        delay = self._delay
        # A delay under the path's own means that a queue which we could not see is draining.
        is_draining = delay.latest_s < self._floor_s - _TIMER_S
        self._floor_s = delay.base_s + min(standing_s, delay.least_s)
        if is_draining:
            return self.elapsed_s
        if delay.latest_s <= delay.base_s + standing_s + _TIMER_S / 2:
            self._floor_bytes = delivery.own_bytes
        # Even the quickest packet took time on the link. A rate that is too low overstates that,
        # so only half counts where probes will soon show the rest.
        floor_s = self._floor_s - self._floor_share * 8 * self._floor_bytes / link_bps
        held_s = delivery.arrived_s - delivery.first_sent_s - floor_s
        if delivery.own_bytes > _PROBES_BYTES:
            # The link may have been idle between the packets, of which only the last was timed.
            own_s = delay.latest_s - floor_s
            held_s = min(held_s, own_s * delivery.size_bytes / delivery.own_bytes)
        return min(max(held_s, 0.0), self.elapsed_s)
