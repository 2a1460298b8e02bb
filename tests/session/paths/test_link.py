import math

import pytest
from pytest import approx

from mdstream.options import LossRange
from mdstream.session.paths.link import Forecast, Readings, ReceiverSummary
from mdstream.session.paths.loss import Counts
from mdstream.session.paths.selection import TrafficShape
from tests.session.scripted import CEILING_BPS, Net


def two_receivers():
    net = Net(2)
    for now_s in (0.1, 0.5):
        net.two_way(now_s, reporter=1).acknowledge(now_s, reporter=2)
    return net, net.receivers.live(0.5)


def test_with_no_feedback_the_forecast_is_the_ceiling_and_nothing_else_is_known():
    link = Net().log(0.0).link
    assert link.forecast(1, 0.0) == Forecast(CEILING_BPS, CEILING_BPS, 0.0)
    assert link.receivers(0.0) == ReceiverSummary(0, -math.inf, math.inf)
    assert (link.partner(0.0), link.protection(0.0), link.crossing_s(None)) == (None, None, None)
    assert (link.queues_s(0.0), link.readings(0.0)) == ((0, 0), Readings())
    assert not (link.is_blocked(0.0) or link.is_judged(0, 0) or link.is_overdue(0, 0.0, 9.0))


@pytest.mark.parametrize(("rate_bps", "left_bps"), [(6e5, 4.5e5), (1.8e5, 6e4)])
def test_what_is_reserved_ahead_comes_off_a_forecast_down_to_a_third(rate_bps, left_bps):
    net = Net().two_way()
    net.set_rate(rate_bps)
    for priority, reserved_bps in ((0, 9e9), (0, 5e4), (1, 1e5), (2, 7e4)):
        net.link.reserve(priority, reserved_bps)
    assert net.link.forecast(2, 0.04)[:2] == approx((left_bps, CEILING_BPS - 1.5e5))
    assert net.link.forecast(0, 0.04)[:2] == (rate_bps, CEILING_BPS)


def test_a_forecast_tells_of_the_partners_best_path_and_of_the_loss_on_those_it_needs():
    net = Net(2).two_way()
    best, other = net.path(1), net.path(0)
    best.delay.base_s += 0.004
    best.delay.queue_s, best.loss.rate, best.loss.burst_packets = 0.5, 0.01, 7
    other.loss.rate, best.controller.ample = 0.1, True
    for index, rate_bps in enumerate((1e5, 3e5)):
        net.set_rate(rate_bps, index)
        net.path(index).controller.is_limiting = True
    expected = Forecast(4e5, CEILING_BPS, 0.0325, True, 0, 0.004, 0.04, 7, 1, True)
    assert net.link.forecast(1, 0.04) == approx(expected, abs=1e-9)
    net.set_rate(CEILING_BPS, 1)
    assert net.link.forecast(1, 0.04)[:3] == approx((CEILING_BPS, CEILING_BPS, 0.01))
    best.controller.is_limiting = False
    assert not net.link.forecast(1, 0.04).is_congested


def test_a_full_window_blocks_and_the_forecast_then_has_the_paths_lasting_rate():
    net = Net().two_way()
    net.set_rate(4e5)
    net.path().loss.rate = 0.25
    assert not net.link.is_blocked(0.04)
    assert net.log(0.04, 99).link.is_blocked(0.04) and net.link.queues_s(0.04) == (0, 0)
    assert net.link.forecast(1, 0.04) == Forecast(4e5, CEILING_BPS, 0.25)


def test_a_stall_blocks_a_stream_with_several_receivers_too():
    net, _ = two_receivers()
    assert not net.log(0.5).log(0.5, path=1).link.is_blocked(0.5)
    for now_s in (0.8, 1.2):
        for reporter in (1, 2):
            net.acknowledge(now_s, {0: 1, 1: 1}, reporter=reporter)
    assert net.link.partner(1.2) is None and net.link.is_blocked(1.2)


