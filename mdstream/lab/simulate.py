"""A stream's own sender, link and receiver, on a virtual clock. Coding takes no time on it."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import TypeAlias

import numpy as np

from mdstream.errors import UsageError
from mdstream.link.channel import Link
from mdstream.link.profile import Profile
from mdstream.media.batching import group_frames
from mdstream.media.quality import psnr_y
from mdstream.options import ChannelCode, Decoding, Settings
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.session.receiving.return_routes import ReturnRoutes
from mdstream.session.receiving.session import ReceiverSession
from mdstream.session.sending.session import GofPlan
from mdstream.session.sending.stream import OutgoingStream
from mdstream.storage.logs.rows import ReceiverRow, SenderRow
from mdstream.video import Frame, VideoFormat
from mdstream.wire.packing.packetizer import Datagram

Links: TypeAlias = Profile | Sequence[Profile] | None
OnFrame: TypeAlias = Callable[[Frame], None] | None

_TICK_S, _FRAME_TICK_S = 0.005, 0.001
_FREEZE_S = 0.15
"""As in libwebrtc, a freeze is a gap so much longer than the usual one, and at least three."""
_GIVE_UP_S = 15.0
"""A frame that has not been played so long after its GOF was sent never will be."""
_STREAM_SEED = 0
_PATH_SEED_STEP = 1_000_003

_log = logging.getLogger(__name__)


@dataclass
class SimulationResult:
    """What one run measured. Bytes and packets are the sender's UDP payloads, RTCP included."""

    frame_psnr_y: list[float] = field(default_factory=list)
    frozen_frames: int = 0
    wire_bytes: int = 0
    packets_sent: int = 0
    packets_lost: int = 0
    sender_rows: list[SenderRow] = field(default_factory=list)
    receiver_rows: list[ReceiverRow] = field(default_factory=list)
    frame_delays_s: list[float] = field(default_factory=list)
    """From capture to screen, for each frame that was not frozen."""
    freezes_s: list[float] = field(default_factory=list)
    """How long the picture stood still, each time that a viewer would notice."""
    packets_damaged: int = 0
    """Those that the link delivered with flipped bits, whether or not a code corrected them."""

    @property
    def frames(self) -> int:
        return len(self.frame_psnr_y)

    @property
    def psnr_y(self) -> float:
        """The mean over frames of luma PSNR, in dB."""
        return fmean(self.frame_psnr_y)

    def summary(self) -> dict[str, float]:
        """The figures that `simulate --json` prints."""
        rows = self.receiver_rows
        return {
            "frames": self.frames,
            "psnr_y": self.psnr_y,
            "worst_psnr_y": min(self.frame_psnr_y),
            "frozen_frames": self.frozen_frames,
            "freezes": len(self.freezes_s),
            "freeze_s": sum(self.freezes_s),
            **{
                f"delay_p{rank}_s": float(np.percentile(self.frame_delays_s or [0.0], rank))
                for rank in (50, 95, 99)
            },
            "wire_bytes": self.wire_bytes,
            "packets_sent": self.packets_sent,
            "packets_lost": self.packets_lost,
            "packets_damaged": self.packets_damaged,
            "packets_repaired": sum(row.packets_repaired for row in rows),
            "packets_resent": sum(row.packets_resent for row in self.sender_rows),
            "segments_failed": sum(row.segments_failed for row in rows),
            "roots_recovered": sum(row.roots_recovered for row in rows),
        }


class _Scorer:
    """Pairs each source frame with what was on the screen for it, even if nothing was played."""

    def __init__(self, video: VideoFormat, result: SimulationResult, on_frame: OnFrame) -> None:
        self.unplayed: deque[Frame] = deque()
        self._shown = video.gray_frame()
        self._result, self._on_frame = result, on_frame
        self._frame_s, self._moved_s = float(1 / video.fps), math.inf
        self._frozen_run = 0

    def take(self, event: Event, now_s: float) -> None:
        if not isinstance(event, PlayedFrame):
            self._result.receiver_rows.append(event)
        elif 0 <= event.number - self._result.frames < len(self.unplayed):
            self.freeze_until(event.number)
            self._shown = event.frame
            if not event.frozen:
                self._result.frame_delays_s.append(now_s - event.number * self._frame_s)
                self._note_gap(now_s - self._moved_s)
                self._moved_s = now_s
            self._score(event.frozen)

    def finish(self, frame_count: int) -> None:
        self.freeze_until(frame_count)
        self._note_gap((self._frozen_run + 1) * self._frame_s)

    def _note_gap(self, gap_s: float) -> None:
        if gap_s >= max(3 * self._frame_s, self._frame_s + _FREEZE_S):
            self._result.freezes_s.append(gap_s)

    def freeze_until(self, number: int) -> None:
        while self._result.frames < number:
            self._score(frozen=True)

    def _score(self, frozen: bool) -> None:
        self._result.frame_psnr_y.append(psnr_y(self._shown, self.unplayed.popleft()))
        self._result.frozen_frames += frozen
        self._frozen_run = self._frozen_run + 1 if frozen else 0
        if self._on_frame:
            self._on_frame(self._shown)


