"""A stream's own sender, link and receiver, on a virtual clock. Coding takes no time on it."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import TypeAlias

from mdstream.errors import UsageError
from mdstream.link.channel import Link
from mdstream.link.profile import Profile
from mdstream.media.batching import group_frames
from mdstream.media.quality import psnr_y
from mdstream.options import ChannelCode, Decoding, Settings
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.session.receiving.session import ReceiverSession
from mdstream.session.sending.session import Capture, GofCoder, GofPlan, SenderSession
from mdstream.storage.logs.rows import ReceiverRow, SenderRow
from mdstream.video import Frame, VideoFormat
from mdstream.wire.packing.packetizer import Datagram

Links: TypeAlias = Profile | Sequence[Profile] | None
OnFrame: TypeAlias = Callable[[Frame], None] | None

_TICK_S = 0.005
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
            "wire_bytes": self.wire_bytes,
            "packets_sent": self.packets_sent,
            "packets_lost": self.packets_lost,
            "packets_repaired": sum(row.packets_repaired for row in rows),
            "segments_failed": sum(row.segments_failed for row in rows),
            "roots_recovered": sum(row.roots_recovered for row in rows),
        }


class _Scorer:
    """Pairs each source frame with what was on the screen for it, even if nothing was played."""

    def __init__(self, video: VideoFormat, result: SimulationResult, on_frame: OnFrame) -> None:
        self.unplayed: deque[Frame] = deque()
        self._shown = video.gray_frame()
        self._result, self._on_frame = result, on_frame

    def take(self, event: Event) -> None:
        if not isinstance(event, PlayedFrame):
            self._result.receiver_rows.append(event)
        elif 0 <= event.number - self._result.frames < len(self.unplayed):
            self.freeze_until(event.number)
            self._shown = event.frame
            self._score(event.frozen)

    def freeze_until(self, number: int) -> None:
        while self._result.frames < number:
            self._score(frozen=True)

    def _score(self, frozen: bool) -> None:
        self._result.frame_psnr_y.append(psnr_y(self._shown, self.unplayed.popleft()))
        self._result.frozen_frames += frozen
        if self._on_frame:
            self._on_frame(self._shown)


class _Run:
    """The two ends and the links between them."""

    def __init__(
        self,
        sender: SenderSession,
        receiver: ReceiverSession,
        links: list[Link],
        on_frame: OnFrame,
    ) -> None:
        self.result = SimulationResult()
        self.scorer = _Scorer(sender.info.video, self.result, on_frame)
        self._sender, self._receiver, self._links = sender, receiver, links
        self.now_s = 0.0

    def advance(self, until_s: float) -> None:
        while self.now_s < until_s:
            self._tick(min(self.now_s + _TICK_S, until_s))

    def finish(self, frame_count: int) -> SimulationResult:
        while self._sender.next_send_s() is not None:
            self._tick(self.now_s + _TICK_S)
        give_up_s = self.now_s + _GIVE_UP_S
        while self.now_s < give_up_s and self.scorer.unplayed:
            self._tick(self.now_s + _TICK_S)
        self._receiver.finish(self.now_s)
        self._tick(self.now_s)
        self.scorer.freeze_until(frame_count)
        result, counters = self.result, [link.forward.counters for link in self._links]
        result.sender_rows = self._sender.take_rows()
        result.wire_bytes = sum(each.sent_bytes for each in counters)
        result.packets_sent = sum(each.sent for each in counters)
        result.packets_lost = sum(each.dropped for each in counters)
        return result

    def _tick(self, now_s: float) -> None:
        sender, receiver, links = self._sender, self._receiver, self._links
        while (due_s := sender.next_send_s()) is not None and due_s <= now_s:
            for path, data in sender.poll(due_s):
                links[path].forward.send(data, due_s)
        arrivals = [each for link in links for each in link.forward.receive(now_s)]
        for arrival in sorted(arrivals, key=lambda each: each.time_s):
            receiver.receive(arrival.data, arrival.time_s, arrival.soft)
        for event in receiver.run_until(now_s):
            self.scorer.take(event)
        for datagram in receiver.feedback(now_s):
            for link in links:
                link.reverse.send(datagram, now_s)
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
        protection = self._settings.protection
        self._reuse = reuse and not (protection.auto or protection.syndrome_feedback)
        self._datagrams: dict[tuple[int, ChannelCode, GofPlan], list[Datagram]] = {}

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
        sender = SenderSession(self._video, settings, _STREAM_SEED, len(links))
        receiver = ReceiverSession(
            decoding, settings.protection.key, start_s=0.0, threads=self._threads
        )
        run = _Run(sender, receiver, links, on_frame)
        coder, end = None, 0
        for first_frame, frames, last in group_frames(self._frames, settings.coding.gof):
            end = first_frame + len(frames)
            run.scorer.unplayed.extend(frames)
            run.advance((end - 1) / fps)
            plan = sender.plan(
                Capture(first_frame, len(frames), last, first_frame / fps), run.now_s
            )
            key = (len(links), settings.protection.channel_code, plan)
            datagrams, answer = self._datagrams.get(key), None
            if datagrams is None:
                coder = coder or GofCoder(sender, self._threads)
                coded = coder.encode(frames, plan)
                datagrams, answer = coder.packetize(coded, plan), coded.answer
                if self._reuse:
                    self._datagrams[key] = datagrams
            sender.enqueue(plan, datagrams, run.now_s, answer=answer)
            run.scorer.freeze_until(first_frame - round((_GIVE_UP_S + 4 * sender.gof_s) * fps))
        if not end:
            raise UsageError("there are no frames to send")
        return run.finish(end)
