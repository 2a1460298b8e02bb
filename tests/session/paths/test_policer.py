import math

import pytest
from pytest import approx

from mdstream.session.paths.controller import Delivery
from mdstream.session.paths.policer import PolicerDetector


class Offered:
    """Sends 10 packets of 1,000 bytes in each step."""

    def __init__(self):
        self.subject, self.now_s = PolicerDetector(), 0.0

    def run(self, *arrived_shares, step_s=0.2):
        for share in arrived_shares:
            first_s, self.now_s = self.now_s, self.now_s + step_s
            delivery = Delivery(self.now_s, 0.0, 10_000, first_s, share, 10, 1000)
            self.subject.update(delivery, self.now_s)
        return self.subject.cap_bps


@pytest.mark.parametrize(
    ("shares", "cap_bps"),
    [
        ([0.5] * 3, math.inf),
        ([0.5] * 4, 0.9 * 2e5),
        ([0.81] * 9, math.inf),
        ([0.79] * 4, 0.9 * 3.16e5),
        ([0.7, 0.7, 1, 0.7], math.inf),
        ([0.9, 0.1, 0.1, 0.9], math.inf),
    ],
)
def test_heavy_and_even_loss_in_four_intervals_begins_a_trial(shares, cap_bps):
    assert Offered().run(*shares) == approx(cap_bps)


def test_the_cap_creeps_past_what_passed_then_runs_and_is_at_last_dropped():
    offered = Offered()
    offered.run(*[0.5] * 4)
    assert [offered.run(*[1] * 25) for _ in range(2)] == approx([2.05e5, 3.8e5])
    assert offered.run(*[1] * 99) < math.inf and offered.run(1, 1) == math.inf


def test_a_known_policer_is_met_again_at_half_the_loss():
    offered = Offered()
    offered.run(*[0.5] * 4, *[1] * 30)
    assert offered.run(*[0.88] * 4) == approx(0.9 * 3.52e5, rel=0.04)


def test_loss_that_goes_on_under_the_cap_is_random_until_it_is_much_worse_or_forgotten():
    offered = Offered()
    assert offered.run(*[0.7] * 5) < math.inf and offered.run(0.7) == math.inf
    assert offered.run(*[0.7] * 100, *[0.6] * 5) == math.inf
    assert offered.run(*[0.3] * 4) < math.inf
    offered.run(0.3, *[1] * 1500)
    assert offered.run(*[0.7] * 4) < math.inf
