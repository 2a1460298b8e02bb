"""The sending half: budgets and protects each GOF, and spreads its packets over its duration."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mdstream.codec.model.gof import Answerer, CodedGof, StreamInfo
from mdstream.codec.model.versions import version_for
from mdstream.options import Rate, Settings
from mdstream.session.effort import encoding_governor
from mdstream.session.gofs.answers import Answering
from mdstream.session.gofs.coder import GofCoder, GofPlan, NewGofCoder
from mdstream.session.gofs.schedule import EvenSchedule
from mdstream.session.paths.link import Link
from mdstream.session.sending.payload import Offer, Priority, Slot
from mdstream.session.sending.picture import Work
from mdstream.session.sending.source import ANNOUNCE_EVERY_S, GOODBYES, Capture, PictureSource
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame
from mdstream.wire.packets.packet import GOF_NUMBERS, Datagram
from mdstream.wire.packing.packetizer import Packetizer
from mdstream.wire.rtcp.messages import Message, PacketName, Request, Rtcp

_FEWEST_GOODBYES = 2
"""More copies of the last announcement are sent only if they take under a hundredth of a GOF."""
_BYE_BYTES = 8
_RATE_STEP = 1.03
"""The rate moves by this factor, so that the packetizer meets the same few budgets again."""
_LEAST_RATE_SHARE = 0.03
_MOST_WAIT_S = 0.3
"""With more than one GOF and this much video waiting for the encoder, the oldest is skipped."""


class _Announcing(NamedTuple):
    """A sender report, which is made only as it leaves."""

    capture: Capture
    says_bye: bool


class _Queued(NamedTuple):
    turn: int
    content: bytes | _Announcing
    name: PacketName | None = None
    opens: tuple[GofPlan, dict[str, Any]] | None = None
    """A GOF's first packet has its plan, and what its row says was sent."""


