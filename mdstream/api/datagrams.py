"""Streams with no sockets: over an emulated link, or over the caller's own, such as a radio."""

import math
import os
from collections.abc import Callable, Iterable, Iterator

from mdstream.api.frames import FrameLike, with_format
from mdstream.lab.results import SimulationResult
from mdstream.lab.simulate import Links, Simulation
from mdstream.lab.sound_reading import read_sound
from mdstream.media.batching import group_frames
from mdstream.options import Decoding, Settings
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.replay import Arrival, replay
from mdstream.session.gofs.sending import GofSender
from mdstream.session.paths.controller import RateLimits
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.sending.picture import Work
from mdstream.session.sending.scheduler import Scheduler
from mdstream.session.sending.source import Capture, PictureSource
from mdstream.video import Frame, VideoFormat


def simulate(
    frames: Iterable[FrameLike],
    video: VideoFormat | None = None,
    *,
    settings: Settings | None = None,
    link: Links = None,
    seed: int = 0,
    decoding: Decoding | None = None,
    on_frame: Callable[[Frame], None] | None = None,
    audio: str | os.PathLike[str] | None = None,
    encode_s: float = 0.0,
    decode_s: float = 0.0,
) -> SimulationResult:
    """Streams over an emulated link, or several, on a virtual clock. A seed repeats a run.

    `audio` is a file whose sound goes too. Each frame takes `encode_s` and `decode_s` to code.
    """
    planes, video = with_format(frames, video)
    sound = None if audio is None else read_sound(os.fspath(audio))
    simulation = Simulation(
        planes, video, settings, reuse=False, sound=sound, encode_s=encode_s, decode_s=decode_s
    )
    return simulation.run(
        link, seed, decoding, lambda each: on_frame(each.shown) if on_frame else None
    )


def packetize(
    frames: Iterable[FrameLike],
    video: VideoFormat | None = None,
    *,
    settings: Settings | None = None,
) -> Iterator[tuple[float, bytes]]:
    """A stream's datagrams, each with the time to send it, in seconds from the first frame."""
    planes, video = with_format(frames, video)
    settings = settings or Settings()
    source = PictureSource(video, settings.protection)
    scheduler = Scheduler(1, RateLimits(settings.rate.bps(video), math.inf), source)
    scheduler.add(gofs := GofSender(settings, source, scheduler.link))
    for first, group, last in group_frames(planes, settings.coding.gof):
        now_s = float((first + len(group) - 1) / video.fps)
        capture = Capture(first, len(group), last, float(first / video.fps))
        work: Work | None = gofs.encode(capture, group, last.__bool__, now_s)
        while work:
            work = work()(now_s)
        while now_s < math.inf:
            yield from ((now_s, datagram) for _, datagram in scheduler.poll(now_s))
            now_s = scheduler.next_send_s
        gofs.take_rows()


def depacketize(
    arrivals: Iterable[Arrival], *, decoding: Decoding | None = None, key: bytes | None = None
) -> Iterator[PlayedFrame]:
    """What a receiver plays, given `(time_s, datagram)` or `(time_s, datagram, soft)` in turn."""
    events = replay(arrivals, ReceiverSession(decoding, key))
    return (event for event in events if isinstance(event, PlayedFrame))
