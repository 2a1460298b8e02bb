import math

import pytest
from pytest import approx

from mdstream.options import LossRange
from mdstream.session.paths.loss import Counts, LossEstimate


def after(*stretches, per_s=1000, burst=1):
    """The estimate after stretches of (seconds, loss), with eight reports a second."""
    estimate, counts = LossEstimate(), Counts(100.0, 5000, 4000, 1000, 300)
    estimate.update(counts)
    for seconds, loss in stretches:
        lost = loss * per_s / 8
        for _ in range(round(8 * seconds)):
            steps = (1 / 8, per_s / 8, per_s / 8 - lost, lost, lost / burst)
            counts = Counts(*map(sum, zip(counts, steps, strict=True)))
            estimate.update(counts)
    return estimate


def test_until_packets_are_counted_it_protects_against_the_default():
    for estimate in (LossEstimate(), after()):
        assert (estimate.rate, estimate.burst_packets) == (0, LossRange().burst_packets)
        assert estimate.protection == LossRange()


@pytest.mark.parametrize(("before", "since"), [(0.0, 0.3), (0.3, 0.0), (0.1, 0.2)])
def test_it_starts_afresh_within_a_second_of_a_change(before, since):
    assert after((10, before), (0.75, since)).rate == approx(since, abs=0.04)


def test_a_wobble_that_chance_explains_is_averaged_over_ten_seconds():
    assert after((5, 0.5), (9.125, 0.1), (0.5, 0.11)).rate == approx(0.1 + 0.01 * 0.5 / 9.625)


def test_a_rise_that_is_news_on_an_even_link_is_chance_on_a_bursty_one():
    stretches = (10, 0.1), (0.375, 0.2)
    assert after(*stretches).rate > 0.125
    assert after(*stretches, burst=20).rate < 0.11


def test_a_stretch_in_which_nothing_was_sent_is_passed_over():
    estimate = LossEstimate()
    for counts in [(0.0, 0, 0), (1.0, 100, 80), (1.5, 100, 80)]:
        estimate.update(Counts(*counts, 0, 0))
    estimate.update(Counts(1.9, 100, 90, 0, 0))
    assert estimate.rate == approx(0.1)


@pytest.mark.parametrize(("received", "loss"), [(2, 0), (0, 1), (-1, 1)])
def test_counts_that_cannot_be_true_still_give_a_loss_from_zero_to_one(received, loss):
    estimate = LossEstimate()
    estimate.update(Counts(0.0, 0, 0, 0, 0))
    estimate.update(Counts(1.0, 1, received, 0, 0))
    assert estimate.rate == loss
    assert estimate.protection != LossRange()


@pytest.mark.parametrize(
    ("lost", "bursts", "mean"), [(0, 0, 4), (40, 4, 7), (1e6, 1, 64), (0, 99, 1), (8, -9, 6)]
)
def test_the_burst_length_starts_from_four_bursts_of_four_and_stays_in_range(lost, bursts, mean):
    estimate = LossEstimate()
    estimate.update(Counts(0.0, 0, 0, 50, 20))
    estimate.update(Counts(60.0, 100, 100, 50 + lost, 20 + bursts))
    assert estimate.burst_packets == mean


def test_bursts_are_forgotten_after_ten_seconds():
    assert after((1, 0.5), (9, 0), burst=20).burst_packets > 10
    assert after((1, 0.5), (10, 0), burst=20).burst_packets == 4


@pytest.mark.parametrize(("loss", "burst"), [(0.0, 4), (0.21, 4), (0.25, 1), (0.5, 8), (0.7, 1)])
@pytest.mark.parametrize("packets", [40, 400])
def test_protection_is_the_loss_widened_by_a_gilbert_channels_spread(loss, burst, packets):
    estimate = after((1, loss), per_s=packets, burst=burst)
    chance = max(loss, 0.01)
    clumping = max(2 * estimate.burst_packets * (1 - chance) - 1, 1)
    spread = math.sqrt(chance * (1 - chance) * clumping / packets)
    protection = estimate.protection
    assert 0 <= protection.high - (loss + spread + 0.03) < 0.02
    assert 0 <= max(loss - spread, 0) - protection.low < 0.02
    assert protection.burst_packets == round(estimate.burst_packets)
    assert {protection.low, protection.high} <= {percent / 100 for percent in range(0, 100, 2)}


def test_protection_stops_at_nine_tenths():
    protection = after((5, 1.0)).protection
    assert (protection.low, protection.high) == (0.9, 0.9)
