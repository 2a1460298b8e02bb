"""One sender's stream: takes frames, and sends them as predicted frames or in GOFs.

The caller gives frames to `capture`. It runs each `next_job`, on any thread, and then calls what
that returns. It calls `receive` with whatever comes back. After each of these, and at
`next_send_s`, it asks for the `next_job` again and calls `poll`.
"""

import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

from mdstream.codec.model.gof import CodedGof
from mdstream.codec.motion.fields import MAX_EFFORT
from mdstream.codec.predictive.mirror import Mirror
from mdstream.options import Rate, Settings
from mdstream.session.effort import EffortGovernor
from mdstream.session.sending.audience import SILENCE_S
from mdstream.session.sending.frames import FramePlan, FrameSender
from mdstream.session.sending.session import (
    ANNOUNCE_EVERY_S,
    Capture,
    GofCoder,
    GofPlan,
    SenderSession,
)
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame, VideoFormat
from mdstream.wire.packing.frame_packetizer import FramePacketizer
from mdstream.wire.packing.packetizer import Datagram
from mdstream.wire.rtcp.acknowledgement import Acknowledgement

Job: TypeAlias = Callable[[], Callable[[float], None]]
"""The slow part. It returns the rest, to be called with the time on the session's own thread."""

_MAX_WAIT_S = 0.3
"""With more than one GOF and this much video waiting for the encoder, the oldest is skipped."""
_FIRST_REPORT_S = 1.0
_STEADY_REPORTS_S = 1.0
_ENCODING_SHARE = 0.3
"""Of the latency."""

logger = logging.getLogger(__name__)


class _Captured(NamedTuple):
    capture: Capture
    frames: list[Frame]
    is_predicted: bool


