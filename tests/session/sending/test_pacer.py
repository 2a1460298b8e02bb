import math
from collections import Counter

import pytest
from pytest import approx

from mdstream.session.paths.selection import TrafficShape
from mdstream.session.sending.pacer import Route
from tests.session.scripted import Net


def reported(*rates_bps):
    """A stream with no partner, whose paths carry these rates."""
    net = Net(len(rates_bps))
    net.report(0.04, *(net.log(0.0, path=path).logs[path].newest for path in range(len(rates_bps))))
    for path, rate_bps in enumerate(rates_bps):
        net.set_rate(rate_bps, path)
    return net


def test_the_first_packet_need_not_wait():
    assert Net().pacer.route(0.0) == Net(2).pacer.route(0.0) == Route(0, -math.inf)


@pytest.mark.parametrize(("burst_s", "late_s", "idle_s"), [(0, 0.015, 0), (0.04, 0.04, 0.04)])
def test_a_little_missed_time_is_made_up_and_idle_time_only_for_a_burst(burst_s, late_s, idle_s):
    late, idle = Net(), Net()
    for net in (late, idle):
        net.link.expect(TrafficShape(0.4, burst_s=burst_s))
    idle.pacer.resume(5.0)
    for net, credit_s in ((late, late_s), (idle, idle_s)):
        net.pacer.spend(1000, 5.0)
        assert net.pacer.free_s == approx(5.01 - credit_s)


def test_debt_to_the_ceiling_or_a_path_lasts_about_a_second_at_most():
    pacer = Net().pacer
    for _ in range(300):
        pacer.spend(1000, 5.0, 0)
    assert (pacer.free_s, pacer._paths_free_s) == (approx(6.01), [6.0])


@pytest.mark.parametrize(("rate_bps", "gap_s"), [(1.6e5, 0.05), (1e6, 0.01)])
def test_a_partners_path_is_paced_at_its_rate_but_within_the_ceiling(rate_bps, gap_s):
    net = Net().two_way()
    net.set_rate(rate_bps)
    net.pacer.resume(0.04)
    for _ in range(2):
        net.pacer.spend(1000, 0.04, 0)
    assert net.pacer.route(0.04).ready_s == approx(0.04 + 2 * gap_s)


def test_without_a_partner_it_is_paced_at_its_rate_and_a_dead_one_at_the_ceiling():
    for net, path, gap_s in ((reported(2e5), 0, 0.04), (reported(2e5, 0), 1, 0.01)):
        net.pacer.resume(1.0)
        net.pacer.spend(1000, 1.0, path)
        assert net.pacer._paths_free_s[path] == approx(1 + gap_s)
    assert reported(2e5).pacer.route(1.0).path == 0


def paced(net, count):
    routes, now_s = [], 0.04
    net.pacer.resume(now_s)
    for _ in range(count):
        routes.append(route := net.pacer.route(now_s))
        net.pacer.spend(1000, now_s := max(now_s, route.ready_s), route.path)
    return Counter(each.path for each in routes), now_s - 0.04


@pytest.mark.parametrize(
    ("rates_bps", "counts", "seconds"),
    [
        ((1e5,), {0: 13}, 0.96),
        ((0, 1e5, 3e5), {1: 4, 2: 9}, 0.24),
        ((4e5, 4e5), {0: 7, 1: 6}, 0.12),
        ((7e5, 1e5), {0: 11, 1: 2}, 0.12),
    ],
)
def test_without_a_partner_each_live_path_gets_its_share(rates_bps, counts, seconds):
    assert paced(reported(*rates_bps), 13) == (counts, approx(seconds))


@pytest.mark.parametrize(
    ("second_bps", "extra_s", "path"),
    [(4e5, -0.001, 1), (4e5, 0.001, 0), (2e5, -0.019, 0), (2e5, -0.021, 1)],
)
def test_a_packet_takes_the_partners_path_by_which_it_arrives_first(second_bps, extra_s, path):
    net = Net(2).two_way()
    net.link.expect(TrafficShape(0.4, packet_bytes=1000))
    for index, rate_bps in enumerate((4e5, second_bps)):
        net.set_rate(rate_bps, index)
        net.path(index).controller.is_limiting = True
    net.path(1).delay.base_s += extra_s
    route = net.pacer.route(0.04)
    assert route[:2] == (path, -math.inf) and Net().pacer.lateness_s(()) == 0
    assert net.pacer.lateness_s(route.usable) == approx(min(extra_s, 0), abs=1e-9)
    assert net.selector.chosen == path
    net.pacer.spend(5000, 0.04, path)
    assert net.pacer.route(0.04).path == 1 - path


def turns(net, is_numbered=True, count=6):
    return [net.pacer.path_in_turn(turn, is_numbered, 0.04) for turn in range(count)]


@pytest.mark.parametrize("rates_bps", [(2e5, 2e5), (4e5, 8e5)])
def test_paths_take_strict_turns_while_each_can_carry_its_share(rates_bps):
    assert turns(reported(*rates_bps)) == [0, 1] * 3 and turns(reported(1e5)) == [0] * 6


def test_otherwise_numbered_packets_go_by_the_rates_and_a_dead_path_gets_a_trickle():
    assert turns(reported(1e5, 2e5)) == [1, 0, 1] * 2
    assert Counter(turns(reported(1e5, 0, 3e5), count=103)) == {0: 25, 1: 3, 2: 75}


def test_the_others_take_turns_on_the_live_paths_or_on_a_partners_timely_ones():
    assert turns(reported(1e5, 0, 3e5), False) == [0, 2] * 3
    net = Net(3).two_way()
    net.path(0).delay.base_s += 0.3
    assert turns(net, False) == [1, 2] * 3
