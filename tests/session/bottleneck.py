"""A drop-tail queue that several flows share, and a bulk flow that behaves as TCP Reno does."""

import math
from collections import deque

from mdstream.options import Coding
from tests.session.rig import FRAMES, VIDEO, Rig, settings
from tests.videos import noise

SEGMENT_BYTES = 1200
ROUND_TRIP_S = 0.04


class Bottleneck:
    def __init__(self, kbits, queue_s):
        self._bytes_per_s, self._queue_s = 125 * kbits, queue_s
        self._waiting, self._free_s, self.now_s = deque(), 0.0, 0.0
        self._flows, self.carried = [], []

    def stream(self, kbits, seed=1):
        """A stream of ours, of frames that can use any rate."""
        given = settings(kbits, 0.38, coding=Coding(motion=False))
        rig = Rig(given, seed=seed, start_s=self.now_s, frames=noise(VIDEO, len(FRAMES)))
        forward = rig.links[0].forward

        def meddle(data):
            self.offer(rig, len(data), lambda: forward.send(data, self.now_s))

        rig.meddle = meddle
        self._flows.append(rig)
        return rig

    def bulk(self):
        self._flows.append(Bulk(self))
        return self._flows[-1]

    def offer(self, flow, size_bytes, deliver):
        if self._free_s - self.now_s > self._queue_s:
            return False
        self._free_s = max(self._free_s, self.now_s) + size_bytes / self._bytes_per_s
        self._waiting.append((self._free_s, flow, size_bytes, deliver))
        return True

    def run(self, seconds):
        end_s = self.now_s + seconds
        while self.now_s < end_s:
            while self._waiting and self._waiting[0][0] <= self.now_s:
                *carried, deliver = self._waiting.popleft()
                self.carried.append(carried)
                deliver()
            for flow in self._flows:
                flow.now_s = self.now_s
                flow.step()
            self.now_s += 0.003

    def kbits(self, flow, last_s):
        sizes = (n for t, each, n in self.carried if each is flow and t > self.now_s - last_s)
        return sum(sizes) / 125 / last_s


class Bulk:
    def __init__(self, bottleneck):
        self._bottleneck, self.now_s = bottleneck, bottleneck.now_s
        self._window, self._threshold = 4.0, math.inf
        self._acks, self._sent, self._acked, self._recovery = deque(), 0, -1, -1
        self._heard_s = self.now_s

    def step(self):
        while self._acks and self._acks[0][0] <= self.now_s:
            number = self._acks.popleft()[1]
            if number > self._acked + 1 and self._acked >= self._recovery:
                self._window = self._threshold = max(self._window / 2, 2)
                self._recovery = self._sent
            self._window += 1 if self._window < self._threshold else 1 / self._window
            self._acked, self._heard_s = number, self.now_s
        if self.now_s - self._heard_s > 1:
            self._acked, self._window, self._heard_s = self._sent - 1, 2.0, self.now_s
        while self._sent - self._acked - 1 < int(self._window):
            self._bottleneck.offer(self, SEGMENT_BYTES, self._acknowledger(self._sent))
            self._sent += 1

    def _acknowledger(self, number):
        return lambda: self._acks.append((self._bottleneck.now_s + ROUND_TRIP_S, number))
