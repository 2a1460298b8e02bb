import math
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from pytest import approx

from mdstream.session.paths.controller import Delivery, RateLimits
from mdstream.session.paths.delay_based import DelayBasedController

STEP_S, BASE_S = 1 / 32, 5.0


class Path:
    """Feeds a controller with deliveries. There is no other flow unless a test says so."""

    def __init__(self, ceiling_bps=1e6, latency_s=0.4, reaction_s=0.0):
        self.delay = SimpleNamespace(queue_s=0.0, base_s=BASE_S, latest_s=BASE_S)
        self.subject = DelayBasedController(
            RateLimits(ceiling_bps, latency_s, reaction_s), self.delay
        )
        self.competition = Mock(is_on=False, cap_bps=math.inf, share=1.0, standing_s=0.0)
        self.subject._competition, self.now_s = self.competition, 0.0
        self.subject.update(Delivery(0.0, BASE_S, 0, 0.0, 1.0), 0.04)

    def run(self, seconds, rate_bps, queue_s=0.0, busy=1.0, share=1.0, step_s=STEP_S):
        """The link carries this rate, and is busy for this share of the time."""
        self.delay.queue_s, self.delay.latest_s = queue_s, BASE_S + queue_s
        for _ in range(round(seconds / step_s)):
            self.now_s += step_s
            times_s = (
                self.now_s,
                self.now_s + BASE_S,
                rate_bps * step_s / 8,
                self.now_s - busy * step_s,
            )
            self.subject.update(Delivery(*times_s, share), 0.04)
        return self.subject.rate_bps


def target_s(rate_bps):
    return min(0.05 * (1e6 / rate_bps) ** 0.5, 0.15)


def test_it_starts_at_the_ceiling_and_stays_there_while_there_is_no_queue():
    path = Path()
    subject = path.subject
    assert (subject.rate_bps, subject.standing_queue_s, subject.is_limiting) == (1e6, 0, False)
    assert path.run(3, 1e5, 0.024, share=0.5) == 1e6 and not subject.is_limiting


@pytest.mark.parametrize("capacity_bps", [1e5, 4e5])
def test_the_rate_is_the_capacity_while_the_queue_is_at_a_target_that_is_longer_for_slow_paths(
    capacity_bps,
):
    assert Path().run(4, capacity_bps, target_s(capacity_bps)) == approx(capacity_bps)


@pytest.mark.parametrize(("over_s", "share"), [(0.06, 0.9), (-0.03, 1.05), (1, 0.6)])
def test_the_queue_is_brought_to_its_target_within_six_tenths_of_a_second(over_s, share):
    assert Path().run(4, 1e5, 0.15 + over_s) == approx(1e5 * share)


@pytest.mark.parametrize(
    ("latency_s", "reaction_s", "full_s"),
    [(0.4, 0, 0.075), (0.35 / 4, 0, 0.045), (math.inf, 1 / 3, 0.045)],
)
def test_a_short_latency_and_a_slow_sender_each_allow_less_queue(latency_s, reaction_s, full_s):
    path = Path(1e6, latency_s, reaction_s)
    path.run(STEP_S, 1e6)
    for over_s in (-0.001, 0.001):
        path.delay.latest_s = BASE_S + full_s + over_s
        assert path.subject.is_full() == (over_s > 0)


def test_a_slow_sender_drains_its_queue_over_two_of_its_reactions():
    assert Path(reaction_s=1.0).run(15, 5e4, 0.15 / 4 + 0.02) == approx(5e4 * 0.99)


def test_the_rate_keeps_between_24_kbits_and_the_ceiling():
    assert Path().run(4, 3e4, 1) == 24e3 and Path().run(2, 5e6, 0.03) == 1e6


def test_the_rate_waits_for_3000_bytes_and_a_fifth_of_a_second_to_measure_by():
    assert Path().run(0.7, 3.2e4, 1) == Path().run(6 * STEP_S, 4e5, 1) == 1e6
    assert Path().run(0.75, 3.2e4, 1) == 24e3 and Path().run(7 * STEP_S, 4e5, 1) == approx(2.4e5)


@pytest.mark.parametrize(("queue_s", "carried_bps"), [(0.17, 1e5), (0.21, 0.5e5)])
def test_what_a_full_queue_dropped_was_not_carried(queue_s, carried_bps):
    rate_bps = Path().run(5, 1e5, queue_s, share=0.5)
    assert rate_bps == approx(carried_bps * (1 + (0.15 - queue_s) / 0.6))


def test_a_sudden_fall_counts_within_a_fifth_of_a_second():
    path = Path()
    path.run(2, 8e5, 1)
    assert path.run(7 * STEP_S, 2e5, 1) == approx(0.6 * 1.3 * 2e5)


@pytest.mark.parametrize(("busy", "capacity_bps"), [(0.8, 6.25e4), (0.2, 7.5e4)])
def test_capacity_is_measured_while_the_link_is_busy_up_to_half_more_than_it_carried(
    busy, capacity_bps
):
    assert Path().run(6, 5e4, 0.18, busy) == approx(0.95 * capacity_bps)


