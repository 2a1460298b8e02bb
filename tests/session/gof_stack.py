"""A sender of GOFs on its scheduler, for tests that make the GOFs themselves."""

import math

from mdstream.session.gofs.coder import GofCoder
from mdstream.session.gofs.sending import GofSender
from mdstream.session.paths.controller import RateLimits
from mdstream.session.sending.scheduler import Scheduler
from mdstream.session.sending.source import PictureSource
from mdstream.wire.rtcp.messages import Rtcp


class GofStack:
    def __init__(self, video, settings, seed=1, paths=1, threads=1):
        self.gof_s, self._rtcp = (
            float(settings.coding.gof / video.fps),
            Rtcp(settings.protection.key),
        )
        self.source = PictureSource(video, settings.protection, paths, seed)
        limits = RateLimits(settings.rate.bps(video), math.inf, self.gof_s)
        self.scheduler = Scheduler(paths, limits, self.source)
        self.gofs = GofSender(settings, self.source, self.scheduler.link, threads, self._new_coder)
        self.scheduler.add(self.gofs)
        self.plan, self.enqueue, self.poll = self.gofs.plan, self.gofs.enqueue, self.scheduler.poll

    def _new_coder(self, info, protection, packetizer, threads):
        self.info, self.packetizer = info, packetizer
        self.coder = GofCoder(info, protection, packetizer, threads)
        return self.coder

    def receive(self, datagram, now_s):
        if (message := self._rtcp.parse(datagram)) and message.ssrc == self.source.ssrc:
            self.scheduler.hear(message, now_s)

    def drain(self):
        """Each (time, path, datagram), until nothing of the GOFs is left."""
        sent, now_s = [], -math.inf
        for _ in range(10_000):
            sent += [(now_s, *each) for each in self.poll(now_s)]
            if not self.gofs.is_busy():
                break
            now_s = self.scheduler.next_send_s
        return sent
