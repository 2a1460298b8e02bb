import math

import pytest
from pytest import approx

from mdstream.session.paths.controller import RateLimits
from tests.session.scripted import CEILING_BPS, LEAD_S, WAY_S, Net


def acknowledging(net, start_s, end_s, gap_s=0.02, reporters=(1,)):
    """A packet is sent and acknowledged at each step. Gives the time of the last."""
    for step in range(round((end_s - start_s) / gap_s) + 1):
        now_s = start_s + step * gap_s
        net.log(now_s - 0.04)
        for reporter in reporters:
            net.acknowledge(now_s, {0: net.logs[0].newest.number}, reporter=reporter)
    return now_s


def reporting(net, start_s, count, gap_s=0.1, **options):
    for step in range(count):
        now_s = start_s + step * gap_s
        net.log(now_s - 0.04).report(now_s, net.logs[0].newest, **options)
    return now_s


def test_with_no_feedback_the_paths_share_the_ceiling():
    receivers = Net(4).receivers
    assert receivers.path_rates_bps(9.0) == [CEILING_BPS / 4] * 4
    assert receivers.live(9.0) == [] and receivers.partner is receivers.stalled is None


def test_each_kind_of_feedback_gets_a_controller_that_suits_it():
    net = Net(latency_s=0.3, reaction_s=0.5).two_way()
    assert net.path().controller.limits == RateLimits(CEILING_BPS, 0.3, 0.0)
    reporting(net, 1.0, 1)
    assert net.path().controller.limits == RateLimits(CEILING_BPS, math.inf, 0.5)
    assert net.path().delay.recent_s == 0.125


def test_a_lone_receiver_is_the_partner_while_it_acknowledges_what_was_sent():
    net, receivers = (net := Net()), net.receivers
    net.acknowledge(0.01)
    assert len(receivers.live(0.01)) == 1 and receivers.partner is None
    partner = net.two_way().receivers.partner
    assert partner.offset_s == approx(LEAD_S + WAY_S) and partner.first_heard_s == 0.01
    receivers.review(0.639)
    receivers.review(0.6405)
    assert receivers.partner is partner
    receivers.review(0.642)
    assert receivers.partner is None


@pytest.mark.parametrize(("reaction_s", "silence_s"), [(0.5, 2), (3, 3)])
def test_one_that_only_reports_is_no_partner_and_is_waited_for_longer(reaction_s, silence_s):
    net = Net(reaction_s=reaction_s)
    reporting(net, 1.0, 1)
    assert net.receivers.partner is None
    assert [len(net.receivers.live(1 + silence_s + each)) for each in (0, 0.01)] == [1, 0]


def test_a_report_that_names_nothing_counts_only_as_a_known_receivers_heartbeat():
    net = Net()
    net.report(0.5)
    assert net.receivers.last_heard is None
    reporting(net, 1.0, 1)
    net.report(1.5, is_heartbeat=False)
    assert net.receivers.last_heard.heard_s == 1
    net.report(1.6)
    assert net.receivers.last_heard.heard_s == 1.6


def test_feedback_that_was_overtaken_is_ignored():
    net = Net().two_way()
    latest = net.log(1.0).acknowledge(1.04)
    net.log(1.0).acknowledge(1.05, time_s=latest.time_s)
    assert net.receivers.partner.latest is latest and net.path().newest.number == 1


def test_a_report_counts_the_loss_of_all_paths_from_its_first_and_through_the_wrap():
    net = Net(2).log(0.0)
    net.report(0.04, net.logs[0].newest, received=-3, lost=50, bursts=9)
    net.log(0.1, 5, path=1).log(0.1, 5).log(0.12, 7)
    net.report(0.16, net.logs[0].packets[5], received=5, lost=52, bursts=10)
    assert net.path(1).loss.rate == net.path().loss.rate == approx(0.2)
    assert net.path().loss.burst_packets == approx((2 + 16) / (1 + 4))
    assert net.path().controller.updates[-1][0] == approx(
        (0.1, 0.12 + LEAD_S, 5000, 0.1, 1, 5, 1000)
    )
    for now_s, lost, share in ((0.3, 53, 0.8), (0.4, 53, 1)):
        net.log(now_s - 0.04).report(now_s, net.logs[0].newest, received=12, lost=lost)
        assert net.path().controller.updates[-1][0].arrived_share == approx(share)


def test_acknowledgements_count_each_paths_loss_apart():
    net = Net(2).two_way()
    assert net.path(0).loss is not net.path(1).loss


def test_on_a_path_that_is_never_heard_of_a_packet_is_lost_after_a_quarter_of_a_second():
    net = Net(2).log(0.0, 3, path=1, gap_s=0.1).log(0.0, 2)
    net.acknowledge(0.36, {0: 0})
    assert net.receivers.partner.judged == [1, 1]
    alone = Net().log(0.0, 2)
    alone.acknowledge(0.36, {0: 0})
    assert alone.receivers.partner.judged == [0]


@pytest.mark.parametrize(
    ("heard_s", "queue_s", "rate_bps"), [(-1.4, 0.39, 3e5), (-1.5, 0.1, 0), (0, 0.4, 0)]
)
def test_a_path_that_is_dead_or_lags_far_behind_another_carries_nothing(heard_s, queue_s, rate_bps):
    net = Net(2).two_way(0.1).two_way(2.0)
    net.set_rate(3e5, 1)
    net.path(0).delay.queue_s = 0.1
    net.path(1).heard_s, net.path(1).delay.queue_s = 2 + heard_s, queue_s
    assert net.receivers.path_rates_bps(2.0) == [CEILING_BPS, rate_bps]