@pytest.mark.parametrize(("stalls", "is_lowered"), [(1, False), (2, True)])
def test_one_stall_says_nothing_of_the_rate_and_a_second_does(stalls, is_lowered):
    path = Path()
    path.run(4, 1e5, 0.15)
    assert (path.run(0.11 * stalls, 1e4, 0.15, step_s=0.11) < 0.999e5) == is_lowered


@pytest.mark.parametrize(
    ("size", "busy", "is_lowered"), [(90, 1, False), (91, 1, True), (90, 0.49, True)]
)
def test_a_probe_that_was_held_up_is_too_small_to_measure_by(size, busy, is_lowered):
    path = Path()
    path.run(4, 1e5, 0.15)
    assert (path.run(0.1, 160 * size, 0.15, busy, step_s=0.05) < 0.999e5) == is_lowered


@pytest.mark.parametrize(
    ("reaction_s", "calm_s", "growth"), [(0, 0.75, 0.5), (0, 2, 0.8), (0.25, 2, 0.4)]
)
def test_once_the_queue_has_gone_for_a_while_the_rate_grows_past_what_is_carried(
    reaction_s, calm_s, growth
):
    path = Path(reaction_s=reaction_s)
    path.run(4, 1e5, 0.09)
    assert path.run(0.59, 1e5) <= 1.25e5
    assert path.run(calm_s - 0.59, 1e5) == approx(1e5 * (1 + growth))


def test_with_no_queue_having_little_to_send_does_not_lower_the_rate():
    path = Path()
    before_bps = path.run(4, 4e5, target_s(4e5))
    assert path.run(3, 5e4) >= before_bps


@pytest.mark.parametrize(("calm_s", "share"), [(1.25, 0.9375), (2.5, 0.975), (5.125, 1 + 0.8 / 3)])
def test_a_slow_sender_creeps_past_the_rate_that_filled_the_queue_for_ten_reactions(calm_s, share):
    path = Path(reaction_s=0.5)
    path.run(4, 1e5, 0.1)
    assert path.run(calm_s, 1e5) == approx(1e5 * share)


def test_a_path_is_limiting_below_the_ceiling_and_for_a_while_after_a_queue():
    path = Path()
    path.run(1, 2e6, 0.026)
    assert path.run(1.18, 2e6) == 1e6 and path.subject.is_limiting
    assert path.run(STEP_S, 2e6) == 1e6 and not path.subject.is_limiting
    path.competition.cap_bps = 9e5
    assert path.run(STEP_S, 2e6) == 9e5 and path.subject.is_limiting


@pytest.mark.parametrize(
    ("seconds", "busy", "is_competing", "is_ample"),
    [
        (1, 0.24, False, True),
        (1, 0.26, False, False),
        (1, 0.1, True, False),
        (0.22, 0.1, False, True),
        (0.19, 0.1, False, False),
    ],
)
def test_a_path_of_our_own_is_ample_at_four_times_the_ceiling(
    seconds, busy, is_competing, is_ample
):
    path = Path()
    path.competition.is_on = is_competing
    path.run(seconds, 1e6, busy=busy)
    assert path.subject.is_ample() == is_ample


def test_beside_another_flow_the_rate_is_the_cap_whatever_the_queue():
    path = Path()
    path.competition.configure_mock(is_on=True, cap_bps=7e5, standing_s=0.4)
    assert path.run(2, 1e5, 0.5) == 7e5 and path.subject.standing_queue_s == 0.4


@pytest.mark.parametrize(("reaction_s", "rate_bps"), [(0, 6e5), (0.5, 1e6)])
def test_a_sender_that_is_quick_enough_dips_for_a_hidden_queue(reaction_s, rate_bps):
    path = Path(reaction_s=reaction_s)
    path.competition.share = 0.6
    assert path.run(STEP_S, 1e6) == rate_bps and not path.subject.is_limiting


@pytest.mark.parametrize(("queue_s", "is_long"), [(0.049, False), (0.051, True)])
def test_the_test_for_other_flows_hears_what_is_really_sent_into_a_long_queue(queue_s, is_long):
    path = Path()
    path.competition.is_on = True
    path.run(1, 1e5, queue_s, share=0.9)
    sent_bps = 1e5 + 9e5 * (0.6 / (0.6 + STEP_S)) ** 32
    told = (1.0, queue_s, is_long, 0.9, approx(1.5 * sent_bps) if is_long else 1e6, 0.04)
    path.competition.update.assert_called_with(*told)


@pytest.mark.parametrize(("gap_s", "count"), [(0.59, 0), (0.61, 1)])
def test_an_outage_interrupts_the_test_for_other_flows(gap_s, count):
    path = Path(reaction_s=0.2)
    path.run(gap_s, 1e5, step_s=gap_s)
    assert path.competition.interrupt.call_count == count


def test_it_creeps_from_the_ceiling_too():
    path = Path(ceiling_bps=1e5, reaction_s=0.5)
    path.run(2, 1e5)
    path.subject._full = (path.now_s + BASE_S, 1e5)
    assert path.run(1.25, 1e5) == approx(0.9375e5)


def test_a_slow_senders_own_pauses_are_no_stalls():
    path = Path(reaction_s=0.2)
    before_bps = path.run(6, 1e5, 0.1)
    assert path.run(0.29, 1e4, 0.1, step_s=0.29) < 0.9 * before_bps
