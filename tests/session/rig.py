"""Live senders, links and receivers on a virtual clock, with the real codec on tiny frames."""

import itertools
import math
from statistics import fmean
from types import SimpleNamespace

from mdstream.lab.virtual.loop import VirtualLoop
from mdstream.lab.virtual.other_stream import OtherStream
from mdstream.lab.virtual.receiver import HostClock, VirtualReceiver
from mdstream.lab.virtual.sender import VirtualSender
from mdstream.link.channel import Link
from mdstream.link.profile import load_link
from mdstream.media.quality.metrics import psnr_y
from mdstream.options import Rate, Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.sender import SenderSession
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.video import VideoFormat
from tests.videos import scene

VIDEO, _FRAMES = scene(96, 64)
FRAMES = [*_FRAMES, *_FRAMES[-2:0:-1]]
FPS = 30
CLOCKS_AHEAD_S = (1234.5, -777.25, 86_400.125, 3.5)
"""Each receiver's clock, less the sender's. They take these in turn as they join."""


def settings(kbits=200, latency_s=0.3, **others):
    return Settings(Rate(1000 * kbits), latency_s=latency_s, **others)


class Viewer(VirtualReceiver):
    def __init__(self, now_s, ahead_s, key=None):
        session = ReceiverSession(key=key, start_s=now_s + ahead_s, threads=1)
        super().__init__(session, self._keep, clock=HostClock(ahead_s))
        self.played, self.rows, self.arrivals, self.feedback = [], [], [], []

    def step(self, now_s, arrivals=()):
        self.arrivals += [(each.time_s, each.data) for _, each in arrivals]
        feedback = super().step(now_s, arrivals)
        self.feedback += [(now_s, data) for _, data in feedback]
        return feedback

    def _keep(self, event, now_s):
        if isinstance(event, PlayedFrame):
            self.played.append((now_s, event))
        else:
            self.rows.append(event)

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


class Camera:
    """Goes round some frames. A test may pause it, and move its start."""

    source_lead, finished = 0, False

    def __init__(self, frames, stream):
        self._frames, self._stream = frames, stream
        self.is_on, self.start_s = True, 0.0

    def next_s(self):
        return self.start_s + self._stream.frame_count / FPS if self.is_on else math.inf

    def take(self, now_s):
        frame = self._frames[self._stream.frame_count % len(self._frames)]
        return [(frame, now_s)] * (self.next_s() <= now_s)


class Rig:
    """Each `netem` is a path. `meddle` may change or drop each datagram on the way forward."""

    def __init__(self, given=None, *netem, seed=1, viewers=1, frames=FRAMES):
        self.settings, self.now_s = given or settings(), 0.0
        self.links = [
            Link(load_link(netem=each), seed + path, OtherStream)
            for path, each in enumerate(netem or ["delay 20ms"])
        ]
        self.sender = SenderSession(
            VideoFormat(*frames[0][0].shape[::-1]), self.settings, seed, len(self.links), threads=1
        )
        self.camera = Camera(frames, self.sender)
        self.viewers, self.sent, self.rows = [], [], []
        self.meddle = lambda data: data
        self.clocks_ahead_s = itertools.cycle(CLOCKS_AHEAD_S)
        host = VirtualSender(self.sender, self.camera)
        host.on_row = self.rows.append
        self._loop = VirtualLoop(host, [self._tapped(*each) for each in enumerate(self.links)], [])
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

    def change(self, netem, reverse=None, path=0, **more):
        profile = load_link(netem=netem, reverse_netem=reverse, **more)
        self.links[path].set_profile(profile, self.now_s)
        return self

    def run(self, seconds):
        loop = self._loop
        loop.now_s, loop.receivers = self.now_s, self.viewers
        loop.sender.wake()
        self.now_s += seconds
        loop.run_until(self.now_s)
        return self

    def pause(self, seconds, is_sender):
        """One host does nothing for so long. What reaches it meanwhile waits in its socket."""
        host, waiting = self._loop.sender if is_sender else self.viewer, []

        def hold(now_s, arrivals=()):
            waiting.extend(arrivals)
            return []

        step, host.step = host.step, hold
        self.run(seconds)

        def resume(now_s, arrivals=()):
            del host.step
            return step(now_s, [*waiting, *arrivals])

        host.step = resume
        return self

    def skip_frames(self, count):
        """Moves on in time as if so many frames had been sent, without coding them."""
        self.sender._picture.frame_count += count
        self.now_s = self.sender.frame_count / FPS

    def end(self):
        self.camera.is_on, self.camera.finished = False, True
        return self.run(3)

    def sent_kbits(self, start_s, end_s, path=None):
        sizes = (len(d) for t, p, d in self.sent if start_s <= t < end_s and path in (None, p))
        return 8 * sum(sizes) / (end_s - start_s) / 1000

    def peak_kbits(self, window_s=0.25):
        starts = itertools.takewhile(self.now_s.__gt__, itertools.count(0, window_s / 2))
        return max(self.sent_kbits(start_s, start_s + window_s) for start_s in starts)

    def _tapped(self, path, link):
        def send(data, now_s):
            self.sent.append((now_s, path, data))
            if data := self.meddle(data):
                link.forward.send(data, now_s)

        forward = SimpleNamespace(
            send=send, receive=link.forward.receive, next_delivery_s=link.forward.next_delivery_s
        )
        return SimpleNamespace(forward=forward, reverse=link.reverse)
