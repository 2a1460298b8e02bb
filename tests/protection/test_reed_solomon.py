import numpy as np
import pytest

from mdstream._kernels import gf256
from mdstream.protection import reed_solomon


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = (a << 1) ^ (0x11D if a & 0x80 else 0)
    return product


def evaluate(coefficients, x):
    """The reference: a codeword is a polynomial's values, here by Horner's rule."""
    value = 0
    for coefficient in coefficients:
        value = times(value, x) ^ coefficient
    return value


def pick(rng, n, k):
    return rng.permutation(n) < k


@pytest.mark.parametrize("vectors", [True, False])
@pytest.mark.parametrize(("n", "k", "width"), [(2, 1, 1), (12, 8, 33), (256, 3, 5), (256, 128, 1)])
def test_any_k_values_of_a_polynomial_give_all_the_others(use_vectors, vectors, n, k, width):
    use_vectors(vectors)
    rng = np.random.default_rng(n + k)
    polynomials = rng.integers(256, size=(width, k)).tolist()
    codeword = np.array([[evaluate(each, x) for each in polynomials] for x in range(n)], np.uint8)
    known = pick(rng, n, k)
    pieces = np.where(known[:, None], codeword, np.uint8(99))
    assert reed_solomon.fill(pieces, k, known, ~known)
    assert np.array_equal(pieces, codeword)


@pytest.mark.parametrize("width", [1, 31, 32, 64, 1001])
def test_vector_and_portable_kernels_agree_and_stay_inside_their_columns(use_vectors, width):
    rng = np.random.default_rng(width)
    before = rng.integers(256, size=(256, width + 6), dtype=np.uint8)
    known = pick(rng, 256, 200)
    results = []
    for vectors in (True, False):
        use_vectors(vectors)
        results.append(before.copy())
        reed_solomon.fill(results[-1][:, 3:-3], 200, known, ~known)
    assert np.array_equal(*results)
    changed = results[0] != before
    assert changed[~known, 3:-3].any()
    assert not changed[known].any() and not changed[:, :3].any() and not changed[:, -3:].any()


def test_too_few_pieces_change_nothing():
    before = np.random.default_rng(0).integers(256, size=(4, 5), dtype=np.uint8)
    pieces = before.copy()
    known = np.array([True, True, False, False])
    assert not reed_solomon.fill(pieces, 3, known, ~known)
    assert np.array_equal(pieces, before)


@pytest.mark.parametrize(("known", "wanted"), [(b"", b"\0"), (b"\0", b"\0"), (b"\0", b"\4")])
def test_the_kernel_refuses_rows_that_are_repeated_or_absent(known, wanted):
    with pytest.raises(ValueError, match="distinct"):
        gf256.interpolate(np.zeros((4, 5), np.uint8), known, wanted)
