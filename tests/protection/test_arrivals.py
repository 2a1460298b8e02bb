import numpy as np
import pytest

from mdstream.options import LossRange
from mdstream.protection.arrivals import gilbert_spectrum, repair_chances


@pytest.mark.parametrize(("loss", "spacing"), [(0.0, 1), (0.2, 1), (0.5, 3), (0.9, 1)])
def test_the_count_of_arrivals_matches_a_simulated_gilbert_channel(loss, spacing):
    rng = np.random.default_rng(0)
    recovery = min(1 / 4, (1 - loss) / loss) if loss else 1
    bad = rng.random(20_000) < loss
    arrived = np.zeros(len(bad), int)
    for step in range(20 * spacing):
        arrived += ~bad * (step % spacing == 0)
        bad ^= rng.random(len(bad)) < np.where(bad, recovery, recovery * loss / (1 - loss))
    chances = np.fft.irfft(gilbert_spectrum(np.array([loss]), 4, 20, spacing, 21), 21)[0]
    assert chances == pytest.approx(np.bincount(arrived, minlength=21) / len(bad), abs=0.01)


def test_a_layer_that_needs_more_pieces_is_never_likelier_to_be_repaired():
    chances = repair_chances(200, 3, 2, LossRange(0, 0.3))
    assert (np.diff(chances) < 1e-9).all()
    assert chances[0] == pytest.approx(1, abs=1e-3)


def test_a_plan_for_a_steady_loss_centres_on_it_and_keeps_a_light_tail():
    chances = repair_chances(250, 1, 1, LossRange(0.2, 0.2))
    assert chances[200 - 1] == pytest.approx(0.48, abs=0.05)
    assert chances[-1] < 1e-4
    assert 0.9 < chances[125 - 1] < 0.95
