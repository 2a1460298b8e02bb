"""x264 with 8-of-12 FEC, given each GOF's frames and wire bytes, over a twin of the link."""

import math
from collections.abc import Sequence

from mdstream.lab.peers import PeerReceiver, PeerSender
from mdstream.link.channel import Link
from mdstream.link.profile import Profile
from mdstream.video import Frame, VideoFormat

from .tallies import Sent

_PATIENCE_S = 1.0
"""How long after its GOP's end a packet still counts. Only a queue that grows takes longer."""


class Rival:
    """Its link runs on a virtual clock, so a GOP is ready well before ours is played."""

    def __init__(self, video: VideoFormat, packet_size: int, profile: Profile, seed: int) -> None:
        self.sent = Sent()
        self._fps = float(video.fps)
        self._sender = PeerSender(video, "x264-8of12", packet_size, attempts=1)
        self._receiver = PeerReceiver(video)
        self._link = Link(profile, seed)

    def carry(
        self, frames: Sequence[Frame], first_frame: int, wire_bytes: int, profile: Profile
    ) -> list[Frame]:
        """What a viewer would see of these frames. It blocks."""
        start_s, duration_s = first_frame / self._fps, len(frames) / self._fps
        if profile != self._link.profile:
            self._link.set_profile(profile, start_s)
        gop = self._sender.encode(frames, wire_bytes)
        channel, datagrams = self._link.forward, gop.datagrams
        self.sent.add(sum(map(len, datagrams)), duration_s)
        for index, datagram in enumerate(datagrams):
            channel.send(datagram, start_s + duration_s * index / len(datagrams))
        deadline_s = start_s + duration_s + _PATIENCE_S
        arrived = [each.data for each in channel.receive(math.inf) if each.time_s <= deadline_s]
        return self._receiver.decode(gop, arrived)