class _Run:
    """The two ends and the links between them."""

    def __init__(
        self,
        sender: OutgoingStream,
        receiver: ReceiverSession,
        links: list[Link],
        on_frame: OnFrame,
    ) -> None:
        self.result = SimulationResult()
        self.scorer = _Scorer(sender.video, self.result, on_frame)
        self._sender, self._receiver, self._links = sender, receiver, links
        self._return_paths = ReturnRoutes[int]()
        self.now_s = 0.0

    def advance(self, until_s: float) -> None:
        while self.now_s < until_s:
            self._tick(min(self.now_s + self._tick_s, until_s))

    def encode(self, now_s: float) -> None:
        while job := self._sender.next_job(now_s):
            job()(now_s)

    def finish(self, frame_count: int) -> SimulationResult:
        while not self._sender.is_finished:
            self._tick(self.now_s + self._tick_s)
        give_up_s = self.now_s + _GIVE_UP_S
        while self.now_s < give_up_s and self.scorer.unplayed:
            self._tick(self.now_s + _TICK_S)
        self._receiver.finish(self.now_s)
        self._tick(self.now_s)
        self.scorer.finish(frame_count)
        result, counters = self.result, [link.forward.counters for link in self._links]
        result.sender_rows = self._sender.take_rows()
        result.wire_bytes = sum(each.sent_bytes for each in counters)
        result.packets_sent = sum(each.sent for each in counters)
        result.packets_lost = sum(each.dropped for each in counters)
        result.packets_damaged = sum(each.damaged for each in counters)
        return result

    @property
    def _tick_s(self) -> float:
        return _FRAME_TICK_S if self._sender.is_predicting else _TICK_S

    def _send(self, now_s: float) -> None:
        for path, data in self._sender.poll(now_s):
            self._links[path].forward.send(data, now_s)

    def _tick(self, now_s: float) -> None:
        sender, receiver, links = self._sender, self._receiver, self._links
        while (due_s := sender.gofs.next_send_s()) is not None and due_s < now_s:
            self._send(due_s)
        self.encode(now_s)
        self._send(now_s)
        arrivals = [
            (each, path) for path, link in enumerate(links) for each in link.forward.receive(now_s)
        ]
        for (data, soft, time_s), path in sorted(arrivals, key=lambda each: each[0].time_s):
            if receiver.receive(data, time_s, soft):
                self._return_paths.heard(path, len(data), time_s)
        for event in receiver.run_until(now_s):
            self.scorer.take(event, now_s)
        for datagram in receiver.feedback(now_s):
            for path in self._return_paths.take(len(datagram)):
                links[path].reverse.send(datagram, now_s)
        for link in links:
            for arrival in link.reverse.receive(now_s):
                sender.receive(arrival.data, now_s)
        self.now_s = now_s


def _for_noise(settings: Settings, profiles: Sequence[Profile]) -> Settings:
    """Under Gaussian noise ESCOT codes only its headers, and leaves blocks to the joint decoder."""
    protection = settings.protection
    is_noisy = any(phase.forward.snr_db is not None for each in profiles for phase in each.phases)
    if settings.coding.coder != "escot" or protection.channel_code.kind != "none" or not is_noisy:
        return settings
    _log.warning(
        "Under noise, ESCOT is simulated with --channel-code headers. A live stream has that only"
        " if it is given."
    )
    return replace(settings, protection=replace(protection, channel_code=ChannelCode("headers")))


class Simulation:
    """A clip and its settings, to be sent over any number of links.

    Each GOF is encoded once and its datagrams are kept, unless the sender listens to feedback.
    """

    def __init__(
        self,
        frames: Iterable[Frame],
        video: VideoFormat,
        settings: Settings | None = None,
        threads: int | None = None,
        *,
        reuse: bool = True,
    ) -> None:
        """Each run makes one pass over `frames`. Without `reuse`, nothing is kept."""
        self._frames, self._video, self._threads = frames, video, threads
        self._settings = (settings or Settings()).for_stream(video)
        protection, predicts = self._settings.protection, self._settings.predicts
        self._reuse = reuse and not (protection.auto or protection.syndrome_feedback or predicts)
        self._datagrams: dict[tuple[int, ChannelCode], dict[GofPlan, list[Datagram]]] = {}

    def run(
        self,
        link: Links = None,
        seed: int = 0,
        decoding: Decoding | None = None,
        on_frame: OnFrame = None,
    ) -> SimulationResult:
        """Several profiles are several paths. `on_frame` gets a frame for each source frame."""
        profiles = [link] if isinstance(link, Profile) else list(link or [Profile()])
        links = [Link(each, seed + path * _PATH_SEED_STEP) for path, each in enumerate(profiles)]
        settings, fps = _for_noise(self._settings, profiles), float(self._video.fps)
        sender = OutgoingStream(self._video, settings, _STREAM_SEED, len(links), self._threads)
        if self._reuse:
            kind = (len(links), settings.protection.channel_code)
            sender.kept_datagrams = self._datagrams.setdefault(kind, {})
        receiver = ReceiverSession(
            decoding, settings.protection.key, start_s=0.0, threads=self._threads
        )
        run = _Run(sender, receiver, links, on_frame)
        patience = round((_GIVE_UP_S + 5 * sender.gofs.gof_s + (settings.latency_s or 0)) * fps)
        for number, (frame,), last in group_frames(self._frames, 1):
            run.scorer.unplayed.append(frame)
            if sender.is_predicting or last or (number + 1) % settings.coding.gof == 0:
                run.advance(number / fps)
            sender.capture(frame, number / fps, run.now_s)
            if last:
                sender.end(run.now_s)
            run.encode(run.now_s)
            run.scorer.freeze_until(number - patience)
        if not sender.frame_count:
            raise UsageError("there are no frames to send")
        return run.finish(sender.frame_count)
