import math

import pytest
from pytest import approx

from mdstream.session.paths.controller import Delivery, Flight
from mdstream.wire.rtcp.acknowledgement import PathArrivals
from tests.session.scripted import CEILING_BPS, LEAD_S, WAY_S, Net

OFFSET_S = LEAD_S + WAY_S


def test_a_path_that_was_never_heard_of_has_nothing_in_flight_and_no_round_trip():
    net = Net(2).log(0.0).log(0.0, path=1)
    net.acknowledge(0.04, {0: 0})
    path = net.path(1)
    assert (path.index, path.rate_bps, path.round_trip_s) == (1, CEILING_BPS, 0)
    assert (path.bytes_in_flight, path.oldest_in_flight) == (0, None)
    assert (path.usual_round_trip_s, path.heard_s) == (math.inf, -math.inf)
    assert path.controller.delay is path.delay


def test_the_controller_is_told_of_all_the_bytes_since_the_last_arrival_and_how_many_came():
    net = Net().two_way().log(1.0, 4, gap_s=0.01)
    net.logs[0].total_bytes += 70
    net.log(1.04)
    net.path().controller.rate_bps = 123
    net.acknowledge(1.1, lost={2, 3}, way_s={0: 0.03})
    first, second = net.path().controller.updates
    assert first == (approx(Delivery(0, OFFSET_S, 0, 0, 1, 1, 0)), Flight(0.04, 0, 0))
    assert second[0] == approx(Delivery(1.04, 1.07 + LEAD_S, 5070, 1.0, 0.6, 5, 1070))
    assert (net.path().rate_bps, net.path().heard_s) == (123, 1.1)
    assert (net.path().round_trip_s, net.path().usual_round_trip_s) == approx((0.05, 0.04))


def test_an_arrival_that_is_no_news_or_was_never_sent_changes_nothing():
    net = Net().two_way().log(1.0)
    net.acknowledge(1.04)
    net.acknowledge(1.05)
    net.acknowledge(1.06, {0: 0})
    net.acknowledge(1.07, paths=(PathArrivals(0, 2, 0.0, 1), PathArrivals(1, 0, 0.0, 1)))
    assert len(net.path().controller.updates) == 2 and net.path().newest.number == 1


def test_a_count_that_has_wrapped_is_of_the_newest_packet_that_fits_it():
    net = Net()
    net.logs[0].newest = net.logs[0].newest._replace(number=2**16 + 4)
    net.log(0.0, 3).acknowledge(0.04, {0: 2**16 + 6})
    assert net.path().newest.number == 2**16 + 6


def test_a_round_trip_is_never_negative():
    net = Net().log(0.0)
    net.acknowledge(0.04, time_s=LEAD_S + 9)
    assert net.path().round_trip_s == 0


@pytest.mark.parametrize(("way_s", "usual_s"), [(0.02, 0.14), (0.2, 0.14)])
def test_a_queue_that_is_not_ours_is_part_of_the_usual_round_trip(way_s, usual_s):
    net = Net().two_way().log(1.0)
    net.path().controller.standing_queue_s = 0.1
    net.acknowledge(1.3, way_s={0: way_s})
    assert net.path().usual_round_trip_s == approx(usual_s)


@pytest.mark.parametrize(("packets", "drain_s"), [(3, 0), (9, 0.05)])
def test_what_is_in_flight_beyond_a_round_trip_takes_time_to_drain(packets, drain_s):
    path = Net().two_way().log(1.0, packets, gap_s=0.01).path()
    assert (path.bytes_in_flight, path.oldest_in_flight.time_s) == (1000 * packets, 1.0)
    assert path.drain_s == approx(drain_s)


@pytest.mark.parametrize(
    ("sent_s", "now_s", "is_stalled"),
    [(None, 9, False), (0, 0.53, False), (0, 0.55, True), (1, 1.5, False), (1, 1.51, True)],
)
def test_a_path_is_stalled_once_both_the_last_news_and_a_packet_are_old(sent_s, now_s, is_stalled):
    net = Net().two_way().log(sent_s or 0.0, count=sent_s is not None)
    assert net.path().is_stalled(0.5, now_s) == is_stalled


@pytest.mark.parametrize(
    ("queue_s", "jitter_s", "now_s", "lasting_s"),
    [(0.01, 0, 0.01, 0.03), (0.07, 0.005, 0.08, 0.04), (0.5, 0.1, 0.03 + 0.05 + 0.04, 0.07)],
)
def test_lateness_is_the_queue_that_can_still_be_there_and_twice_the_jitter(
    queue_s, jitter_s, now_s, lasting_s
):
    path = Net().two_way().log(1.0, 9).path()
    path.delay.queue_s, path.delay.jitter_s = queue_s, jitter_s
    path.controller.standing_queue_s = 0.03
    assert path.lateness_s(OFFSET_S) == approx(now_s)
    assert path.lateness_s(OFFSET_S - 1, is_lasting=True) == approx(lasting_s + 1)


@pytest.mark.parametrize(("quicker_s", "crossing_s"), [(-0.01, 0.02), (0.01, 0.015), (1, 0.01)])
def test_crossing_takes_half_the_round_trip_of_the_receivers_quickest_packet(quicker_s, crossing_s):
    assert Net().two_way().path().crossing_s(OFFSET_S - quicker_s) == approx(crossing_s)


def test_a_repair_allows_for_jitter_and_reordering():
    path = Net().two_way().path()
    path.delay.jitter_s, path.detector.reordering_s = 0.01, 0.004
    assert path.repair_s == approx(0.04 + 0.03 + 0.004)


def test_the_loss_is_worked_out_ten_times_a_second_and_leaves_out_a_full_queues():
    net, rates = Net().two_way().log(0.05, 9), []
    for now_s in (0.13, 0.15):
        net.acknowledge(now_s, lost={3})
        rates.append(net.path().loss.rate)
    net.path().controller.full = True
    net.log(0.2, 9).acknowledge(0.3, lost={3, 11, 12, 13})
    assert [*rates, net.path().loss.rate] == approx([0, 1 / 9, 1 / 9])


@pytest.mark.parametrize(
    ("loss", "has_others", "patience_s"),
    [(0.004, False, 0.003), (0.003, True, 0.1), (0.003, False, 9)],
)
def test_an_overdue_packet_is_judged_soon_only_on_a_path_that_loses(loss, has_others, patience_s):
    path = Net().two_way().log(1.0).path()
    path.loss.rate, path.delay.jitter_s = loss, 0.01
    due_s = 1 + OFFSET_S + 0.02 + patience_s
    path.time_out(due_s - 0.001, has_others)
    assert path.detector.judged == 0
    path.time_out(due_s + 0.001, has_others)
    assert path.detector.judged == (patience_s < 9)


def test_the_share_that_arrived_is_of_the_packets_since_the_last_news_alone():
    net = Net().two_way().log(0.1, 5, gap_s=0.01)
    net.acknowledge(0.2, lost={2})
    net.log(0.2, 2).acknowledge(0.3, lost={2, 6})
    assert net.path().controller.updates[-1][0].arrived_share == 0.5
    assert net.receivers.partner.offset_s == approx(OFFSET_S)
    net.path().delay.jitter_s = 0.004
    net.acknowledge(0.31, lost={2})
    assert net.path().detector.reordering_s == approx(0.004)
