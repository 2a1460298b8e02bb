"""Streams with no sockets: over an emulated link, or over the caller's own, such as a radio."""

from collections.abc import Callable, Iterable, Iterator

from mdstream.api.frames import FrameLike, with_format
from mdstream.lab.simulate import Links, Simulation, SimulationResult
from mdstream.media.batching import group_frames
from mdstream.options import Decoding, Settings
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.receiving.replay import Arrival, replay
from mdstream.session.receiving.session import ReceiverSession
from mdstream.session.sending.session import Capture, GofCoder, SenderSession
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
) -> SimulationResult:
    """Streams over an emulated link, or several, on a virtual clock. A seed repeats a run."""
    planes, video = with_format(frames, video)
    return Simulation(planes, video, settings, reuse=False).run(link, seed, decoding, on_frame)


def packetize(
    frames: Iterable[FrameLike],
    video: VideoFormat | None = None,
    *,
    settings: Settings | None = None,
) -> Iterator[tuple[float, bytes]]:
    """A stream's datagrams, each with the time to send it, in seconds from the first frame."""
    planes, video = with_format(frames, video)
    session = SenderSession(video, settings or Settings())
    coder = GofCoder(session)
    for first, group, last in group_frames(planes, session.info.coding.gof):
        now_s = float((first + len(group) - 1) / video.fps)
        plan = session.plan(Capture(first, len(group), last, float(first / video.fps)), now_s)
        session.enqueue(plan, coder.packetize(coder.encode(group, plan), plan), now_s)
        while (due_s := session.next_send_s()) is not None:
            yield from ((due_s, datagram) for _, datagram in session.poll(due_s))
        session.take_rows()


def depacketize(
    arrivals: Iterable[Arrival], *, decoding: Decoding | None = None, key: bytes | None = None
) -> Iterator[PlayedFrame]:
    """What a receiver plays, given `(time_s, datagram)` or `(time_s, datagram, soft)` in turn."""
    events = replay(arrivals, ReceiverSession(decoding, key))
    return (event for event in events if isinstance(event, PlayedFrame))
