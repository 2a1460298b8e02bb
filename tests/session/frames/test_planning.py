import math
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from pytest import approx

from mdstream.codec.model.frame import CodedFrame, FrameSide
from mdstream.codec.predictive.encoder import FrameGoal
from mdstream.options import Coding, LossRange, Protection, Settings
from mdstream.session.frames.latency import LatencyBudget
from mdstream.session.frames.planning import FramePlanner
from mdstream.session.paths.link import Forecast

FRAME_S, CLOSING_S = 0.04, 0.4 - 0.025 - 0.002


class Planning:
    """A congested link gives each frame its even share, of 4,000 bytes. Packets cost nothing."""

    def __init__(self, coding=Coding(), heard=0, queues_s=(0.0, 0.0), **forecast):  # noqa: B008
        usual = {"rate_bps": 8e5, "ceiling_bps": 8e5, "loss": 0.0, "repair_s": 0.05}
        self.link = Mock()
        self.link.forecast.return_value = Forecast(**usual | {"is_congested": True} | forecast)
        self.link.is_blocked.return_value, self.link.queues_s.return_value = False, queues_s
        self.link.receivers.return_value.size = heard
        self.delivery = Mock(failure_rate=0.0, needs_intra_frame=False, is_two_way=True)
        self.delivery.is_one_way.return_value = False
        self.latency, self.chain, self.packed = LatencyBudget(0.4, FRAME_S), Mock(), set()
        self.planner = FramePlanner(self.link, self.latency, self.delivery, self.chain)
        settings = Settings(coding=coding, protection=Protection(LossRange(0, 0), packet_size=400))
        self.planner.use(settings, SimpleNamespace(picture_bytes=self._picture_bytes))

    def _picture_bytes(self, wire_bytes, packet_bytes, descriptions):
        self.packed.add((packet_bytes, descriptions))
        return wire_bytes

    def plan(self, captured_s=1.0, waiting_bytes=0, now_s=None):
        return self.planner.plan(9, captured_s, waiting_bytes, 2, now_s or captured_s)

    def code(self, plan, size=100, waiting_bytes=0, now_s=1.0, distances=(1,)):
        self.frame = CodedFrame(FrameSide(distances, 20, 3, 1), [bytes(size)])
        return self.planner.coded(9, plan, self.frame, waiting_bytes, now_s)


def test_a_plan_has_a_deadline_and_goals_and_tells_the_paths_what_to_expect():
    subject = Planning()
    assert (subject.planner.budget.loss, subject.planner.budget.needs_parity) == (0, False)
    goals = (FrameGoal(4000, 8000, 1, 2), FrameGoal(20_000, 37_100, 1, 2))
    assert subject.plan(1.0, now_s=1.002) == (1.0, approx(1 + CLOSING_S), *goals, False)
    subject.link.expect.assert_called_once_with((0.4, 400, 0, approx(0.008)))
    for query in (subject.link.is_blocked, subject.link.queues_s, subject.delivery.is_one_way):
        query.assert_called_once_with(1.002)
    subject.link.forecast.assert_called_once_with(2, 1.002)
    assert subject.packed == {(400, 1)}


@pytest.mark.parametrize(("may_burst", "delay_s"), [(False, 0.575), (True, 0.5366)])
def test_a_path_that_is_too_slow_for_the_latency_raises_it(may_burst, delay_s):
    subject = Planning(lateness_s=0.5, may_burst=may_burst)
    assert subject.plan().deadline_s == approx(1 + delay_s - 0.027)


def test_no_frame_is_coded_for_a_blocked_link():
    subject = Planning()
    subject.link.is_blocked.return_value = True
    assert subject.plan() is None and subject.planner.budget.rate_bps == 0


@pytest.mark.parametrize(("decode_s", "is_sent"), [(None, True), (0.039, True), (0.041, False)])
def test_a_receiver_is_sent_no_more_frames_than_it_can_decode(decode_s, is_sent):
    subject = Planning()
    subject.code(subject.plan(1.0))
    subject.latency.decode_s = decode_s
    assert bool(subject.plan(1.04)) == is_sent and subject.plan(1.08)


@pytest.mark.parametrize(
    ("lateness_s", "waited_s", "is_sent"),
    [(0.41, 0, True), (0.412, 0, False), (0.04, 9, True), (0.041, 9, False)],
)
def test_a_frame_is_skipped_if_the_paths_queue_would_make_it_over_a_frame_late(
    lateness_s, waited_s, is_sent
):
    assert bool(Planning(queues_s=(lateness_s, 0.0)).plan(now_s=1 + waited_s)) == is_sent


def test_what_waits_here_and_on_the_way_makes_a_frame_smaller_but_not_what_leaves_meanwhile():
    subject = Planning(queues_s=(0.0, 0.02), loss=0.002)
    subject.latency.encoded(0.03)
    subject.latency.decode_s, subject.latency.backlog_s = 0.0, 0.022
    plan = subject.plan(waiting_bytes=7984)
    assert plan.goal.target_bytes == approx(0.998 * (2800 - 0.2 * (4000 + 2000)), abs=1)
    assert plan.intra_goal.most_bytes == approx(0.998 * 28_000, abs=1)
    assert subject.plan(1.04, 1000).goal.target_bytes == approx(0.998 * (4000 - 400), abs=1)


