"""The transport with a scripted receiver and controller, and payloads that are only sizes."""

import math
from collections import deque

from mdstream.session.paths.controller import RateLimits
from mdstream.session.sending.payload import Offer, Priority
from mdstream.session.sending.scheduler import Scheduler
from mdstream.wire.rtcp.acknowledgement import Acknowledgement, PathArrivals
from mdstream.wire.rtcp.messages import Arrival, Report

LEAD_S = 100.0
"""The receiver's clock is this far ahead of the sender's."""
WAY_S = 0.02
"""Each way takes this long, unless a test says otherwise."""
CEILING_BPS = 800_000
"""A packet of 1,000 bytes takes 10 ms."""
PROBE = b"p" * 20


class FixedRate:
    """A rate controller that says what a test tells it to."""

    def __init__(self, limits, delay):
        self.limits, self.delay, self.updates = limits, delay, []
        self.rate_bps, self.standing_queue_s = limits.ceiling_bps, 0.0
        self.is_limiting = self.ample = self.full = False
        self.probes_until_s = -math.inf

    @property
    def capacity_bps(self):
        return self.rate_bps

    def update(self, delivery, flight):
        self.updates.append((delivery, flight))

    def is_ample(self):
        return self.ample

    def is_full(self):
        return self.full


class Control:
    def __init__(self):
        self.has_ended, self.report, self.probed = False, None, []

    def probe(self, slot, feedback_interval_s):
        self.feedback_interval_s = feedback_interval_s
        self.probed.append(slot)
        return PROBE

    def sender_report(self, now_s):
        report, self.report, self.asked_s = self.report, None, now_s
        return report


class Sizes:
    """A payload of packets that are all one letter."""

    def __init__(self, letter=b"a", priority=Priority.PICTURE):
        self.priority, self._letter = priority, letter
        self.waiting, self.slots, self.heard, self.asked_s = deque(), [], [], []

    def add(self, count=1, size=1000, **offer):
        self.waiting += [(Offer(**offer), size)] * count

    def offer(self, now_s):
        self.asked_s.append(now_s)
        return self.waiting[0][0] if self.waiting else None

    def take(self, slot):
        self.slots.append(slot)
        return self._letter * self.waiting.popleft()[1] or None

    def hear(self, message, now_s):
        self.heard.append((message, now_s))


class Net:
    def __init__(
        self, paths=1, latency_s=0.4, reaction_s=0.5, control=None, ceiling_bps=CEILING_BPS
    ):
        self.control = control or Control()
        limits = RateLimits(ceiling_bps, latency_s, reaction_s)
        self.scheduler = Scheduler(paths, limits, self.control, FixedRate)
        self.link, self.receivers = self.scheduler.link, self.scheduler._receivers
        self.selector, self.pacer = self.scheduler._selector, self.scheduler._pacer
        self.logs = self.receivers.logs

    def next_send_s(self, now_s):
        assert self.scheduler.poll(now_s) == []
        return self.scheduler.next_send_s

    def path(self, index=0):
        return self.receivers.last_heard.paths[index]

    def set_rate(self, rate_bps, index=0):
        self.path(index).rate_bps = self.path(index).controller.rate_bps = rate_bps

    def log(self, now_s, count=1, size=1000, path=0, gap_s=0.0):
        """Notes packets as sent. Each is named for its number and its path."""
        for each in range(count):
            name = (self.logs[path].newest.number + 1, path)
            self.logs[path].add(size, now_s + each * gap_s, name)
        return self

    def acknowledge(self, now_s, newest=None, lost=(), way_s=None, reporter=1, **fields):
        """Of each path's packets up to its number in `newest`, or else of all that were sent."""
        newest = newest or {i: log.newest.number for i, log in enumerate(self.logs) if log.packets}
        told = []
        for path, number in newest.items():
            sent_s = self.logs[path].packets[number].time_s
            bits = sum(1 << i for i in range(min(number + 1, 64)) if number - i not in lost)
            arrived_s = sent_s + LEAD_S + (way_s or {}).get(path, WAY_S)
            told.append(PathArrivals(path, number % 2**16, arrived_s, bits))
        message = Acknowledgement(
            **{
                "ssrc": 7,
                "reporter": reporter,
                "time_s": now_s - WAY_S + LEAD_S,
                "closing_ms": round(1000 * (now_s - 2 * WAY_S)) % 2**16,
                "decode_s": 0.0,
                "closed_before": 0,
                "checksum": None,
                "horizon": 0,
                "held": 0,
                "paths": tuple(told),
            }
            | fields
        )
        self.scheduler.hear(message, now_s)
        return message

    def report(self, now_s, *packets, reporter=9, received=0, lost=0, bursts=0, **flags):
        """Names these packets as arrived. With none, it is a heartbeat."""
        arrivals = tuple(Arrival(*each.name, each.time_s + LEAD_S + WAY_S) for each in packets)
        counts, time_s = (received % 2**32, 0, lost, bursts), now_s - WAY_S + LEAD_S
        flags = {"takes_frames": True, "is_heartbeat": not packets} | flags
        self.scheduler.hear(Report(7, reporter, *counts, time_s, arrivals, **flags), now_s)

    def two_way(self, now_s=0.04, **options):
        """Every path has carried one packet, and a partner has acknowledged it."""
        for path in range(len(self.logs)):
            self.log(now_s - 2 * WAY_S, path=path)
        self.acknowledge(now_s, **options)
        return self

    def stall(self, start_s, end_s, newest=None):
        """A packet on each path is never acknowledged, though the partner goes on answering."""
        newest = newest or {path: log.newest.number for path, log in enumerate(self.logs)}
        for path in newest:
            self.log(start_s, path=path)
        for step in range(1, math.floor((end_s - start_s) / 0.08 + 1e-9) + 1):
            self.acknowledge(start_s + 0.08 * step, newest)
        return self
