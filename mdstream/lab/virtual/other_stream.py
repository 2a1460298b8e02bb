"""A second stream of ours as other traffic: the real sender and receiver, on frames of noise."""

import heapq
import logging
import math
from contextvars import ContextVar
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from mdstream.lab.virtual.loop import VirtualLoop
from mdstream.lab.virtual.receiver import VirtualReceiver
from mdstream.lab.virtual.sender import StoredFrames, VirtualSender
from mdstream.link.bottleneck import IP_AND_UDP_HEADER_BYTES
from mdstream.link.channel import Delivery
from mdstream.link.flows import Start, Way
from mdstream.options import Coding, Rate, Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.sender import SenderSession
from mdstream.video import DEFAULT_FPS, VideoFormat

_MOST_BITS_PER_PIXEL = 5
"""Noise takes any rate up to about this, so the frames need be no larger."""
_SIDE_STEP = 16
_DISTINCT_FRAMES = 7

_is_running = ContextVar("is_running", default=False)


def _is_the_users_own(_: logging.LogRecord) -> bool:
    return not _is_running.get()


class _SharedWay:
    """Carries datagrams as packets of other traffic."""

    def __init__(self, way: Way) -> None:
        self._carry, self._order = way.carry, count()
        self._waiting: list[tuple[float, int, bytes]] = []

    def send(self, data: bytes, now_s: float) -> None:
        if (arrival_s := self._carry(len(data) + IP_AND_UDP_HEADER_BYTES, now_s)) < math.inf:
            heapq.heappush(self._waiting, (arrival_s, next(self._order), data))

    def next_delivery_s(self) -> float | None:
        return self._waiting[0][0] if self._waiting else None

    def receive(self, now_s: float) -> list[Delivery]:
        due = []
        while self._waiting and self._waiting[0][0] <= now_s:
            time_s, _, data = heapq.heappop(self._waiting)
            due.append(Delivery(data, None, time_s))
        return due


class _SharedPath(NamedTuple):
    forward: _SharedWay
    reverse: _SharedWay


class OtherStream:
    def __init__(self, start: Start) -> None:
        traffic, seed, fps = start.traffic, start.random.getrandbits(32), float(DEFAULT_FPS)
        pixels = traffic.rate_bps / fps / _MOST_BITS_PER_PIXEL
        side = _SIDE_STEP * math.ceil(math.sqrt(pixels) / _SIDE_STEP)
        noise = np.random.default_rng(seed).integers(
            0, 256, (_DISTINCT_FRAMES, side, side), np.uint8
        )
        settings = Settings(
            Rate(traffic.rate_bps), Coding(motion=False), latency_s=traffic.latency_s
        )
        stream = SenderSession(VideoFormat(side, side, gray=True), settings, seed, threads=1)
        # Two cameras are never in step.
        first_s = start.time_s + start.random.random() / fps
        self._loop = VirtualLoop(
            VirtualSender(stream, StoredFrames(cycle((each,) for each in noise), fps, first_s)),
            [_SharedPath(_SharedWay(start.out), _SharedWay(start.back))],
            [VirtualReceiver(ReceiverSession(start_s=start.time_s, threads=1))],
            start_s=start.time_s,
        )
        self._next_s = start.time_s
        # This stream's warnings would be taken for those of the user's own.
        for name in list(logging.root.manager.loggerDict):
            if name.startswith("mdstream.session."):
                logging.getLogger(name).addFilter(_is_the_users_own)

    def next_s(self) -> float:
        return self._next_s

    def step(self, now_s: float) -> None:
        token = _is_running.set(True)
        try:
            self._loop.step(now_s)
        finally:
            _is_running.reset(token)
        self._next_s = self._loop.next_s()
