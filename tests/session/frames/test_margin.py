import pytest
from pytest import approx

from mdstream.session.frames.margin import best_margin


def test_scattered_loss_gets_parity_and_a_burst_as_long_as_the_span_gets_none():
    assert best_margin(0.05, 1, 20, 15) == approx((3 - 1) / 17)
    assert best_margin(0.05, 8, 8, 15) == 0


def test_it_grows_with_the_cost_of_a_failure_and_shrinks_with_more_packets():
    margins = [best_margin(0.1, 4, *each) for each in ((40, 5), (40, 40), (120, 40))]
    assert 0 < margins[0] < margins[1] > margins[2] > 0


@pytest.mark.parametrize("loss", [0.004, 0.4, 0.65])
def test_no_more_packets_count_than_one_parity_can_cover(loss):
    assert best_margin(loss, 1, 1e5, 30) == best_margin(loss, 1, 128, 30) > 0
