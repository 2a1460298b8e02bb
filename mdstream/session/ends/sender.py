"""The sending end: takes frames and sound, and gives datagrams. It has no socket and no clock.

At each step the caller gives it any feedback, has it `capture`, starts the `next_job`, and sends
what `poll` gives. The next step is due when a job ends, a datagram comes, or at `next_wake_s`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from mdstream.media.sound.clock import SoundClock
from mdstream.media.sound.opus import BLOCK_S
from mdstream.media.sound.samples import Timing
from mdstream.media.sources.capture_clock import Camera
from mdstream.options import DEFAULT_LATENCY_S, Settings
from mdstream.session.ends.chooser import Chooser
from mdstream.session.ends.picture import OutgoingPicture
from mdstream.session.gofs.coder import GofCoder, NewGofCoder
from mdstream.session.paths.controller import RateLimits
from mdstream.session.sending.encoder_queue import Job
from mdstream.session.sending.scheduler import Scheduler
from mdstream.session.sending.source import PictureSource
from mdstream.session.sound.budget import budget_sound
from mdstream.session.sound.sending import SoundSender
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame, VideoFormat
from mdstream.wire.packets.packet import Datagram
from mdstream.wire.packets.sound_packet import SoundPacketizer
from mdstream.wire.rtcp.messages import Rtcp


class SenderSession:
    def __init__(
        self,
        video: VideoFormat,
        settings: Settings,
        seed: int | None = None,
        paths: int = 1,
        threads: int | None = None,
        new_gof_coder: NewGofCoder = GofCoder,
    ) -> None:
        self.video, self.settings = video, (settings := settings.for_stream(video))
        self.gof_s = float(settings.coding.gof / video.fps)
        self.linger_s = 2 * self.gof_s * settings.protection.syndrome_feedback
        """How long after its last packet the sender may still be asked for more."""
        self.on_frame: Callable[[int, Frame | None], None] = lambda *_: None
        """Gets each frame with its number in the stream, and then their count with None."""
        self.clean_sound_bps = self.sound_bps = 0.0
        """What any sound takes on a clean two-way link, and where nothing can be resent."""
        self._source = source = PictureSource(video, settings.protection, paths, seed)
        self.ssrc, self._rtcp = source.ssrc, Rtcp(settings.protection.key)
        latency_s = settings.latency_s or DEFAULT_LATENCY_S
        limits = RateLimits(settings.rate.bps(video), latency_s, self.gof_s)
        self._scheduler = scheduler = Scheduler(paths, limits, source)
        self._chooser = Chooser(settings, source, scheduler.link, threads, new_gof_coder)
        self._picture = OutgoingPicture(self._chooser, source)
        scheduler.add(self._picture)
        self._sound: SoundSender | None = None

    @property
    def frame_count(self) -> int:
        return self._picture.frame_count

    @property
    def is_finished(self) -> bool:
        """Whether all has been sent, and the end announced."""
        return self._picture.is_finished and (not self._sound or self._sound.is_finished)

    def change(self, settings: Settings) -> None:
        """Takes a new kind of stream, protection, or number of descriptions. The rate stays."""
        self._picture.change(replace(settings, rate=self.settings.rate))
        if self._sound:
            self._sound.protection = settings.protection

    def add_sound(self, timing: Timing) -> SoundClock | None:
        """Sound begins with the next frame. Gives the clock to push it to, if there is room."""
        source, fps, rate_bps = self._source, self.video.fps, self.settings.rate.bps(self.video)
        protection, delay_s = source.protection, self._chooser.least_delay_s
        if self._picture.has_ended:
            return None
        if not (budget := budget_sound(rate_bps, delay_s, protection, timing == "source")):
            return None
        clock = SoundClock(float(fps), timing, self._chooser.sending_s())
        clock.blocks = math.floor(self.frame_count / fps / BLOCK_S)
        self.clean_sound_bps, self.sound_bps = budget.clean_bps, budget.wire_bps
        packetizer = SoundPacketizer(source.ssrc, protection.key, source.paths)
        self._sound = SoundSender(clock, budget, packetizer, protection, self._scheduler.link)
        self._scheduler.add(self._sound)
        return clock

    def capture(self, camera: Camera, now_s: float) -> None:
        """Takes the frames that are due, and ends the stream after the camera's last."""
        for frame, captured_s in camera.take(now_s):
            self.on_frame(self.frame_count, frame)
            if self._sound:
                place = (self.frame_count, camera.source_lead, captured_s, now_s)
                self._sound.place(*place, self._chooser.sending_s())
            self._picture.add(frame, captured_s, now_s)
        if camera.finished and not self._picture.has_ended:
            self._picture.end(now_s)
            if self._sound:
                self._sound.end()
            self.on_frame(self.frame_count, None)

    def next_job(self, now_s: float) -> Job | None:
        """Jobs run one at a time."""
        return self._picture.next_job(now_s)

    def poll(self, now_s: float, unix_offset_s: float = 0.0) -> list[Datagram]:
        """The datagrams to send now. The time of day is `unix_offset_s` ahead of `now_s`."""
        self._source.unix_offset_s = unix_offset_s
        return self._scheduler.poll(now_s)

    def next_wake_s(self, now_s: float) -> float:
        """Ask straight after `poll`. It may be infinite."""
        return min(self._scheduler.next_send_s, self._picture.next_wake_s(now_s))

    def receive(self, datagram: bytes, now_s: float) -> bool:
        """Takes whatever came back. True if it is feedback on this stream; the rest is ignored."""
        message = self._rtcp.parse(datagram)
        if message is None or message.ssrc != self.ssrc:
            return False
        self._scheduler.hear(message, now_s)
        return True

    def take_rows(self) -> list[SenderRow]:
        """The rows made since the last call."""
        return self._picture.take_rows()
