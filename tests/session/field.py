"""Senders, links and a receiver on a virtual clock, with faults that a test scripts."""

import functools
import heapq
import math

from mdstream.codec.encoder import GofEncoder
from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.options import Coding, Rate, Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.receiving.timeline import Timeline
from mdstream.session.sending.source import Capture
from tests.session.gof_stack import GofStack
from tests.videos import scene

SETTINGS = Settings(Rate(bitrate_bps=200_000), Coding(gof=8, descriptions=4, motion=False))
GOF_S = 8 / 30


@functools.cache
def coded_gof(info, size):
    return GofEncoder(info, 1).encode(scene(*size, info.coding.gof)[1], 12_000)


def sent(
    gofs,
    start_s=0.0,
    first_gof=0,
    size=(32, 32),
    seed=1,
    settings=SETTINGS,
    ends=True,
    speed=1.0,
    skipped=(),
):
    """A sender's (time, datagram) pairs. Its clock runs at `speed`."""
    session = GofStack(scene(*size, settings.coding.gof)[0], settings, seed)
    length, pairs = settings.coding.gof, []
    for index in (each for each in range(gofs) if each not in skipped):
        now_s, number = index * length / 30, first_gof + index
        plan = session.plan(
            Capture(number * length, length, ends and index == gofs - 1, now_s), now_s
        )
        datagrams = session.packetizer.packetize(
            coded_gof(session.info, size),
            number,
            number * length,
            plan.wire_bytes,
            plan.loss,
            plan.capture.last,
        )
        session.enqueue(plan, datagrams, now_s)
        pairs += [(start_s + due_s / speed, data) for due_s, _, data in session.drain()]
    return pairs


def over(pairs, netem, seed=0):
    channel = Link(load_link(netem=netem), seed).forward
    for time_s, data in pairs:
        channel.send(data, time_s)
    return [(each.time_s, each.data) for each in channel.receive(math.inf)]


class Heard:
    """What a receiver makes of some streams of (time, datagram) pairs."""

    def __init__(self, *streams, start_s=0.0, linger_s=5.0, key=None):
        self.session = ReceiverSession(key=key, start_s=start_s, threads=1)
        self.rows, self.frames, self.times_s, self.recorded = [], [], [], 0
        self._timeline, self._now_s = Timeline(), start_s
        for time_s, data in heapq.merge(*streams):
            if time_s >= start_s:
                self._run_to(time_s)
                self.session.receive(data, time_s)
        self._run_to(self._now_s + linger_s)

    def _run_to(self, end_s):
        while self._now_s < end_s:
            self.session.feedback(self._now_s)
            self._now_s = min(
                max(self.session.next_wake_s(), self._now_s + 0.002), self._now_s + 0.1, end_s
            )
            for event in self.session.run_until(self._now_s):
                if isinstance(event, PlayedFrame):
                    self.frames.append(event)
                    self.times_s.append(self._now_s)
                    self.recorded += sum(still.count for still in self._timeline.take(event))
                else:
                    self.rows.append(event)

    def numbers(self):
        return [each.number for each in self.frames if each.certain]

    def first_picture_s(self, after_s, **wanted):
        return next(
            time_s
            for time_s, each in zip(self.times_s, self.frames, strict=True)
            if time_s >= after_s
            and not each.frozen
            and all(getattr(each.video, k) == v for k, v in wanted.items())
        )
