"""A live sender and receiver on a virtual clock, with the processor time that each one takes."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from mdstream.lab.virtual.loop import VirtualLoop
from mdstream.lab.virtual.receiver import VirtualReceiver
from mdstream.lab.virtual.sender import StoredFrames, VirtualSender
from mdstream.link.channel import Delivery, Link
from mdstream.link.loss import Chance
from mdstream.link.profile import load_link
from mdstream.media.quality.metrics import psnr_y
from mdstream.options import Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.sender import SenderSession
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.video import Frame, VideoFormat
from mdstream.wire.packets.packet import Datagram


class _TimedSender(VirtualSender):
    busy_s = 0.0

    def step(self, now_s: float, feedback: Sequence[Delivery] = ()) -> list[Datagram]:
        started_s = time.thread_time()
        due = super().step(now_s, feedback)
        self.busy_s += time.thread_time() - started_s
        return due


class _TimedReceiver(VirtualReceiver):
    busy_s = 0.0

    def step(
        self, now_s: float, arrivals: Sequence[tuple[int, Delivery]] = ()
    ) -> list[tuple[int, bytes]]:
        started_s = time.thread_time()
        feedback = super().step(now_s, arrivals)
        self.busy_s += time.thread_time() - started_s
        return feedback


@dataclass
class Cost:
    sender_s: float = 0.0
    receiver_s: float = 0.0
    psnr_y: float = 0.0


def stream(
    frames: Sequence[Frame], video: VideoFormat, settings: Settings, loss: float, is_two_way: bool
) -> Cost:
    """From frames to datagrams, and from datagrams to frames. Loss comes in bursts of four."""
    profile = load_link(netem="delay 20ms").with_loss(loss, 4)
    if not is_two_way:
        profile = profile.changed(lambda old: replace(old, loss=Chance(1.0)), forward=False)
    fps, events, psnrs = float(video.fps), list[Event](), list[float]()
    sender = _TimedSender(SenderSession(video, settings, 0, threads=1), StoredFrames(frames, fps))
    receiver = _TimedReceiver(
        ReceiverSession(start_s=0.0, threads=1), lambda event, _: events.append(event)
    )

    def has_scored_all() -> bool:
        played = [each for each in events if isinstance(each, PlayedFrame)]
        psnrs.extend(psnr_y(e.frame, frames[e.number]) for e in played if e.number < len(frames))
        events.clear()
        return len(psnrs) >= len(frames)

    loop = VirtualLoop(sender, [Link(profile, seed=1)], [receiver])
    loop.run_until(len(frames) / fps + 5, has_scored_all)
    return Cost(sender.busy_s, receiver.busy_s, fmean(psnrs))
