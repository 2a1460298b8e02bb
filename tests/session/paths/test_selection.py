import pytest
from pytest import approx

from mdstream.session.paths.selection import TrafficShape
from tests.session.scripted import Net


def usable(net, now_s=0.04):
    return [each.index for each in net.selector.usable(net.receivers.partner, now_s)]


def paths(*extras_s, limiting=()):
    """Paths that take so much longer than the receiver's quickest."""
    net = Net(len(extras_s)).two_way()
    for index, extra_s in enumerate(extras_s):
        net.path(index).delay.base_s += extra_s
        net.path(index).controller.is_limiting = index in limiting
    return net


@pytest.mark.parametrize(("latency_s", "queue_s"), [(0.1, 0.08), (0.4, 0.12), (2, 0.2)])
def test_a_window_holds_a_round_trip_and_a_queue_that_suits_the_latency(latency_s, queue_s):
    window_bytes = round((0.04 + queue_s) * 100_000)
    net = Net(latency_s=latency_s).two_way().log(0.04, size=window_bytes - 10)
    assert usable(net) == [0]
    assert usable(net.log(0.04, size=20)) == []


@pytest.mark.parametrize(
    ("unheard_s", "jitter_s", "loss", "more_s"),
    [(0.05, 0, 0, 0.05), (0, 0.01, 0, 0.02), (0, 0, 0.05, 0.04), (0, 0, 0.5, 0.08)],
)
def test_it_grows_with_silence_jitter_and_bursts_of_loss(unheard_s, jitter_s, loss, more_s):
    net = Net().two_way().log(0.04, size=round((0.16 + more_s) * 100_000) - 10)
    net.link.expect(TrafficShape(0.4, packet_bytes=1000))
    net.path().delay.jitter_s, net.path().loss.rate = jitter_s, loss
    assert usable(net, 0.04 + unheard_s) == [0]
    assert usable(net.log(0.04, size=20), 0.04 + unheard_s) == []


def test_a_slow_path_may_have_2500_bytes_in_flight():
    net = Net().two_way().log(0.04, size=2499)
    net.set_rate(24_000)
    assert usable(net) == [0] and usable(net.log(0.04, size=1)) == []


def test_a_path_closes_when_a_packet_is_overdue_by_a_window_however_little_is_in_flight():
    net = Net().two_way().stall(1.0, 1.15)
    net.acknowledge(1.15, {0: 0})
    assert usable(net, 1.15) == [0]
    net.acknowledge(1.17, {0: 0})
    assert usable(net, 1.17) == []


def test_a_path_that_was_never_heard_of_is_not_used():
    net = Net(2).log(0.0, path=1)
    net.acknowledge(0.04)
    assert usable(net) == [1]


def test_limited_paths_are_used_together_best_first_if_within_half_a_queue_of_the_best():
    assert usable(paths(0.059, 0.061, 0, limiting=range(3))) == [2, 0]


def test_a_path_that_carries_the_whole_stream_is_used_alone():
    assert usable(paths(0, 0.02, 0.01, limiting=[0])) == [2]


@pytest.mark.parametrize(("extra_s", "path"), [(0.029, 0), (0.031, 1)])
def test_the_path_in_use_is_kept_unless_another_is_30_ms_better(extra_s, path):
    assert usable(paths(extra_s, 0)) == [path]


@pytest.mark.parametrize(("loss", "resends"), [(0, 0), (0.2, 0.25), (1, 9)])
def test_a_paths_cost_is_its_lateness_and_the_time_of_its_resends(loss, resends):
    net = paths(0.01)
    net.path().loss.rate = loss
    assert net.selector.cost_s(net.path(), net.receivers.partner) == approx(0.01 + resends * 0.16)


def test_a_path_is_timely_if_it_is_open_and_adds_under_half_of_the_latency():
    net = paths(0.19, 0.21, 0, 0).log(0.04, 99, path=3)
    assert net.selector.timely(net.receivers.partner, 0.04) == [0, 2]


def test_the_excess_is_what_the_emptiest_path_holds_beyond_a_healthy_queue():
    net = Net(2).two_way().log(0.04, 30).log(0.04, 40, path=1)
    both, healthy_s = [net.path(0), net.path(1)], 0.04 + 0.65 * 0.12
    assert net.selector.excess_s(both, 0.01) == approx(0.3 - healthy_s - 0.01)
    assert net.selector.excess_s(both, 1.0) == net.selector.excess_s([], 0.0) == 0
    net.link.expect(TrafficShape(0.4, packet_bytes=9000))
    net.path(1).loss.rate = 0.5
    assert net.selector.excess_s(both, 0.0) == approx(0.4 - healthy_s - 0.12)
