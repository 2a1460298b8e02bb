import math

import pytest
from pytest import approx

from tests.session.scripted import Net


def probe_times_s(net, until_s):
    start = len(net.control.probed)
    for step in range(round(1000 * net.logs[0].newest.time_s), round(1000 * until_s)):
        net.scheduler.poll(step / 1000 + 1e-6)
    return [each.time_s for each in net.control.probed[start:]]


def test_only_a_stream_that_starts_slowly_begins_with_probes():
    assert Net().log(1.0).next_send_s(1.0) == math.inf
    net = Net()
    net.link.start_slowly()
    assert net.next_send_s(0.0) == math.inf
    assert probe_times_s(net.log(1.0), 3) == approx([1 + i / 40 for i in range(1, 7)], abs=0.007)


@pytest.mark.parametrize(("holds_packets", "least", "most"), [(False, 60, 90), (True, 10, 18)])
def test_a_silence_is_probed_quickly_unless_the_path_holds_packets_up(holds_packets, least, most):
    net = Net().two_way().log(0.1, 3)
    net.path().holds_packets = holds_packets
    assert least < len(probe_times_s(net, 0.6)) < most


@pytest.mark.parametrize(
    ("way_s", "lost", "holds_packets"), [(0.3, (), True), (0.3, {1}, False), (0.02, (), False)]
)
def test_a_path_holds_packets_up_if_all_came_late_after_its_last_pause(way_s, lost, holds_packets):
    net = Net().two_way().log(0.1, 3)
    net.path().holds_packets = not holds_packets
    net.acknowledge(0.45, lost=lost, way_s={0: way_s})
    assert net.path().holds_packets == holds_packets


def test_a_controller_that_dips_gets_probes():
    net = Net().two_way()
    net.path().controller.probes_until_s = 0.1
    assert len(probe_times_s(net, 0.2)) == 5


def test_probes_ask_for_sparser_feedback_until_it_comes():
    net = Net().two_way()
    way_back = net.receivers.partner.way_back
    way_back.interval_s, way_back.is_crowded = 0.05, True
    assert probe_times_s(net, 0.25) == approx([0, 0.1, 0.2], abs=0.003)
    assert net.control.feedback_interval_s == 0.05 == net.link.forecast(2, 0.25).feedback_interval_s


@pytest.mark.parametrize(("now_s", "rate_bps"), [(2.0, 3e5), (2.25, 6e5), (2.5, 8e5), (1e6, 8e5)])
def test_with_no_feedback_a_slow_start_rises_to_the_ceiling_after_a_second(now_s, rate_bps):
    net = Net().log(1.0)
    assert net.link.forecast(2, now_s).rate_bps == 8e5
    net.link.start_slowly()
    assert net.link.forecast(2, now_s).rate_bps == approx(rate_bps)
