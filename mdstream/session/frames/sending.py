"""The sending half: plans each frame for the link as it is, has it coded, and queues its pieces."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter

from mdstream.codec.model.geometry import Geometry
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.versions import VERSION_2
from mdstream.codec.motion.fields import MAX_EFFORT
from mdstream.codec.predictive.key_frames import KeyFrameChain
from mdstream.codec.predictive.mirror import Encoded, Mirror
from mdstream.options import Settings
from mdstream.session.effort import encoding_governor
from mdstream.session.frames.delivery import DeliveryTracker, OutgoingFrame
from mdstream.session.frames.latency import LatencyBudget
from mdstream.session.frames.planning import FramePlan, FramePlanner
from mdstream.session.frames.transmission import Transmitter
from mdstream.session.paths.link import Link
from mdstream.session.sending.payload import Offer, Priority, Slot
from mdstream.session.sending.picture import Work
from mdstream.session.sending.retransmission import RetransmissionQueue
from mdstream.session.sending.source import Capture, PictureSource
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame
from mdstream.wire.packets.frame_packet import COUNTS, MOST_DELAY_MS, FrameHeader
from mdstream.wire.packing.frame_packetizer import FramePacketizer
from mdstream.wire.rtcp.acknowledgement import Acknowledgement
from mdstream.wire.rtcp.messages import Message, Report

_HELD_SHARE = 0.7
"""While the link is blocked, a frame waits for this share of its time before it is skipped."""
_ENCODING_SHARE = 0.3
"""The share of the latency that encoding at the top effort may take."""
_PACED, _IS_OVER = Offer(), attrgetter("is_over")

logger = logging.getLogger(__name__)


class FrameSender:
    priority, group_frames = Priority.PICTURE, 1

    def __init__(
        self, settings: Settings, source: PictureSource, link: Link, threads: int | None = None
    ) -> None:
        coding, frame_s = replace(settings.coding, gof=1), float(1 / source.video.fps)
        self._info = StreamInfo(source.video, coding, version=VERSION_2, is_predicted=True)
        self._source, self._link, self._threads = source, link, threads
        self._latency = LatencyBudget(settings.latency_s, frame_s)
        self._queue = RetransmissionQueue[OutgoingFrame]()
        self._delivery = DeliveryTracker(self._queue, link)
        self._transmitter = Transmitter(self._queue)
        chain = KeyFrameChain(Geometry(self._info).height, frame_s)
        self._planner = FramePlanner(link, self._latency, self._delivery, chain)
        self._governor, self._blocked_s = encoding_governor(), -math.inf
        self._newest: Capture | None = None
        self._rows: dict[int, tuple[partial[SenderRow], OutgoingFrame | None] | None] = {}
        """The row of each frame, which lacks what was sent. It is None during the encoding."""
        self.change(settings)

    @cached_property
    def _mirror(self) -> Mirror:
        """It is built by the first job, off the session's thread."""
        return Mirror(self._info, self._threads)

    def start(self, backlog_s: float) -> None:
        """Begins with an intra frame, behind packets that hold the link for `backlog_s` more."""
        self._latency.backlog_s = backlog_s
        self._delivery.restart()
        self._link.start_slowly()

    def is_busy(self) -> bool:
        return not all(map(_IS_OVER, reversed(self._queue.units)))

    def sending_s(self) -> float:
        return self._latency.closing_s

    def hold_until_s(self, capture: Capture, now_s: float) -> float:
        self._delivery.review(now_s)
        if not self._link.is_blocked(now_s):
            return now_s
        self._blocked_s = now_s
        return capture.time_s + _HELD_SHARE * self._latency.closing_s

    def is_stale(self, capture: Capture, waiting: int, now_s: float) -> bool:
        """A frame that has waited for the link, and not for the encoder, is not stale."""
        delay_s, waited_s = self._latency.delay_s, now_s - capture.time_s - self._latency.backlog_s
        return now_s - self._blocked_s >= delay_s and waited_s > delay_s / 3

    def skip(self, capture: Capture, now_s: float) -> None:
        number = capture.first_frame
        self._rows[number] = (self._row(number, capture.time_s, now_s), None)

    def change(self, settings: Settings) -> None:
        self._packetizer = FramePacketizer(self._source, settings.protection)
        self._planner.use(settings, self._packetizer)

    def encode(
        self, capture: Capture, frames: list[Frame], is_last: Callable[[], bool], now_s: float
    ) -> Work | None:
        number, latency, effort = capture.first_frame, self._latency, self._governor.level
        self._newest, started_s = capture, now_s
        self._delivery.expect_acknowledgement(now_s + latency.backlog_s)
        self._delivery.review(now_s)
        self._queue.peek()  # This clears out the pieces that need no more sending.
        # A receiver that is still on GOFs would take announced frames for lost ones.
        if self._delivery.is_two_way:
            self._source.unannounced = capture
        plan = self._planner.plan(number, capture.time_s, self._queue.waiting_bytes, effort, now_s)
        grace_s = min(self._planner.budget.grace_s, latency.most_grace_s)
        self._source.grace_s = self._delivery.allow_late_pieces(grace_s)
        if not plan:
            self.skip(capture, now_s)
            return None
        choices = (self._delivery.take_update(), plan.goal, plan.intra_goal, plan.acknowledged_only)
        self._rows[number] = None

        def finish(encoded: Encoded, now_s: float) -> None:
            if encoded.had_drifted:
                logger.info("The receiver's picture differs from ours; sending an intra frame.")
            self._enqueue(number, plan, encoded, now_s - started_s, now_s)
            # The top effort alone is worth giving up for a short latency.
            haste = latency.frame_s / (_ENCODING_SHARE * latency.delay_s) * (effort == MAX_EFFORT)
            if number:  # The first frame also pays for setting the encoder up.
                self._governor.record(max(haste, 1.0) * (now_s - started_s), latency.frame_s)

        return lambda: partial(finish, self._mirror.encode(number, frames[0], *choices))

    def offer(self, now_s: float) -> Offer | None:
        self._delivery.review(now_s)
        return _PACED if self._transmitter.has_something(self._planner.budget) else None

    def take(self, slot: Slot) -> bytes | None:
        is_one_way, is_two_way = self._delivery.is_one_way(slot.time_s), self._delivery.is_two_way
        taken = self._transmitter.take(slot, self._planner.budget, is_one_way, is_two_way)
        if not taken:
            return None
        frame, message = taken
        datagram = self._packetizer.datagram(slot.path, frame.timestamp, message)
        frame.wire_bytes += len(datagram)
        self._source.unannounced = self._newest
        return self._source.count(datagram)

    def hear(self, message: Message, now_s: float) -> None:
        if isinstance(message, Report):
            self._delivery.takes_late_pieces = message.takes_late_pieces
            self._latency.is_early = message.plays_early
        elif isinstance(message, Acknowledgement):
            self._delivery.follow_partner(now_s)
            if (crossing_s := self._link.crossing_s(message)) is not None:
                self._delivery.acknowledge(message, now_s)
                self._latency.crossing_s = crossing_s
                self._latency.decode_s = min(message.decode_s, 1.0)

    def take_rows(self) -> list[SenderRow]:
        """The rows, in order, of the frames of which no more will be sent."""
        rows = []
        for number, entry in list(self._rows.items()):
            if not entry or (entry[1] and not entry[1].is_over):
                break
            del self._rows[number]
            row, frame = entry
            rows.append(self._finished(row, frame) if frame else row())
        return rows

    def _enqueue(
        self, number: int, plan: FramePlan, encoded: Encoded, encode_s: float, now_s: float
    ) -> None:
        latency, coded = self._latency, encoded.frame
        row = self._row(number, plan.captured_s, now_s)
        latency.encoded(encode_s)
        deadline_s = self._planner.coded(number, plan, coded, self._queue.waiting_bytes, now_s)
        delay_s = deadline_s + latency.crossing_s + latency.allowance_s - plan.captured_s
        times_s = (latency.allowance_s, delay_s, row.keywords["round_trip_s"] or 0.0)
        times_ms = [min(math.ceil(1000 * each), MOST_DELAY_MS) for each in times_s]
        timing = (round(1000 * deadline_s) % COUNTS, *times_ms)
        header = FrameHeader._make((self._info, number, *timing, encoded.is_checked, 1, coded.side))
        pieces = self._packetizer.pieces(header, coded, self._planner.budget.packet_bytes)
        lengths, sizes = tuple(map(len, coded.descriptions)), [size for _, size in pieces]
        frame = OutgoingFrame(deadline_s, number, self._source.timestamp(number), lengths, sizes)
        self._transmitter.add(frame, [data for data, _ in pieces])
        row = partial(row, effort=plan.intra_goal.effort, encode_s=encode_s, latency_s=delay_s)
        self._rows[number] = (row, frame)

    def _row(self, number: int, captured_s: float, now_s: float) -> partial[SenderRow]:
        source, loss = self._source, self._planner.budget.loss
        is_two_way = self._delivery.is_two_way
        source.newest_frame = max(source.newest_frame, number)
        capture = Capture(number, 1, False, captured_s)
        row = source.row(number, capture, self._link.readings(now_s), now_s)
        mode = "two-way" if is_two_way else "one-way"
        return partial(row, protect=(loss * is_two_way, loss), mode=mode)

    def _finished(self, row: partial[SenderRow], frame: OutgoingFrame) -> SenderRow:
        return row(
            packets=len(frame.pieces),
            wire_bytes=frame.wire_bytes,
            rate_bps=8 * frame.wire_bytes / self._latency.frame_s,
            packets_resent=frame.resent,
            parity_packets=frame.parities,
        )
