"""Live senders, links and receivers on a virtual clock, with the real codec on tiny frames."""

import heapq
import itertools
import math
from statistics import fmean

from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.media.quality import psnr_y
from mdstream.options import Rate, Settings
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.receiving.return_routes import ReturnRoutes
from mdstream.session.receiving.session import ReceiverSession
from mdstream.session.sending.stream import OutgoingStream
from mdstream.video import VideoFormat
from tests.videos import scene

VIDEO, _FRAMES = scene(96, 64)
FRAMES = [*_FRAMES, *_FRAMES[-2:0:-1]]
FPS = 30
CLOCKS_AHEAD_S = (1234.5, -777.25, 86_400.125, 3.5)
"""Each receiver's clock, less the sender's. They take these in turn as they join."""


def settings(kbits=200, latency_s=0.3, **others):
    return Settings(Rate(1000 * kbits), latency_s=latency_s, **others)


class Viewer:
    def __init__(self, now_s, ahead_s, key=None):
        self.session = ReceiverSession(key=key, start_s=now_s + ahead_s, threads=1)
        self.ahead_s, self.return_paths = ahead_s, ReturnRoutes()
        self.played, self.rows, self.arrivals, self.feedback = [], [], [], []

    def pictures(self, start_s=0.0, end_s=math.inf):
        """(time, frame) for each frame that was not frozen."""
        return [(t, each) for t, each in self.played if start_s <= t < end_s and not each.frozen]

    def psnr(self, start_s=0.0, end_s=math.inf):
        return fmean(
            psnr_y(each.frame, FRAMES[each.number % len(FRAMES)])
            for time_s, each in self.played
            if start_s <= time_s < end_s
        )

    def first_good_s(self, after_s, least_db=27):
        return next(
            time_s
            for time_s, each in self.pictures(after_s)
            if psnr_y(each.frame, FRAMES[each.number % len(FRAMES)]) > least_db
        )

    def delays_s(self, start_s=0.0):
        return [time_s - each.number / FPS for time_s, each in self.pictures(start_s)]


class Rig:
    """Each `netem` is a path. `meddle` may change or drop each datagram on the way forward."""

    def __init__(self, given=None, *netem, seed=1, viewers=1, start_s=0.0, frames=FRAMES):
        self._frames = frames
        self.settings, self.now_s, self._start_s = given or settings(), start_s, start_s
        self.links = [
            Link(load_link(netem=each), seed + path)
            for path, each in enumerate(netem or ["delay 20ms"])
        ]
        self.sender = OutgoingStream(
            VideoFormat(*frames[0][0].shape[::-1]), self.settings, seed, len(self.links), threads=1
        )
        self.viewers, self.sent, self.rows = [], [], []
        self.meddle = lambda data: data
        self.is_capturing = True
        self.clocks_ahead_s = itertools.cycle(CLOCKS_AHEAD_S)
        for _ in range(viewers):
            self.join()

    @property
    def viewer(self):
        return self.viewers[-1]

    def join(self):
        self.viewers.append(
            Viewer(self.now_s, next(self.clocks_ahead_s), self.settings.protection.key)
        )
        return self.viewer

    def change(self, netem, reverse=None, path=0):
        self.links[path].set_profile(load_link(netem=netem, reverse_netem=reverse), self.now_s)
        return self

    def run(self, seconds):
        end_s = self.now_s + seconds
        while self.now_s < end_s:
            self.step()
            self.now_s = min(max(self.next_s(), self.now_s + 0.001), end_s)
        return self

    def end(self):
        self.is_capturing = False
        self.sender.end(self.now_s)
        return self.run(3)

    def sent_kbits(self, start_s, end_s, path=None):
        sizes = (len(d) for t, p, d in self.sent if start_s <= t < end_s and path in (None, p))
        return 8 * sum(sizes) / (end_s - start_s) / 1000

    def peak_kbits(self, window_s=0.25):
        starts = itertools.takewhile(self.now_s.__gt__, itertools.count(0, window_s / 2))
        return max(self.sent_kbits(start_s, start_s + window_s) for start_s in starts)

    def next_s(self):
        times_s = [self.now_s + 0.05, self.sender.next_send_s(self.now_s)]
        times_s += [self._capture_s] * self.is_capturing
        times_s += [each.session.next_wake_s() - each.ahead_s for each in self.viewers]
        ways = (way for link in self.links for way in (link.forward, link.reverse))
        return min(*times_s, *(way.next_delivery_s() or math.inf for way in ways))

    def step(self):
        now_s, sender = self.now_s, self.sender
        for link in self.links:
            for arrival in link.reverse.receive(now_s):
                sender.receive(arrival.data, now_s)
        while self.is_capturing and self._capture_s <= now_s:
            sender.capture(self._frames[sender.frame_count % len(self._frames)], now_s, now_s)
        while job := sender.next_job(now_s):
            job()(now_s)
        for path, data in sender.poll(now_s):
            self.sent.append((now_s, path, data))
            if data := self.meddle(data):
                self.links[path].forward.send(data, now_s)
        self.rows += sender.take_rows()
        ways = [
            [(path, each) for each in link.forward.receive(now_s)]
            for path, link in enumerate(self.links)
        ]
        self.deliver(list(heapq.merge(*ways, key=lambda each: each[1].time_s)))

    def deliver(self, arrivals):
        now_s = self.now_s
        for viewer in self.viewers:
            for path, (data, soft, time_s) in arrivals:
                viewer.arrivals.append((time_s, data))
                if viewer.session.receive(data, time_s + viewer.ahead_s, soft):
                    viewer.return_paths.heard(path, len(data), time_s)
            for event in viewer.session.run_until(now_s + viewer.ahead_s):
                if isinstance(event, PlayedFrame):
                    viewer.played.append((now_s, event))
                else:
                    viewer.rows.append(event)
            for datagram in viewer.session.feedback(now_s + viewer.ahead_s):
                viewer.feedback.append((now_s, datagram))
                for path in viewer.return_paths.take(len(datagram)):
                    self.links[path].reverse.send(datagram, now_s)

    @property
    def _capture_s(self):
        return self._start_s + self.sender.frame_count / FPS
