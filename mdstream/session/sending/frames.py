"""The sending end of predicted frames: plans each one for the link as it is, and records its fate.

For each frame the caller makes a `plan`, has a `Mirror` code it, and gives the result to `enqueue`.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mdstream.codec.model.geometry import Geometry
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.versions import VERSION_2
from mdstream.codec.predictive.encoder import FrameGoal
from mdstream.codec.predictive.mirror import Encoded, News
from mdstream.options import DEFAULT_LATENCY_S, DEFAULT_REFRESH_S, Default, Settings
from mdstream.session.sending.audience import Audience
from mdstream.session.sending.chain import Chain
from mdstream.session.sending.courier import MARGIN_S, SILENCE_S, Courier
from mdstream.session.sending.frame_budget import Outlook
from mdstream.session.sending.latency import LatencyBudget
from mdstream.session.sending.outbox import OutgoingFrame
from mdstream.session.sending.path_estimate import PathEstimate
from mdstream.session.sending.rate_control import RateControl
from mdstream.session.sending.routes import Routes
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import VideoFormat
from mdstream.wire.packets.frame_packet import COUNTS, MOST_DELAY_MS, FrameHeader
from mdstream.wire.packing.packetizer import Packetizer
from mdstream.wire.rtcp.acknowledgement import Acknowledgement, interval_s

_JOIN_WITHIN_S = 0.95
_LEAST_JOINING_REFRESH_S = 0.5
_CHAIN_ROOM = 0.85
_MOST_BURST_S = 0.04
_HELD_SHARE = 0.7
_LEAST_FRAME_BYTES = 30
_SMALL_FRAME_BYTES = 160
"""At a rate too low for every frame, some are of this size and the others are skipped."""
_WARY_SPOILT_SHARE = 0.7
"""With more of the frames spoilt than this, an older reference that is sure is the better one."""
_TELLING_PACKETS = 200
_SPLIT_FAILURES = 0.1
_SPLIT_DESCRIPTIONS = 4


class FramePlan(NamedTuple):
    number: int
    captured_s: float
    closes_s: float
    news: News
    goal: FrameGoal | None
    """None for an intra frame."""
    intra_goal: FrameGoal
    is_wary: bool


class FrameSender:
    def __init__(
        self, video: VideoFormat, settings: Settings, gofs: Packetizer, paths: int
    ) -> None:
        """It shares the RTP source of `gofs`."""
        self.settings = settings
        """Its protection against loss and its number of descriptions may be changed."""
        self.info = StreamInfo(
            video, replace(settings.coding, gof=1), version=VERSION_2, is_predicted=True
        )
        self._frame_s, self._ssrc = float(1 / video.fps), gofs.ssrc
        ceiling_bps, latency_s = settings.rate.bps(video), settings.latency_s or DEFAULT_LATENCY_S
        self.audience = Audience(paths, lambda: RateControl(ceiling_bps, latency_s), SILENCE_S)
        self.budget = LatencyBudget(latency_s, self._frame_s)
        self.routes = Routes(self.audience, ceiling_bps, latency_s)
        self.courier = Courier(self.audience, self.routes, gofs, settings.protection)
        self._rows: dict[int, tuple[partial[SenderRow], OutgoingFrame | None]] = {}
        """Each lacks what was sent of its frame, which is None if it was skipped."""
        self._chain = Chain(Geometry(self.info).height, self._frame_s)
        self._place = 0
        self._coded_s = self._closes_s = self._stalled_s = -math.inf

    def resume(self, backlog_s: float) -> None:
        """Starts afresh after GOFs, which will hold the link for `backlog_s` more."""
        self.budget.backlog_s = backlog_s
        self.courier.is_stranger, self.courier.hopeful_until_s = True, math.inf

    def is_stale(self, captured_s: float, now_s: float) -> bool:
        """Whether a frame has waited so long for the encoder that a newer one should go first."""
        if now_s - self._stalled_s < self.budget.delay_s:
            return False
        return now_s - captured_s - self.budget.backlog_s > self.budget.delay_s / 3

    def hold_until_s(self, captured_s: float, now_s: float) -> float:
        """While the link is stalled, a frame waits for as long as it could still be in time."""
        self.courier.review(now_s)
        if not self.courier.is_two_way or self.routes.usable(now_s):
            return now_s
        self._stalled_s = now_s
        return captured_s + _HELD_SHARE * self.budget.closing_s

    def plan(self, number: int, captured_s: float, effort: int, now_s: float) -> FramePlan | None:
        """None if the frame is better skipped than queued."""
        budget, courier = self.budget, self.courier
        courier.hopeful_until_s = min(courier.hopeful_until_s, now_s + budget.backlog_s + SILENCE_S)
        courier.review(now_s)
        paths = self.routes.usable(now_s)
        may_burst = bool(paths) and paths[0].control.is_ample
        budget.advance(
            min((self.routes.lateness_s(e, True) for e in paths), default=0.0), may_burst
        )
        captured_s = budget.smoothed(captured_s)
        outlook = self._look_ahead(paths, now_s)
        courier.expect(outlook)
        self.routes.packet_bytes = outlook.packet_bytes
        self.routes.burst_s = may_burst * min(
            max(2 * self._frame_s - outlook.span_s, 0.0), self._frame_s, _MOST_BURST_S
        )
        # No receiver gets frames faster than it decodes them.
        if not outlook.rate_bps or captured_s - self._coded_s < (budget.decode_s or 0.0):
            return None
        closes_s = max(captured_s + budget.closing_s, self._closes_s)
        if not (times_s := self._backlog_and_time_left_s(closes_s, now_s)):
            return None
        goal = self._goal(self._place, effort, *times_s)
        intra_goal = self._goal(None, effort, *times_s)
        if goal is None or intra_goal is None:
            return None
        if courier.is_stranger:
            goal, courier.is_stranger = None, False
        elif courier.is_one_way(now_s):
            goal = self._chained_goal(number, intra_goal.most_bytes, goal, now_s)
        spoilt = courier.failures * (outlook.span_s + outlook.round_s) / self._frame_s
        is_wary = courier.is_two_way and spoilt > _WARY_SPOILT_SHARE
        return FramePlan(number, captured_s, closes_s, courier.news(), goal, intra_goal, is_wary)

    def enqueue(self, plan: FramePlan, encoded: Encoded, encode_s: float, now_s: float) -> None:
        budget, courier, coded = self.budget, self.courier, encoded.frame
        budget.encoded(encode_s)
        # A frame that took long to code is better late than lost.
        byte_s = 8 / courier.outlook.rate_bps
        sending_s = byte_s * (courier.outbox.waiting_bytes + coded.size_bytes)
        sending_s = min(sending_s, max(self._frame_s, 2 * _SMALL_FRAME_BYTES * byte_s))
        sending_s = max(sending_s - self.routes.burst_s, 0.0)
        closes_s = max(plan.closes_s, now_s + sending_s + 2 * MARGIN_S)
        delay_s = closes_s + budget.crossing_s + budget.allowance_s - plan.captured_s
        row = self._row(plan.number, plan.captured_s, now_s)
        times_s = (budget.allowance_s, delay_s, row.keywords["round_trip_s"] or 0.0)
        decode_ms, delay_ms, trip_ms = [min(math.ceil(1000 * t), MOST_DELAY_MS) for t in times_s]
        pieces = courier.packetizer.pieces(
            FrameHeader(
                self.info,
                plan.number,
                round(1000 * closes_s) % COUNTS,
                decode_ms,
                delay_ms,
                trip_ms,
                encoded.is_checked,
                turns=1,
                side=coded.side,
            ),
            coded,
            courier.outlook.packet_bytes,
        )
        frame = courier.add(plan.number, coded, pieces, closes_s)
        self._closes_s, self._coded_s = closes_s, plan.captured_s
        if not coded.side.distances:
            self._place = 0
        self._chain.coded(plan.number, coded)
        self._place += 1
        row = partial(row, effort=plan.intra_goal.effort, encode_s=encode_s, latency_s=delay_s)
        self._rows[plan.number] = (row, frame)

    def skip(self, number: int, captured_s: float, now_s: float) -> None:
        self._rows[number] = (self._row(number, captured_s, now_s), None)
        self.courier.newest_number = max(self.courier.newest_number, number)

    def hear(self, message: Acknowledgement, now_s: float) -> None:
        if self.courier.hear(message, now_s):
            self.budget.decode_s = min(message.decode_s, 1.0)
            self.budget.crossing_s = self.routes.crossing_s()

    def take_rows(self, before: float) -> list[SenderRow]:
        """In order, of the frames before a number that no more will be sent of."""
        taken = []
        for number in sorted(self._rows):
            row, frame = self._rows[number]
            if number >= before or (frame and not frame.is_over):
                break
            del self._rows[number]
            taken.append(self._with_sendings(row, frame) if frame else row())
        return taken

    def _with_sendings(self, row: partial[SenderRow], frame: OutgoingFrame) -> SenderRow:
        return row(
            packets=len(frame.pieces),
            wire_bytes=frame.wire_bytes,
            rate_bps=8 * frame.wire_bytes / self._frame_s,
            packets_resent=frame.resent,
            parity_packets=frame.parities,
        )

    def _look_ahead(self, paths: list[PathEstimate], now_s: float) -> Outlook:
        budget, routes = self.budget, self.routes
        span_s = budget.closing_s - budget.backlog_s - budget.encode_s - MARGIN_S
        rate_bps, usual = routes.rate_bps(paths, now_s), self.settings.protection.loss
        likelihood = 1.0
        if paths:
            best, lateness_s = paths[0], routes.lateness_s(paths[0], True)
            used = paths[:1] if best.control.rate_bps >= rate_bps else paths
            loss = sum(each.loss.loss * each.control.rate_bps for each in used)
            loss /= sum(each.control.rate_bps for each in used)
            # An acknowledgement may be lost as well as a piece.
            waiting_s = interval_s(budget.delay_s, loss > 0) * (0.5 + 4 * loss)
            round_s = (
                best.usual_round_trip_s + 3 * best.control.jitter_s + best.reordering_s + waiting_s
            )
            burst, span_s = best.loss.burst_packets, span_s - lateness_s
            if round_s > span_s and usual:  # Parity is all there is, so begin as a one-way stream.
                loss += max(usual.high - loss, 0.0) * max(
                    1 - best.packets_counted / _TELLING_PACKETS, 0.0
                )
        else:
            heard = [p.loss.loss for each in self.audience.listeners(now_s) for p in each.paths]
            loss = max([usual.high if usual else 0.0, *heard])
            likelihood = max([usual.low if usual else 0.0, *heard]) / (loss or 1)
            burst, round_s = usual.burst_packets if usual else 1.0, math.inf
        return Outlook(
            rate_bps,
            loss,
            burst,
            self._frame_s * budget.pace,
            max(span_s, MARGIN_S),
            max(round_s, MARGIN_S),
            self.settings.protection.packet_size,
            is_congested=any(each.control.is_limiting for each in paths),
            likelihood=likelihood,
        )

    def _backlog_and_time_left_s(self, closes_s: float, now_s: float) -> tuple[float, float] | None:
        """What a new frame would wait behind, and have to be sent in. None if it is hopeless."""
        budget, courier, outlook = self.budget, self.courier, self.courier.outlook
        paths = self.routes.usable(now_s)
        lateness_s = self.routes.least_lateness_s(paths)
        left_s = closes_s - lateness_s - MARGIN_S - now_s - budget.encode_s - budget.backlog_s
        if left_s < -self._frame_s - budget.backlog_s and lateness_s > self._frame_s:
            return None
        courier.outbox.peek()
        waiting_s = 8 * courier.outbox.waiting_bytes / outlook.rate_bps / outlook.useful_share
        backlog_s = max(waiting_s - budget.encode_s - budget.backlog_s, 0.0)
        return backlog_s + self.routes.excess_s(paths, now_s), left_s

    def _goal(
        self, place: int | None, effort: int, backlog_s: float, left_s: float
    ) -> FrameGoal | None:
        """For a frame at a place in the pattern of sizes, or for an intra frame."""
        courier, outlook = self.courier, self.courier.outlook
        target, most = outlook.frame_bytes(
            place, backlog_s, max(left_s + self.routes.burst_s, self._frame_s / 4)
        )
        descriptions = self.settings.coding.descriptions
        if isinstance(descriptions, Default):
            # One description is cheapest, and loses only its tail. More pay where holes are many.
            packets = target / outlook.packet_bytes
            is_split = courier.failures > _SPLIT_FAILURES and packets > 2 * _SPLIT_DESCRIPTIONS
            is_split |= place is None and outlook.needs_parity and packets > _SPLIT_DESCRIPTIONS
            descriptions = _SPLIT_DESCRIPTIONS if is_split else 1
        target = courier.packetizer.picture_bytes(target, outlook.packet_bytes, descriptions)
        most = courier.packetizer.picture_bytes(most, outlook.packet_bytes, descriptions)
        if target >= _LEAST_FRAME_BYTES:
            return FrameGoal(target, most, descriptions, effort)
        share_bytes = outlook.rate_bps / 8 * self._frame_s
        least = courier.packetizer.picture_bytes(
            int(0.75 * share_bytes), outlook.packet_bytes, descriptions
        )
        if least >= _LEAST_FRAME_BYTES and backlog_s < 0.9 * left_s:
            return FrameGoal(_LEAST_FRAME_BYTES, 3 * _LEAST_FRAME_BYTES, descriptions, effort)
        if backlog_s or courier.outbox.waiting_bytes:
            return None
        return FrameGoal(_SMALL_FRAME_BYTES, 2 * _SMALL_FRAME_BYTES, descriptions, effort)

    def _chained_goal(
        self, number: int, most_bytes: int, usual: FrameGoal, now_s: float
    ) -> FrameGoal:
        outlook, refresh_s = self.courier.outlook, self.settings.coding.refresh_s
        if refresh_s is None and self.audience.listeners(now_s):
            # Where receivers come and go, each should have a picture within a second.
            refresh_s = max(_JOIN_WITHIN_S - self.budget.delay_s, _LEAST_JOINING_REFRESH_S)
        wire_bytes = outlook.rate_bps / 8 * outlook.useful_share * outlook.frame_s
        share_bytes = self.courier.packetizer.picture_bytes(
            int(wire_bytes), outlook.packet_bytes, usual.descriptions
        )
        room = FrameGoal(
            int(_CHAIN_ROOM * most_bytes), most_bytes, usual.descriptions, usual.effort
        )
        return self._chain.goal(
            number, room, max(share_bytes, 1), refresh_s or DEFAULT_REFRESH_S, outlook.span_s
        )

    def _row(self, number: int, captured_s: float, now_s: float) -> partial[SenderRow]:
        """As for a frame that is skipped."""
        courier, paths = self.courier, self.routes.partner.paths if self.routes.partner else []
        path = max(paths, key=lambda each: each.heard_s, default=None)
        return partial(
            SenderRow,
            time_s=now_s,
            ssrc=self._ssrc,
            gof=number,
            first_frame=number,
            frames=1,
            packets=0,
            wire_bytes=0,
            rate_bps=0.0,
            protect=(courier.outlook.loss * courier.is_two_way, courier.outlook.loss),
            effort=0,
            encode_s=0.0,
            delay_s=now_s - captured_s,
            reported_loss=path.loss.loss if path else None,
            reported_burst_packets=path.loss.burst_packets if path else None,
            queue_s=path.control.queue_s if path else None,
            round_trip_s=path.round_trip_s if path else None,
            mode="two-way" if courier.is_two_way else "one-way",
        )
