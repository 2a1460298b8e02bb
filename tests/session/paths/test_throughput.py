import pytest
from pytest import approx

from mdstream.session.paths.throughput import Step, Throughput


def measured(*steps, loss=0.0):
    subject = Throughput(0.1)
    for each in steps:
        subject.add(Step(*each), loss)
    return subject


def test_it_covers_its_span_and_tells_the_busy_time_from_all_the_time():
    subject = measured(*[(9000, 9000, 0.01, 0.01)] * 5, *[(1000, 1000, 0.03, 0.01)] * 4)
    assert (subject.carried_bps, subject.capacity_bps) == approx((8000 / 0.03, 8e5))


def test_a_slow_path_is_measured_over_two_full_packets():
    assert not measured((2399, 2399, 1, 1)).is_known
    subject = measured((9000, 9000, 1, 1), (1200, 1200, 1, 1), (1200, 1200, 3, 1))
    assert subject.is_known and subject.carried_bps == approx(4800)


@pytest.mark.parametrize(("loss", "rate_bps"), [(0, 16_000), (0.2, 20_000), (0.6, 32_000)])
def test_only_random_loss_counts_as_carried(loss, rate_bps):
    assert measured((4000, 2000, 1, 1), loss=loss).carried_bps == approx(rate_bps)