class OutgoingStream:
    def __init__(
        self,
        video: VideoFormat,
        settings: Settings,
        seed: int | None = None,
        paths: int = 1,
        threads: int | None = None,
    ) -> None:
        self.video, self._threads = video, threads
        self._settings = settings = settings.for_stream(video)
        self.gofs = SenderSession(video, settings, seed, paths)
        self.kept_datagrams: dict[GofPlan, list[Datagram]] | None = None
        """Lets a simulation code each GOF once, for all its runs."""
        self.frame_count = 0
        self.job_frames = 0
        """How many frames the last job that was given encodes. One that only packs them has 0."""
        self._paths, self._code = paths, settings.protection.channel_code
        self._frames: FrameSender | None = None
        self._frame_s, self._has_new_code = float(1 / video.fps), False
        self._is_predicting = self._was_shared = False
        if self._settings.predicts:
            self._start_predicting(0.0)
        self._group: list[tuple[Frame, float]] = []
        self._waiting: deque[_Captured] = deque()
        self._next_job: Job | None = None
        self._held_until_s = math.inf
        self._newest: Capture | None = None
        self._governors = {kind: EffortGovernor(MAX_EFFORT) for kind in (False, True)}
        self._switched_s = self._announced_s = -math.inf
        self._is_coding = self._has_ended = self._has_said_goodbye = self._is_skipping = False

    def change(self, settings: Settings) -> None:
        """Takes a new kind of stream, protection, or number of descriptions. The rate stays."""
        settings = replace(settings, rate=self._settings.rate)
        self._settings, self.gofs.protection = settings, settings.protection
        self.gofs.stands_in = settings.predicts
        self._has_new_code = settings.protection.channel_code != self._code
        if self._frames:
            self._frames.settings = settings

    def lower_rate(self, rate: Rate) -> None:
        """From now on the picture keeps within this rate, which leaves room for sound."""
        self._settings = replace(self._settings, rate=rate)
        self.gofs.set_rate(rate)
        if self._frames:
            self._frames.routes.ceiling_bps = self.gofs.ceiling_bps

    @property
    def is_predicting(self) -> bool:
        return self._is_predicting

    @property
    def sending_s(self) -> float:
        """How long after a frame's capture a packet may leave, and arrive before it is shown."""
        return self._predictor.budget.closing_s if self._predictor else 2 * self.gofs.gof_s

    def path_rates_bps(self, now_s: float) -> list[float]:
        """What each path is known to carry of the picture. It is 0 for one that is of no use."""
        return (self._predictor or self.gofs).audience.path_rates_bps(self.gofs.ceiling_bps, now_s)

    @property
    def is_finished(self) -> bool:
        """Whether all has been sent, and the end announced."""
        is_over = self._has_said_goodbye or (self._has_ended and not self.frame_count)
        return is_over and not self._is_coding and self.gofs.next_send_s() is None

    def capture(self, frame: Frame, captured_s: float, now_s: float) -> None:
        if self.frame_count == 0:
            self._switched_s = now_s
        self._choose_kind(now_s)
        self._group.append((frame, captured_s))
        self.frame_count += 1
        if self._is_predicting or len(self._group) == self.gofs.info.coding.gof:
            self._hand_over(now_s)

    def end(self, now_s: float) -> None:
        """No more frames will come."""
        self._has_ended = True
        self._hand_over(now_s)

    def next_job(self, now_s: float) -> Job | None:
        """Jobs run one at a time."""
        job, self._next_job, self._held_until_s = self._next_job, None, math.inf
        self.job_frames = 0
        if self._has_new_code and not self._is_coding:
            self._change_code()
        while not job and self._waiting and not self._is_coding:
            captured, frames = self._waiting[0], self._frames
            if captured.is_predicted and frames:
                until_s = frames.hold_until_s(captured.capture.time_s, now_s)
                if until_s > now_s:
                    self._held_until_s = until_s
                    break
            self._waiting.popleft()
            self.job_frames = captured.capture.frame_count
            job = (self._frame_job if captured.is_predicted else self._gof_job)(captured, now_s)
        self._is_coding |= job is not None
        return job

    def next_send_s(self, now_s: float) -> float:
        """It may be infinite."""
        send_s = self.gofs.next_send_s()
        if send_s is None and self._frames and self._has_frames_to_send:
            send_s = self._frames.courier.next_send_s(now_s)
        return min(math.inf if send_s is None else send_s, self._held_until_s)

    def poll(self, now_s: float) -> list[Datagram]:
        """The datagrams to send now."""
        gofs_s, frames, due = self.gofs.next_send_s(), self._frames, []
        if gofs_s is not None:
            due, gofs_s = self.gofs.poll(now_s), self.gofs.next_send_s()
        if frames and gofs_s is None and self._has_frames_to_send:
            due += self._poll_frames(frames, now_s)
        if self._has_ended and self.frame_count and not self._has_said_goodbye:
            is_sending = frames and frames.courier.outbox.is_busy
            if not (self._waiting or self._is_coding or is_sending):
                self._has_said_goodbye = True
                self.gofs.end(self.frame_count, now_s)
        return due

    def receive(self, datagram: bytes, now_s: float) -> bool:
        """Takes whatever came back. True if it is feedback on this stream; the rest is ignored."""
        message = self.gofs.receive(datagram, now_s)
        if isinstance(message, Acknowledgement) and self._frames:
            self._frames.hear(message, now_s)
        return message is not None

    def take_rows(self) -> list[SenderRow]:
        """The rows made since the last call."""
        before = self._newest.first_frame if self._newest and self._is_coding else math.inf
        return (self._frames.take_rows(before) if self._frames else []) + self.gofs.take_rows()

    @property
    def _predictor(self) -> FrameSender | None:
        """The sender of predicted frames, while the stream is of that kind."""
        return self._frames if self._is_predicting else None

    @property
    def _has_frames_to_send(self) -> bool:
        """Or probes, which go on for as long as frames are predicted."""
        if self._is_predicting and self.frame_count and not self._has_said_goodbye:
            return True
        return self._frames is not None and self._frames.courier.outbox.is_busy

    @cached_property
    def _gof_coder(self) -> GofCoder:
        return GofCoder(self.gofs, self._threads)

    @cached_property
    def _mirror(self) -> Mirror:
        assert self._frames
        return Mirror(self._frames.info, self._threads)

    def _change_code(self) -> None:
        """Each packet shows its own channel code, so the receiver need not be told."""
        protection, packetizer = self._settings.protection, self.gofs.packetizer
        self._code, self._has_new_code = protection.channel_code, False
        packetizer.replan(protection)
        if self._frames:
            self._frames.courier.packetizer = FramePacketizer(packetizer.framer, protection)

    def _poll_frames(self, frames: FrameSender, now_s: float) -> list[Datagram]:
        due = frames.courier.poll(now_s)
        for _, data in due:
            self.gofs.count_sent(data)
        if due and self._newest and now_s - self._announced_s >= ANNOUNCE_EVERY_S:
            self._announced_s = now_s
            due.append(Datagram(due[-1].path, self.gofs.announcement(self._newest, now_s)))
            frames.routes.spend(len(due[-1].data), now_s)
        return due

    def _choose_kind(self, now_s: float) -> None:
        gofs, settings = self.gofs, self._settings
        if frames := self._predictor:
            is_shared = len(frames.audience.listeners(now_s)) > 1
            is_unheard = now_s - frames.audience.heard_s > SILENCE_S
            is_unheard &= now_s - self._switched_s > _FIRST_REPORT_S
            falls_back = settings.latency_s is None and (is_unheard or is_shared)
            if (
                falls_back or not settings.predicts
            ) and self.frame_count % gofs.info.coding.gof == 0:
                self._is_predicting, self._switched_s, self._was_shared = False, now_s, is_shared
                gofs.audience.inherit(frames.audience)
                gofs.stands_in = settings.predicts
                if settings.predicts:
                    cause = "Several receivers report" if is_shared else "No reports arrive"
                    logger.info("%s; sending one-way, in GOFs.", cause)
        elif settings.predicts:
            listeners = gofs.audience.listeners(now_s)
            # Of several receivers, one is heard first.
            heard_by_s = now_s - _STEADY_REPORTS_S * self._was_shared
            is_alone = len(listeners) == 1 and listeners[0].first_heard_s <= heard_by_s
            if settings.latency_s is not None or (is_alone and listeners[0].takes_frames):
                self._start_predicting(now_s)
                self._hand_over(now_s)

    def _start_predicting(self, now_s: float) -> None:
        gofs = self.gofs
        if self._frames is None:
            self._frames = FrameSender(self.video, self._settings, gofs.packetizer, self._paths)
        # The last GOF is still to be sent.
        self._frames.resume(1.3 * gofs.gof_s + 0.1 if self.frame_count else 0.0)
        self._frames.audience.inherit(gofs.audience)
        self._is_predicting, self._switched_s = True, now_s

    def _hand_over(self, now_s: float) -> None:
        group, self._group = self._group, []
        first = self.frame_count - len(group)
        if self._is_predicting:
            self._waiting += (
                _Captured(Capture(first + index, 1, False, captured_s), [frame], True)
                for index, (frame, captured_s) in enumerate(group)
            )
        elif group:
            capture = Capture(first, len(group), False, group[0][1])
            self._waiting.append(_Captured(capture, [frame for frame, _ in group], False))
        while len(self._waiting) > 1 and not self._has_ended:
            most = max(1, round(_MAX_WAIT_S / self.gofs.gof_s))
            capture, _, is_predicted = self._waiting[0]
            if is_predicted and self._frames and self._frames.is_stale(capture.time_s, now_s):
                self._frames.skip(capture.first_frame, capture.time_s, now_s)
            elif not is_predicted and sum(not e.is_predicted for e in self._waiting) > most:
                self.gofs.skip(capture, now_s)
            else:
                break
            self._waiting.popleft()
            if not self._is_skipping and capture.first_frame > self.video.fps * is_predicted:
                what = "frames" if is_predicted else "GOFs"
                logger.warning("This host cannot keep up; skipping %s. Try a smaller --size.", what)
                self._is_skipping = True

    def _frame_job(self, captured: _Captured, started_s: float) -> Job | None:
        frames, capture, effort = self._frames, captured.capture, self._governors[True].level
        assert frames
        self._newest = capture
        planned = frames.plan(capture.first_frame, capture.time_s, effort, started_s)
        if planned is None:
            frames.skip(capture.first_frame, capture.time_s, started_s)
            return None
        plan: FramePlan = planned

        def encode() -> Callable[[float], None]:
            encoded = self._mirror.encode(
                plan.number, captured.frames[0], plan.news, plan.goal, plan.intra_goal, plan.is_wary
            )

            def finish(now_s: float) -> None:
                if encoded.had_drifted:
                    logger.info("The receiver's picture differs from ours; sending an intra frame.")
                frames.enqueue(plan, encoded, now_s - started_s, now_s)
                frame_s = self._frame_s
                # The top effort alone is worth giving up for a short latency.
                haste = frame_s / (_ENCODING_SHARE * frames.budget.delay_s) * (effort == MAX_EFFORT)
                haste = max(haste, 1.0)
                self._coded(captured, haste * (now_s - started_s), frame_s)

            return finish

        return encode

    def _gof_job(self, captured: _Captured, started_s: float) -> Job | None:
        gofs, effort = self.gofs, self._governors[False].level
        # A chained GOF is of use only after the very one that it was coded after.
        kept = None if gofs.info.coding.refresh_s else self.kept_datagrams

        def plan_now(now_s: float) -> GofPlan:
            # Whole GOFs go at once, so the end may only have come to light since.
            self._has_said_goodbye = self._has_ended and not self._waiting
            return gofs.plan(captured.capture._replace(last=self._has_said_goodbye), now_s)

        plan = plan_now(started_s)
        if kept is not None and plan in kept:
            gofs.enqueue(plan, kept[plan], started_s)
            return None

        def encode() -> Callable[[float], None]:
            coded = self._gof_coder.encode(captured.frames, plan, effort)
            captured.frames.clear()

            def replan(now_s: float) -> None:
                is_outdated = gofs.protection.auto or self._has_ended
                latest = plan_now(now_s) if is_outdated else plan
                self._next_job = lambda: packetize(coded, latest)

            return replan

        def packetize(coded: CodedGof, plan: GofPlan) -> Callable[[float], None]:
            datagrams = self._gof_coder.packetize(coded, plan)

            def finish(now_s: float) -> None:
                gofs.enqueue(plan, datagrams, now_s, effort, now_s - started_s, coded.answer)
                if kept is not None:
                    kept[plan] = datagrams
                self._coded(captured, now_s - started_s, gofs.gof_s)

            return finish

        return encode

    def _coded(self, captured: _Captured, work_s: float, video_s: float) -> None:
        self._is_coding = False
        governor = self._governors[captured.is_predicted]
        if captured.capture.first_frame and (step := governor.record(work_s, video_s)):
            cause = "cannot keep up" if step < 0 else "has time to spare"
            message = "Encoding %s; search effort is now %d of %d."
            level = logging.WARNING if step < 0 else logging.INFO
            logger.log(level, message, cause, governor.level, MAX_EFFORT)