def test_the_queues_are_the_present_lateness_and_the_excess_in_flight():
    net = Net().two_way().log(0.04, 15)
    net.path().delay.queue_s = 0.03
    assert net.link.queues_s(0.05) == approx((0.03, 0.15 - 0.04 - 0.078 - 0.01))


def test_the_partner_is_followed_into_silence():
    net = Net().two_way()
    assert net.link.partner(0.6) is net.receivers.partner is not None
    assert net.link.partner(0.7) is None


@pytest.mark.parametrize(("takes_frames", "since_s"), [(True, 1.0), (False, math.inf)])
def test_the_summary_says_since_when_a_lone_reporter_could_acknowledge(takes_frames, since_s):
    net = Net().log(0.0)
    for now_s in (1.0, 1.5):
        net.report(now_s, net.logs[0].newest, takes_frames=takes_frames)
    assert net.link.receivers(2.0) == ReceiverSummary(1, 1.5, since_s)
    assert net.link.receivers(4.0) == ReceiverSummary(0, 1.5, math.inf)
    assert two_receivers()[0].link.receivers(0.5) == ReceiverSummary(2, 0.5, math.inf)


def test_protection_and_readings_are_for_the_worst_receiver():
    net, (good, bad) = two_receivers()
    for receiver, counts in ((good, (1000, 900, 100, 100)), (bad, (1000, 700, 300, 30))):
        for path in receiver.paths:
            path.loss._history.clear()
            path.loss.update(Counts(0.0, 0, 0, 0, 0))
            path.loss.update(Counts(0.1, *counts))
    low, high = good.paths[0].loss.protection, bad.paths[0].loss.protection
    assert net.link.protection(0.5) == LossRange(low.low, high.high, 9) and 0 < low.low < high.low
    bad.paths[1].heard_s, bad.paths[1].delay.queue_s = 9.0, 0.07
    assert net.link.readings(0.5) == approx((0.3, 316 / 34, 0.07, 0.04))
    assert net.link.forecast(1, 0.5).loss == approx(0.3)


def test_only_the_partners_latest_word_gives_the_time_to_cross_its_quickest_path():
    net = Net(3).log(0.0).log(0.0, path=1)
    first = net.acknowledge(0.2, way_s={0: 0.1})
    assert net.link.crossing_s(first) == approx(0.02)
    net.acknowledge(0.3)
    assert net.link.crossing_s(first) is None


def test_a_numbered_packet_is_judged_once_a_later_one_has_arrived():
    net = Net(2).two_way().log(0.1, 3, path=1)
    net.acknowledge(0.14, {1: 2}, lost={1})
    assert [net.link.is_judged(1, number) for number in (2, 3)] == [True, False]
    assert not net.link.is_judged(0, 1)


def test_any_other_is_overdue_after_its_paths_round_trip_and_spread():
    net = Net(2).two_way()
    net.path(1).delay.jitter_s, net.path(1).detector.reordering_s = 0.01, 0.003
    assert [net.link.is_overdue(1, 1.0, now_s) for now_s in (1.072, 1.074)] == [False, True]
    assert net.link.is_overdue(0, 1.0, 1.051)


def test_a_new_latency_holds_for_the_window_and_for_later_controllers():
    net, shape = Net(), TrafficShape(0.15, 500)
    net.link.expect(shape)
    assert net.selector.shape == shape and net.two_way().path().controller.limits.latency_s == 0.15


def test_a_forecasts_lateness_leaves_out_the_queue_that_we_will_drain():
    net = Net().two_way().log(0.04, 9)
    net.path().delay.base_s += 0.01
    net.path().delay.queue_s = 0.03
    assert net.link.forecast(1, 0.04)[4:6] == approx((0.01, 0.01))


def test_the_worst_receiver_is_the_one_that_all_paths_together_carry_least_to():
    net, (first, second) = two_receivers()
    first.paths[0].rate_bps, second.paths[0].rate_bps, second.paths[1].rate_bps = 1e5, 2e5, 2e5
    assert net.link.forecast(1, 0.5).rate_bps == 4e5