class GofSender:
    priority = Priority.PICTURE

    def __init__(
        self,
        settings: Settings,
        source: PictureSource,
        link: Link,
        threads: int | None = None,
        new_coder: NewGofCoder = GofCoder,
    ) -> None:
        video, protection, coding = source.video, settings.protection, settings.coding
        split_bits = protection.channel_code.splits_bits
        version = version_for(coding, split_bits or not (protection.loss or protection.auto))
        info = StreamInfo(video, coding, split_bits, version)
        self.group_frames, self._gof_s = coding.gof, float(coding.gof / video.fps)
        self.may_protect_more = False
        """Whether the range of loss is only a default, which reports may raise."""
        self._protection, self._source, self._link = protection, source, link
        self._packetizer = Packetizer(info, protection, source)
        # This refuses a rate that a whole GOF cannot be sent at.
        self._packetizer.source_target(settings.rate.bytes_for(video, coding.gof), None)
        self._coder = new_coder(info, protection, self._packetizer, threads)
        self._governor, self._schedule = encoding_governor(), EvenSchedule[_Queued](self._gof_s)
        self._announcement_bytes = len(source.announcement(Capture(0, 0, True, 0.0), 0.0, True))
        self._announce_every = math.ceil(ANNOUNCE_EVERY_S / self._gof_s)
        self._answering = Answering(Rtcp(protection.key)) if protection.syndrome_feedback else None
        self._answers: deque[tuple[int, bytes]] = deque()
        self._rows: list[SenderRow] = []

    def is_busy(self) -> bool:
        return bool(self._answers or self._schedule.peek())

    def sending_s(self) -> float:
        return 2 * self._gof_s

    def hold_until_s(self, capture: Capture, now_s: float) -> float:
        return now_s

    def is_stale(self, capture: Capture, waiting: int, now_s: float) -> bool:
        return waiting > max(1, round(_MOST_WAIT_S / self._gof_s))

    def skip(self, capture: Capture, now_s: float) -> None:
        number = capture.first_frame // self.group_frames
        self._rows.append(self._source.row(number, capture, self._link.readings(now_s), now_s)())

    def change(self, settings: Settings) -> None:
        """Each packet shows its own channel code, so the receiver need not be told."""
        if settings.protection.channel_code != self._protection.channel_code:
            self._packetizer.replan(settings.protection)
        self._protection = settings.protection

    def take_rows(self) -> list[SenderRow]:
        rows, self._rows = self._rows, []
        return rows

    def plan(self, capture: Capture, now_s: float) -> GofPlan:
        """The budget and protection that the link calls for now."""
        video, pace, loss = self._source.video, self._schedule.share, self._protection.loss
        forecast, reported = self._link.forecast(self.priority, now_s), self._link.protection(now_s)
        is_worse = self.may_protect_more and loss and reported and reported.high > loss.high
        if reported and (self._protection.auto or is_worse):
            loss = reported
        allowed = max(forecast.rate_bps / forecast.ceiling_bps, _LEAST_RATE_SHARE)
        share = pace * _RATE_STEP ** math.floor(math.log(allowed, _RATE_STEP) + 1e-9)
        budget = int(share * Rate(forecast.ceiling_bps).bytes_for(video, capture.frame_count))
        if self._answering:
            budget = self._answering.budget(budget)
        number = capture.first_frame // self.group_frames
        announcements = int(number % self._announce_every == 0)
        if capture.last:
            affordable = budget // 100 // self._announcement_bytes
            announcements = min(max(affordable, _FEWEST_GOODBYES), GOODBYES)
        budget -= announcements * self._announcement_bytes
        wire_bytes = max(budget, self._packetizer.min_wire_bytes)
        duration_s = pace * float(capture.frame_count / video.fps)
        return GofPlan(capture, number, wire_bytes, loss, duration_s, announcements)

    def encode(
        self, capture: Capture, frames: list[Frame], is_last: Callable[[], bool], now_s: float
    ) -> Work:
        """Encoding takes long, so the GOF is planned again before it is cut into packets."""
        effort, started_s = self._governor.level, now_s
        first_plan = self.plan(capture._replace(last=is_last()), now_s)

        def encode() -> Callable[[float], Work]:
            coded = self._coder.encode(frames, first_plan, effort)
            frames.clear()

            def plan_again(now_s: float) -> Work:
                plan = self.plan(capture._replace(last=is_last()), now_s)
                return lambda: packetize(coded, plan)

            return plan_again

        def packetize(coded: CodedGof, plan: GofPlan) -> Callable[[float], None]:
            datagrams = self._coder.packetize(coded, plan)

            def finish(now_s: float) -> None:
                self.enqueue(plan, datagrams, now_s, effort, now_s - started_s, coded.answer)
                if capture.first_frame:  # The first GOF also pays for setting the encoder up.
                    self._governor.record(now_s - started_s, self._gof_s)

            return finish

        return encode

    def enqueue(
        self,
        plan: GofPlan,
        datagrams: Sequence[Datagram],
        now_s: float,
        effort: int = 0,
        encode_s: float = 0.0,
        answer: Answerer | None = None,
    ) -> None:
        """Queues a GOF's datagrams. `effort` and `encode_s` are for its row."""
        source, capture, number = self._source, plan.capture, plan.number % GOF_NUMBERS
        queued = [(len(e.data), _Queued(*e, (number, index))) for index, e in enumerate(datagrams)]
        wire_bytes = sum(size for size, _ in queued)
        sent = {
            "packets": len(datagrams),
            "wire_bytes": wire_bytes,
            "rate_bps": float(8 * wire_bytes * source.video.fps / capture.frame_count),
            "protect": plan.loss and (plan.loss.low, plan.loss.high),
            "effort": effort,
            "encode_s": encode_s,
        }
        queued[0] = (queued[0][0], queued[0][1]._replace(opens=(plan, sent)))
        # Copies are spread over the GOF, so that no one burst of loss takes them all.
        for copy in range(plan.announcements):
            place = len(datagrams) * (copy + 1) // plan.announcements + copy if capture.last else 1
            says_bye = capture.last and place == len(queued)
            size = self._announcement_bytes - _BYE_BYTES * (not says_bye)
            turn = plan.number // self._announce_every + copy
            queued.insert(place, (size, _Queued(turn, _Announcing(capture, says_bye))))
        total_bytes = sum(size for size, _ in queued)
        ceiling_bps = self._link.forecast(self.priority, now_s).ceiling_bps
        # A budget too small for even one packet was rounded up, so that packet takes longer.
        self._schedule.add(queued, max(plan.duration_s, 8 * total_bytes / ceiling_bps), now_s)
        source.newest_frame, source.has_ended = capture.first_frame, capture.last
        if self._answering:
            allowed = Rate(ceiling_bps).bytes_for(source.video, capture.frame_count)
            self._answering.offer(number, answer, allowed, total_bytes)

    def offer(self, now_s: float) -> Offer | None:
        if self._answers:
            return Offer(now_s, self._answers[0][0], is_numbered=False)
        if not (head := self._schedule.peek()):
            return None
        due_s, (turn, _, name, _) = head
        return Offer(due_s, turn, name is not None, name)

    def take(self, slot: Slot) -> bytes:
        if self._answers:
            return self._answers.popleft()[1]
        _, content, _, opens = self._schedule.pop(now_s := slot.time_s)
        if isinstance(content, _Announcing):
            return self._source.announcement(content.capture, now_s, content.says_bye)
        if opens:
            plan, sent = opens
            row = self._source.row(plan.number, plan.capture, self._link.readings(now_s), now_s)
            self._rows.append(row() if slot.is_withheld else row(**sent))
        return content if slot.is_withheld else self._source.count(content)

    def hear(self, message: Message, now_s: float) -> None:
        if isinstance(message, Request) and self._answering:
            self._answers += enumerate(self._answering.answer(message))