@pytest.mark.parametrize(("seconds", "rate_bps"), [(1.4, CEILING_BPS), (1.6, 0)])
def test_a_path_that_was_never_heard_of_is_given_time_since_it_may_be_longer(seconds, rate_bps):
    net = Net(2)
    reporting(net, 1.0, 2, gap_s=seconds)
    assert net.receivers.path_rates_bps(1 + seconds) == [CEILING_BPS, rate_bps]


def test_two_receivers_are_two_once_they_overlap_and_the_worse_sets_the_rate():
    net, receivers = (net := Net()), net.receivers
    acknowledging(net, 0.1, 0.5)
    acknowledging(net, 0.52, 0.76, reporters=(1, 2))
    assert receivers.live(0.76) == [receivers.partner] == [receivers.last_heard]
    acknowledging(net, 0.78, 0.78, reporters=(1, 2))
    net.set_rate(1e5)
    assert len(receivers.live(0.78)) == 2 and receivers.partner is None
    assert receivers.path_rates_bps(0.78) == [1e5]


@pytest.mark.parametrize(
    ("is_replaced", "silent_s", "is_new"),
    [(False, 7.9, False), (False, 8.1, True), (True, 0.49, False), (True, 0.51, True)],
)
def test_a_receiver_is_forgotten_after_a_long_silence_or_soon_if_replaced(
    is_replaced, silent_s, is_new
):
    net = Net().two_way()
    old = net.receivers.partner
    if is_replaced:
        net.two_way(0.1, reporter=2)
    net.two_way(0.04 + silent_s)
    assert (net.receivers.last_heard is not old) == is_new


def test_only_the_32_receivers_that_were_heard_last_are_kept():
    net = Net().log(0.0)
    for step, reporter in enumerate([*range(32), 0, 32]):
        net.acknowledge(0.1 + step / 1000, reporter=reporter)
    assert sorted(net.receivers._known) == [0, *range(2, 33)]


@pytest.mark.parametrize(
    ("known_bps", "silent_s", "rate_bps"),
    [
        (4e5, 0.61, 1e5),
        (4e5, 3, 1e5),
        (4e5, 5.5, 2e5),
        (4e5, 8.5, 4e5),
        (4e4, 1, 24e3),
        (2e4, 1, 2e4),
        (2e6, 9, CEILING_BPS),
    ],
)
def test_in_silence_the_rate_falls_to_a_quarter_and_then_returns(known_bps, silent_s, rate_bps):
    net = Net().two_way()
    net.set_rate(known_bps)
    now_s = acknowledging(net, 0.06, 0.5)
    assert net.receivers.path_rates_bps(now_s + silent_s) == approx([rate_bps])


def test_silence_is_no_sign_where_feedback_was_always_sparse():
    steady, sparse = Net(), Net()
    ends_s = [reporting(steady, 1.0, 12), reporting(sparse, 1.0, 12, gap_s=1.0)]
    assert steady.receivers.path_rates_bps(ends_s[0] + 2.1) == [CEILING_BPS / 4]
    assert sparse.receivers.last_heard.patience_s == approx(7)
    assert sparse.receivers.path_rates_bps(ends_s[1] + 6.9) == [CEILING_BPS]
    reporting(sparse, ends_s[1] + 0.2, 1)
    assert sparse.receivers.last_heard.patience_s == approx(7 * 0.8)


def test_a_receiver_that_answers_but_gets_nothing_is_stalled_until_any_path_brings_news():
    net, old = Net(2).two_way().stall(1.0, 1.56), {0: 0, 1: 0}
    assert net.receivers.stalled is None
    net.acknowledge(1.64, old)
    assert net.receivers.stalled is net.receivers.partner is not None
    net.log(1.65, path=1).acknowledge(1.7, old | {1: 2})
    assert net.receivers.stalled is None


def test_a_stalled_receiver_stays_the_partner_as_its_heartbeat_slows_and_not_when_that_stops():
    net, now_s = Net().two_way().stall(1.0, 3.0), 3.0
    for step in range(30):
        now_s += min(0.25 * 1.25**step, 1)
        net.receivers.review(now_s)
        assert net.receivers.stalled
        net.acknowledge(now_s, {0: 0})
    assert [len(net.receivers.live(now_s + each)) for each in (6.9, 7.1)] == [1, 0]


def test_heartbeats_show_a_stall_of_gofs_too_and_the_rate_from_before_it_is_kept():
    net = Net()
    reporting(net, 1.0, 1)
    net.set_rate(3e5)
    net.log(reporting(net, 1.1, 10))
    for now_s in (2.5, 3.0, 3.5, 3.99):
        net.report(now_s)
    assert net.receivers.stalled is None
    net.report(4.01)
    assert net.receivers.stalled and net.receivers.path_rates_bps(4.01) == [3e5]


def test_one_that_is_heard_again_after_a_long_outage_and_gets_nothing_is_stalled():
    net = Net()
    reporting(net, 1.0, 1)
    for now_s in (20.0, 21.0, 22.0):
        net.report(now_s)
    assert net.receivers.stalled is None
    net.report(22.1)
    assert net.receivers.stalled


def test_a_stalled_receiver_does_not_hold_back_one_that_is_not():
    net = Net()
    now_s = acknowledging(net, 0.1, 0.5, reporters=(1, 2))
    last = net.logs[0].newest.number
    for step in range(1, 10):
        acknowledging(net, now_s + step / 10, now_s + step / 10)
        net.acknowledge(now_s + step / 10, {0: last}, reporter=2)
    assert net.receivers.partner is net.receivers._known[1] and net.receivers.stalled is None
