from itertools import combinations_with_replacement

import numpy as np
import pytest

from mdstream.options import LossRange
from mdstream.protection.arrivals import repair_chances
from mdstream.protection.layers import QualityCurve, plan_layers


def curve(most_bytes):
    parts = np.append(0, np.geomspace(1e-3, 1, 56))
    return QualityCurve(parts * most_bytes, 14 + 24 * parts**0.25)


@pytest.mark.parametrize("loss", [LossRange(0, 0.2), LossRange(0, 0.8), LossRange(0.4, 0.4)])
def test_the_plan_is_as_good_as_an_exhaustive_search(loss):
    quality, chances = curve(12_000), repair_chances(12, 1, 1, loss)
    # Every way to give each of eight equal strips of the packet its own k.
    ks = np.array(list(combinations_with_replacement(range(1, 13), 8)))
    reached = np.interp(np.cumsum(ks * 125, axis=1), quality.sizes, quality.psnr_db)
    best = 14 + (chances[ks - 1] * np.diff(reached, prepend=14)).sum(axis=1).max()
    plan = plan_layers(quality, chances, 1, 1000, 0, 8)
    assert plan.expected_psnr_db > best - 0.02
    assert plan.widths.sum() == pytest.approx(1000)
    assert (np.diff(plan.ks) >= 0).all()


def test_columns_that_cost_more_to_describe_are_fewer():
    arguments = (curve(150_000), repair_chances(140, 1, 1, LossRange(0, 0.8)), 1, 1000)
    assert len(plan_layers(*arguments, 40, 8).ks) < len(plan_layers(*arguments, 1, 8).ks)


def test_a_start_that_is_worth_nothing_alone_is_protected_with_what_follows_it():
    quality = curve(100_000)
    flat_start = QualityCurve(quality.sizes, np.where(quality.sizes < 9000, 14, quality.psnr_db))
    plan = plan_layers(flat_start, repair_chances(100, 1, 1, LossRange()), 1, 1000, 2, 8)
    assert plan.ks[0] * plan.widths[0] > 8000
    assert (np.diff(plan.ks) > 0).all()


def test_a_flat_curve_still_gets_a_column():
    flat = QualityCurve(np.array([0.0, 10, 1000]), np.full(3, 60.0))
    assert len(plan_layers(flat, repair_chances(3, 1, 1, LossRange()), 1, 300, 2, 8).ks) == 1
