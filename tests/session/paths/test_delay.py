import math

import pytest
from pytest import approx

from mdstream.session.paths.delay import DelayEstimate, WindowedLeast


def after(*delays_s, gap_s=0.01, reaction_s=0.0):
    estimate = DelayEstimate(reaction_s)
    for index, delay_s in enumerate(delays_s):
        estimate.update(delay_s, index * gap_s)
    return estimate


def test_the_least_is_forgotten_after_three_windows_of_ten_seconds():
    least, values = WindowedLeast(), []
    assert least.value == math.inf
    for now_s, value in [(0, 5), (1, 3), (2, 4), (10, 6), (19, 7), (20, 8), (29.9, 9), (30, 9)]:
        least.add(value, now_s)
        values.append(least.value)
    assert values == [5, 3, 3, 3, 3, 3, 3, 6]


def test_with_no_packets_there_is_no_delay_and_with_one_no_queue():
    for estimate, delay_s in ((after(), 0), (after(0.3), 0.3)):
        assert (estimate.latest_s, estimate.base_s) == (delay_s, delay_s)
        assert estimate.queue_s == estimate.jitter_s == 0


def test_jitter_is_the_median_change_among_the_last_24_packets():
    assert after(0.1, 0.11, 0.08, 0.1).jitter_s == approx(0.02)
    steady = [0.1] * 11
    assert after(*[0.1, 0.2] * 20, *steady).jitter_s == approx(0.1)
    assert after(*[0.1, 0.2] * 20, *steady, 0.1, 0.1).jitter_s == 0


@pytest.mark.parametrize(
    ("reaction_s", "slow_packets", "queue_s"),
    [(0, 2, 0), (0, 3, 0.2), (0.44, 4, 0), (0.44, 5, 0.2)],
)
def test_a_queue_is_a_delay_that_every_recent_packet_met(reaction_s, slow_packets, queue_s):
    delays_s = [0.1] * 10 + [0.3] * slow_packets
    assert after(*delays_s, gap_s=0.025, reaction_s=reaction_s).queue_s == approx(queue_s)


@pytest.mark.parametrize(("slow_packets", "queue_s"), [(4, 0), (5, 0.2 - 0.02)])
def test_jitter_comes_off_the_queue_and_lengthens_the_time_that_it_must_last(slow_packets, queue_s):
    delays_s = [0.12, 0.1] * 5 + ([0.3, 0.32] * 3)[:slow_packets]
    assert after(*delays_s, gap_s=0.029).queue_s == approx(queue_s)
