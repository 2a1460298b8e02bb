"""A rate controller that sends all it may into one modelled bottleneck, with no codec or wire."""

import heapq
import math
from dataclasses import dataclass, replace
from random import Random
from statistics import fmean

from mdstream.session.paths.controller import Delivery, Flight, RateLimits
from mdstream.session.paths.delay import DelayEstimate
from mdstream.session.paths.queue_model import QueueModel

PACKET_BYTES, PROBE_BYTES = 1000, 22
CLOCK_LEAD_S = 500.0


@dataclass(frozen=True)
class Way:
    rate_bps: float = 1e6
    delay_s: float = 0.02
    jitter_s: float = 0.0
    loss: float = 0.0
    policer_bps: float = math.inf
    source_bps: float = math.inf
    others_s: float = 0.0
    """How fast another flow lengthens the queue, in seconds for each second."""


class ModelledPath:
    def __init__(self, ceiling_bps=4e6, reaction_s=0.0, queued_s=0.0, **way):
        self.way, self.delay, self.now_s = Way(**way), DelayEstimate(reaction_s), 0.0
        self.subject = QueueModel(RateLimits(ceiling_bps, 0.4, reaction_s), self.delay)
        self.history, self.waits = [], []
        """(time, rate, state) for each acknowledgement, and (time, wait) for each packet."""
        self._free_s, self._others_s, self._tokens = queued_s, 0.0, 15_000.0
        self._random, self._feedback, self._unreported = Random(1), [], []
        self._total_bytes, self._probed_s = 0, -math.inf

    def run(self, seconds, **changes):
        self.way, end_s = replace(self.way, **changes), self.now_s + seconds
        while self.now_s < end_s:
            while self._feedback and self._feedback[0][0] <= self.now_s:
                self._hear(*heapq.heappop(self._feedback))
            wants_probe = self.now_s < max(self.subject.probes_until_s, 0.15)
            if wants_probe and self.now_s > self._probed_s + 0.025:
                self._probed_s = self.now_s
                self._send(PROBE_BYTES)
            self._send(PACKET_BYTES)
        return self

    def rate(self, last_s=1.0):
        return fmean(rate for time_s, rate, _ in self.history if time_s > self.now_s - last_s)

    def wait_s(self, last_s=1.0, of=fmean):
        return of([wait_s for time_s, wait_s in self.waits if time_s > self.now_s - last_s])

    def states(self, last_s=math.inf):
        return {state for time_s, _, state in self.history if time_s > self.now_s - last_s}

    def _sending_bps(self):
        return min(self.subject.rate_bps, self.way.source_bps)

    def _send(self, size_bytes):
        way, sent_s, gap_s = self.way, self.now_s, 8 * size_bytes / self._sending_bps()
        self.now_s += gap_s
        self._total_bytes += size_bytes
        self._unreported.append((sent_s, size_bytes))
        self._others_s += way.others_s * gap_s
        self._tokens = min(self._tokens + way.policer_bps * gap_s / 8, 15_000)
        if self._random.random() < way.loss or self._tokens < size_bytes:
            return
        self._tokens -= size_bytes
        ready_s = sent_s + self._random.uniform(0, way.jitter_s)
        self.waits.append((sent_s, max(self._free_s - ready_s, 0.0)))
        self._free_s = max(self._free_s, ready_s) + 8 * size_bytes / way.rate_bps
        arrived_s = self._free_s + way.delay_s + self._others_s
        since, self._unreported = self._unreported, []
        sizes = (sum(size for _, size in since), since[0][0], 1 / len(since), len(since))
        delivery = Delivery(sent_s, arrived_s + CLOCK_LEAD_S, *sizes, size_bytes)
        heapq.heappush(self._feedback, (arrived_s + way.delay_s, self._total_bytes, delivery))

    def _hear(self, _, total_bytes, delivery):
        self.delay.update(delivery.arrived_s - delivery.sent_s, delivery.arrived_s)
        flight = Flight(self.now_s, self._total_bytes - total_bytes, self.way.loss)
        self.subject.update(delivery, flight)
        self.history.append((self.now_s, self.subject.rate_bps, self.subject.state))
