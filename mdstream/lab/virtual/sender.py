"""A sending host on a virtual clock: its camera and its encoder's time."""

import math
from collections.abc import Callable, Iterable, Sequence

from mdstream.link.channel import Delivery
from mdstream.media.batching import group_frames
from mdstream.media.sources.capture_clock import Camera
from mdstream.session.ends.sender import SenderSession
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame
from mdstream.wire.packets.packet import Datagram


class StoredFrames:
    """A camera that gives each frame exactly at its time."""

    source_lead = 0

    def __init__(self, frames: Iterable[Frame], fps: float, start_s: float = 0.0) -> None:
        self._frames, self._fps, self._start_s = group_frames(frames, 1), fps, start_s
        self._count, self.finished = 0, False

    def next_s(self) -> float:
        return math.inf if self.finished else self._start_s + self._count / self._fps

    def take(self, now_s: float) -> list[tuple[Frame, float]]:
        taken = []
        while (captured_s := self.next_s()) <= now_s:
            _, frames, self.finished = next(self._frames, (0, [], True))
            taken += [(frame, captured_s) for frame in frames]
            self._count += 1
        return taken


class VirtualSender:
    def __init__(self, session: SenderSession, camera: Camera, encode_s: float = 0.0) -> None:
        """Encoding takes `encode_s` for each frame, and packets go on leaving meanwhile."""
        self.session = session
        self.on_row: Callable[[SenderRow], None] = lambda _: None
        self.wake_s = -math.inf
        self._camera, self._encode_s = camera, encode_s
        self._coded: tuple[float, Callable[[float], None]] | None = None
        """When the encoder will have finished its job, and the rest of that job."""

    def wake(self) -> None:
        """For a caller that has changed the session, the camera or the sound from outside."""
        self.wake_s = -math.inf

    def step(self, now_s: float, feedback: Sequence[Delivery] = ()) -> list[Datagram]:
        session = self.session
        for arrival in feedback:
            session.receive(arrival.data, arrival.time_s)
        session.capture(self._camera, now_s)
        self._encode(now_s)
        due = session.poll(now_s)
        for row in session.take_rows():
            self.on_row(row)
        coded_s = self._coded[0] if self._coded else math.inf
        self.wake_s = min(self._camera.next_s(), session.next_wake_s(now_s), coded_s)
        return due

    def _encode(self, now_s: float) -> None:
        while not self._coded or self._coded[0] <= now_s:
            if self._coded:
                self._coded[1](now_s)
                self._coded = None
            if not (job := self.session.next_job(now_s)):
                return
            self._coded = (now_s + self._encode_s * job.frame_count, job.run())
