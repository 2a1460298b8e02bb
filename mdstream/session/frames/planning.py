"""Plans each frame for the link as it is: its deadline, size, descriptions and references."""

import math
from typing import NamedTuple

from mdstream.codec.model.frame import CodedFrame
from mdstream.codec.predictive.encoder import FrameGoal
from mdstream.codec.predictive.key_frames import KeyFrameChain
from mdstream.options import DEFAULT_REFRESH_S, Default, Settings
from mdstream.session.frames.budget import MARGIN_S, FrameBudget
from mdstream.session.frames.delivery import DeliveryTracker
from mdstream.session.frames.latency import LatencyBudget
from mdstream.session.paths.link import Link
from mdstream.session.sending.payload import Priority
from mdstream.wire.packing.frame_packetizer import FramePacketizer

_SMALL_FRAME_BYTES = 160
"""At a rate too low for every frame, some are of this size and the others are skipped."""
_LEAST_FRAME_BYTES = 30
_SPLIT_FAILURE_RATE, _SPLIT_DESCRIPTIONS = 0.1, 4
_MOST_SPOILT_SHARE = 0.7
"""If loss would spoil more of the frames than this, only acknowledged ones are references."""
_CHAIN_ROOM = 0.85
_JOIN_WITHIN_S, _LEAST_JOINING_REFRESH_S = 0.95, 0.5


class FramePlan(NamedTuple):
    captured_s: float
    deadline_s: float
    goal: FrameGoal | None
    """It is None for an intra frame."""
    intra_goal: FrameGoal
    acknowledged_only: bool


class FramePlanner:
    def __init__(
        self, link: Link, latency: LatencyBudget, delivery: DeliveryTracker, chain: KeyFrameChain
    ) -> None:
        self.budget = FrameBudget(0.0, 0.0, 1.0, latency.frame_s, 1.0)
        """The budget of the last frame that was planned."""
        self._link, self._latency, self._delivery, self._chain = link, latency, delivery, chain
        self._since_intra, self._captured_s, self._deadline_s = 0, -math.inf, -math.inf

    def use(self, settings: Settings, packetizer: FramePacketizer) -> None:
        """Call it before the first frame, and whenever either changes."""
        self._coding, self._protection = settings.coding, settings.protection
        self._packetizer = packetizer

    def plan(
        self, number: int, captured_s: float, waiting_bytes: int, effort: int, now_s: float
    ) -> FramePlan | None:
        """None if the frame is better skipped than queued behind `waiting_bytes`."""
        link, latency, delivery = self._link, self._latency, self._delivery
        forecast, is_blocked = link.forecast(Priority.PICTURE, now_s), link.is_blocked(now_s)
        latency.advance(forecast.lateness_s, forecast.may_burst)
        captured_s = latency.smoothed(captured_s)
        self.budget = budget = FrameBudget.of(forecast, latency, self._protection, is_blocked)
        link.expect(budget.shape(latency.target_s))
        # No receiver is sent frames faster than it decodes them.
        if is_blocked or captured_s - self._captured_s < (latency.decode_s or 0.0):
            return None
        deadline_s = max(captured_s + latency.closing_s, self._deadline_s)
        lateness_s, excess_s = link.queues_s(now_s)
        left_s = deadline_s - lateness_s - MARGIN_S - now_s - latency.encode_s - latency.backlog_s
        if left_s < -latency.frame_s - latency.backlog_s and lateness_s > latency.frame_s:
            return None
        waiting_s = 8 * waiting_bytes / budget.rate_bps / budget.useful_share
        backlog_s = max(waiting_s - latency.encode_s - latency.backlog_s, 0.0) + excess_s
        room = (backlog_s, left_s, waiting_bytes, effort)
        goal, intra_goal = self._goal(self._since_intra, *room), self._goal(None, *room)
        if not (goal and intra_goal):
            return None
        if delivery.needs_intra_frame:
            goal, delivery.needs_intra_frame = None, False
        elif delivery.is_one_way(now_s):
            goal = self._one_way_goal(number, goal, intra_goal.most_bytes, now_s)
        spoilt = delivery.failure_rate * (budget.span_s + budget.repair_s) / latency.frame_s
        acknowledged_only = delivery.is_two_way and spoilt > _MOST_SPOILT_SHARE
        return FramePlan(captured_s, deadline_s, goal, intra_goal, acknowledged_only)

    def coded(
        self, number: int, plan: FramePlan, frame: CodedFrame, waiting_bytes: int, now_s: float
    ) -> float:
        """Gives the frame's deadline. One that took long to code is better late than lost."""
        self._since_intra = self._since_intra + 1 if frame.side.distances else 1
        self._chain.coded(number, frame)
        byte_s = 8 / self.budget.rate_bps
        most_s = max(self._latency.frame_s, 2 * _SMALL_FRAME_BYTES * byte_s)
        sending_s = min(byte_s * (waiting_bytes + frame.size_bytes), most_s)
        sent_s = now_s + max(sending_s - self.budget.burst_s, 0.0)
        self._captured_s = plan.captured_s
        self._deadline_s = max(plan.deadline_s, sent_s + 2 * MARGIN_S)
        return self._deadline_s

    def _goal(
        self, place: int | None, backlog_s: float, left_s: float, waiting_bytes: int, effort: int
    ) -> FrameGoal | None:
        budget, count = self.budget, self._coding.descriptions
        target, most = budget.frame_bytes(place, backlog_s, left_s)
        if isinstance(count, Default):
            # One description is cheapest, and loses only its tail. More pay where holes are many.
            packets = target / budget.packet_bytes
            is_failing = self._delivery.failure_rate > _SPLIT_FAILURE_RATE
            is_split = is_failing and packets > 2 * _SPLIT_DESCRIPTIONS
            is_split |= place is None and budget.needs_parity and packets > _SPLIT_DESCRIPTIONS
            count = _SPLIT_DESCRIPTIONS if is_split else 1
        if (target := self._picture_bytes(target, count)) >= _LEAST_FRAME_BYTES:
            return FrameGoal(target, self._picture_bytes(most, count), count, effort)
        usual = self._picture_bytes(0.75 * (budget.rate_bps / 8 * self._latency.frame_s), count)
        if usual >= _LEAST_FRAME_BYTES and backlog_s < 0.9 * left_s:
            return FrameGoal(_LEAST_FRAME_BYTES, 3 * _LEAST_FRAME_BYTES, count, effort)
        if backlog_s or waiting_bytes:
            return None
        return FrameGoal(_SMALL_FRAME_BYTES, 2 * _SMALL_FRAME_BYTES, count, effort)

    def _one_way_goal(self, number: int, usual: FrameGoal, most: int, now_s: float) -> FrameGoal:
        budget, refresh_s, count = self.budget, self._coding.refresh_s, usual.descriptions
        if refresh_s is None and self._link.receivers(now_s).size:
            # Where receivers come and go, each should have a picture within a second.
            refresh_s = max(_JOIN_WITHIN_S - self._latency.delay_s, _LEAST_JOINING_REFRESH_S)
        wire_bytes = budget.rate_bps / 8 * budget.useful_share * budget.frame_s
        mean = max(self._picture_bytes(wire_bytes, count), 1)
        room = FrameGoal(int(_CHAIN_ROOM * most), most, count, usual.effort)
        return self._chain.goal(number, room, mean, refresh_s or DEFAULT_REFRESH_S, budget.span_s)

    def _picture_bytes(self, wire_bytes: float, descriptions: int) -> int:
        packet_bytes = self.budget.packet_bytes
        return self._packetizer.picture_bytes(int(wire_bytes), packet_bytes, descriptions)
