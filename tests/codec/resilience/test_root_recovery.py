import numpy as np
import pytest

from mdstream.codec.model.grouping import owners
from mdstream.codec.resilience.redundancy import root_sums
from mdstream.codec.resilience.root_recovery import correct, interpolate
from tests.codec.round_trip import Coded
from tests.videos import scene

ROOTS = np.random.default_rng(0).normal(0, 300, (1, 8, 12)).astype(np.float32)


def recovered(kind, count, lost, guess=0.0):
    """With everything else known exactly."""
    grid = owners(ROOTS.shape[1:], count, "dispersive")
    sums, is_lost = root_sums(kind, grid, count), np.isin(grid + 1, lost)
    heard = ~np.isin(sums.owners + 1, lost)
    start = np.where(is_lost, guess, ROOTS).astype(np.float32)
    variances = np.where(is_lost, 1e4, 1e-3).astype(np.float32)[None]
    return correct(
        start,
        variances,
        sums,
        sums.apply(ROOTS) * heard,
        np.where(heard, 1e-3, 1e15).astype(np.float32),
    )


@pytest.mark.parametrize(("kind", "divisor"), [("haar", 2), ("mean", 4)])
def test_the_sums_are_equations_2_and_3(kind, divisor):
    sums = root_sums(kind, owners((8, 12), 16, "dispersive"), 16)
    assert np.allclose(
        sums.apply(ROOTS), ROOTS.reshape(1, 4, 2, 6, 2).sum(axis=(2, 4)) / divisor, atol=1e-3
    )


@pytest.mark.parametrize("count", [5, 10, 16])
@pytest.mark.parametrize("grouping", ["dispersive", "block"])
def test_a_sum_travels_apart_from_its_members(count, grouping):
    grid = owners((21, 33), count, grouping)
    sums = root_sums("haar", grid, count)
    assert (grid.ravel()[sums.terms] != sums.owners).all()
    assert len(np.unique(sums.owners)) == count


def test_one_missing_root_is_equation_4():
    assert np.allclose(recovered("haar", 16, [2]), ROOTS, atol=0.1)


def test_two_missing_roots_are_equations_9_and_10():
    guess = np.random.default_rng(1).normal(0, 300, ROOTS.shape)
    second, fourth = np.s_[0, 0::4, 1::4], np.s_[0, 1::4, 1::4]
    result, total = recovered("haar", 16, [2, 4], guess), ROOTS[second] + ROOTS[fourth]
    assert np.allclose(result[second], (total + guess[second] - guess[fourth]) / 2, atol=0.1)
    assert np.allclose(result[fourth], (total + guess[fourth] - guess[second]) / 2, atol=0.1)


def test_four_missing_roots_get_their_mean():
    assert np.allclose(
        recovered("haar", 16, [1, 2, 3, 4])[0, :2, :2], ROOTS[0, :2, :2].mean(), atol=0.1
    )


def test_the_differences_are_the_thesis_equations():
    (a, b), (c, d) = ROOTS[0, 2:4, 2:4]
    shifted_a = (a + ROOTS[0, 2, 4]) / 2
    expected = {
        "predict1": [[a - b, b - a], [c - d, d - c]],
        "predict2": [[a - c, b - a], [c - d, d - b]],
        "predict3": [[a - d, b - a], [c - b, d - c]],
    }
    grid = owners((8, 12), 4, "dispersive")
    for kind, block in expected.items():
        assert np.allclose(root_sums(kind, grid, 4).apply(ROOTS)[0, 2:4, 2:4], block, atol=1e-3)
    assert np.isclose(root_sums("predict4", grid, 4).apply(ROOTS)[0, 2, 3], b - shifted_a)


@pytest.mark.parametrize("number", range(1, 7))
@pytest.mark.parametrize("count", [4, 10, 16])
def test_differences_restore_any_one_description(number, count):
    for lost in range(1, count + 1):
        assert np.allclose(recovered(f"predict{number}", count, [lost]), ROOTS, atol=1)


@pytest.mark.parametrize(
    ("kind", "chains"),
    [("predict1", False), ("predict2", True), ("predict3", True), ("predict5", True)],
)
def test_recovery_chains_when_two_neighbours_are_lost(kind, chains):
    assert np.allclose(recovered(kind, 4, [1, 2]), ROOTS, atol=2) == chains


def test_bilinear_is_the_mean_of_the_four_neighbours():
    variances = np.ones(ROOTS.shape[1:], np.float32)
    variances[3, 3] = 1e15
    around = ROOTS[0, [2, 4, 3, 3], [3, 3, 2, 4]]
    assert abs(interpolate(ROOTS, variances, shrink=False)[0][0, 3, 3] - around.mean()) < 0.5


@pytest.mark.parametrize("motion", [True, False])
@pytest.mark.parametrize(("redundancy", "gain"), [("haar", 0.3), ("predict5", 0.05)])
def test_root_recovery_improves_the_picture_and_says_where_it_ran(motion, redundancy, gain):
    coded = Coded(*scene(128, 96), motion=motion, redundancy=redundancy)
    assert (
        coded.psnr({2}, conceal="bilinear")
        > coded.psnr({2}, conceal="bilinear", recover_roots=False) + gain
    )
    assert coded.decode({2}).recovered_descriptions == (1,)
    assert coded.decode({2}).roots_recovered > 0 == coded.decode().roots_recovered


def test_it_helps_a_description_that_came_only_in_part():
    coded = Coded(*scene(128, 96), motion=False)
    assert (
        coded.psnr({2}, 0.03, conceal="none")
        > coded.psnr({2}, 0.03, conceal="none", recover_roots=False) + 0.1
    )