def test_the_time_to_encode_and_the_paths_queue_come_off_the_time_that_is_left():
    subject = Planning(queues_s=(0.1, 0.0))
    subject.latency.encoded(0.03)
    subject.latency.decode_s, subject.latency.backlog_s = 0.0, 0.5
    assert subject.plan().intra_goal.most_bytes == approx(37_300 - 13_000, abs=1)


def test_an_intra_frame_is_planned_once_when_it_is_needed():
    subject = Planning()
    subject.delivery.needs_intra_frame = subject.delivery.is_one_way.return_value = True
    assert subject.plan().goal is None and subject.delivery.needs_intra_frame is False


@pytest.mark.parametrize(
    ("failure_rate", "is_two_way", "is_limited"),
    [(0.066, True, True), (0.064, True, False), (1, False, False)],
)
def test_where_most_frames_would_be_spoilt_only_acknowledged_ones_are_references(
    failure_rate, is_two_way, is_limited
):
    subject = Planning()
    subject.delivery.configure_mock(failure_rate=failure_rate, is_two_way=is_two_way)
    assert subject.plan().acknowledged_only == is_limited


@pytest.mark.parametrize(
    ("coding", "failure_rate", "link", "counts"),
    [
        (Coding(), 0.11, {}, (4, 4)),
        (Coding(), 0.1, {}, (1, 1)),
        (Coding(), 0.11, {"rate_bps": 6.4e5}, (1, 4)),
        (Coding(), 0, {"loss": 0.01, "repair_s": 9}, (1, 4)),
        (Coding(), 0, {"loss": 0.01, "repair_s": 9, "rate_bps": 4e4}, (1, 1)),
        (Coding(descriptions=3), 1, {}, (3, 3)),
    ],
)
def test_large_frames_are_split_where_loss_would_leave_holes(coding, failure_rate, link, counts):
    subject = Planning(coding, **link)
    subject.delivery.failure_rate = failure_rate
    plan = subject.plan()
    assert (plan.goal.descriptions, plan.intra_goal.descriptions) == counts
    assert {count for _, count in subject.packed} == set(counts)


@pytest.mark.parametrize(
    ("rate_bps", "excess_s", "waiting_bytes", "sizes"),
    [
        (6000, 0, 0, (30, 60)),
        (8000, 0.33, 0, (30, 90)),
        (8000, 0.34, 0, None),
        (7900, 0.33, 0, None),
        (5900, 0, 0, (160, 320)),
        (5900, 0, 1, None),
    ],
)
def test_at_a_very_low_rate_frames_are_tiny_or_few(rate_bps, excess_s, waiting_bytes, sizes):
    subject = Planning(queues_s=(0.0, excess_s), rate_bps=rate_bps)
    subject.latency.encode_s, subject.latency.decode_s = 0.002 * waiting_bytes, 0.0
    plan = subject.plan(waiting_bytes=waiting_bytes)
    assert (plan and plan.goal) == (sizes and FrameGoal(*sizes, 1, 2))


@pytest.mark.parametrize(
    ("refresh_s", "heard", "delay_s", "used_s"),
    [(None, 0, 0.4, 2), (None, 2, 0.4, 0.55), (None, 1, 0.908, 0.5), (7, 2, 0.4, 7)],
)
def test_one_way_the_chain_chooses_and_refreshes_soon_for_receivers_that_come_and_go(
    refresh_s, heard, delay_s, used_s
):
    subject = Planning(Coding(descriptions=2, refresh_s=refresh_s), heard, loss=0.002)
    subject.delivery.is_one_way.return_value, subject.latency.delay_s = True, delay_s
    plan, span_s = subject.plan(), subject.planner.budget.span_s
    room = FrameGoal(int(0.85 * plan.intra_goal.most_bytes), plan.intra_goal.most_bytes, 2, 2)
    subject.chain.goal.assert_called_once_with(9, room, approx(3992, abs=1), approx(used_s), span_s)
    assert plan.goal is subject.chain.goal() and subject.packed == {(400, 2)}


def test_the_pattern_of_sizes_starts_afresh_at_each_intra_frame():
    subject, sizes = Planning(is_congested=False), []
    for distances in ((1,), (1,), (), (1,), (1,), (1,), (1,)):
        plan = subject.plan()
        subject.code(plan, distances=distances)
        sizes.append(round(plan.goal.target_bytes / 4000 - 0.3, 1))
    assert sizes == [2, 0.6, 0.8, 0.6, 0.8, 0.6, 2]
    subject.chain.coded.assert_called_with(9, subject.frame)


@pytest.mark.parametrize(
    ("rate_bps", "size", "burst_s", "sending_s"),
    [
        (8e5, 500, 0, 0.015),
        (8e5, 9000, 0, 0.04),
        (8e5, 9000, 0.01, 0.03),
        (8e5, 500, 0.02, 0),
        (32e3, 500, 0, 0.08),
    ],
)
def test_a_frame_that_was_coded_late_still_gets_time_and_later_ones_close_no_sooner(
    rate_bps, size, burst_s, sending_s
):
    subject = Planning(rate_bps=rate_bps)
    plan = subject.plan()
    assert subject.code(plan) == plan.deadline_s < math.inf
    subject.planner.budget.burst_s = burst_s
    assert subject.code(plan, size, 1000, now_s=2.0) == approx(2.004 + sending_s)
    assert subject.plan(1.04).deadline_s == approx(2.004 + sending_s)
