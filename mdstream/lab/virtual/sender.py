"""A sending host on a virtual clock: its camera, its encoder's time, and its sound."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from mdstream.link.channel import Delivery
from mdstream.media.batching import group_frames
from mdstream.session.sending.sound import OutgoingSound
from mdstream.session.sending.stream import OutgoingStream
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame
from mdstream.wire.packing.packetizer import Datagram


class Camera(Protocol):
    """What a sender needs of a `CaptureClock`."""

    @property
    def source_lead(self) -> int | None: ...
    @property
    def finished(self) -> bool: ...
    def next_s(self) -> float: ...
    def take(self, now_s: float) -> list[tuple[Frame, float]]: ...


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
    def __init__(
        self,
        stream: OutgoingStream,
        camera: Camera,
        sound: OutgoingSound | None = None,
        encode_s: float = 0.0,
    ) -> None:
        """Encoding takes `encode_s` for each frame, and packets go on leaving meanwhile."""
        self.stream, self.sound = stream, sound
        self.on_row: Callable[[SenderRow], None] = lambda _: None
        self.on_frame: Callable[[int, Frame], None] = lambda *_: None
        """Gets each frame with its number in the stream."""
        self.wake_s = -math.inf
        self._camera, self._encode_s = camera, encode_s
        self.is_capturing = True
        self._coded: tuple[float, Callable[[float], None]] | None = None
        """When the encoder will have finished its job, and the rest of that job."""

    @property
    def is_finished(self) -> bool:
        return self.stream.is_finished and (not self.sound or self.sound.is_finished)

    def wake(self) -> None:
        """For a caller that has changed the stream, the camera or the sound from outside."""
        self.wake_s = -math.inf

    def step(self, now_s: float, feedback: Sequence[Delivery] = ()) -> list[Datagram]:
        stream, sound = self.stream, self.sound
        for arrival in feedback:
            stream.receive(arrival.data, arrival.time_s)
        self._capture(now_s)
        self._encode(now_s)
        due = (sound.poll(now_s) if sound else []) + stream.poll(now_s)
        for row in stream.take_rows():
            self.on_row(row)
        self.wake_s = min(
            self._camera.next_s(),
            stream.next_send_s(now_s),
            sound.next_send_s() if sound else math.inf,
            self._coded[0] if self._coded else math.inf,
        )
        return due

    def _capture(self, now_s: float) -> None:
        stream, camera = self.stream, self._camera
        for frame, captured_s in camera.take(now_s):
            self.on_frame(stream.frame_count, frame)
            if self.sound:
                self.sound.clock.place(stream.frame_count, camera.source_lead, captured_s, now_s)
            stream.capture(frame, captured_s, now_s)
        if self.is_capturing and camera.finished:
            self.is_capturing = False
            stream.end(now_s)
            if self.sound:
                self.sound.end()

    def _encode(self, now_s: float) -> None:
        while not self._coded or self._coded[0] <= now_s:
            if self._coded:
                self._coded[1](now_s)
                self._coded = None
            if not (job := self.stream.next_job(now_s)):
                return
            self._coded = (now_s + self._encode_s * self.stream.job_frames, job())
