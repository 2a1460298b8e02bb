import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream._kernels import spiht
from mdstream.codec.model.versions import VERSION_1, VERSION_2
from tests.kernels.spiht_reference import Decoder

BANDS = np.array([(-1, -1, 0), (0, 0, 1), (0, 1, 1), (1, 1, 3)], np.int32)
ROOTS = np.array([0, 1, 3], np.int32)
LEVELS = (4, 2, 0)


both_walks = pytest.mark.parametrize("by_quads", [False, True])


def weights(by_quads=False):
    return (VERSION_2 if by_quads else VERSION_1).priors("spiht").astype(np.int16)


def coefficients(seed=0):
    """Sparse, and more so in later bands. Root 2 is another description's."""
    rng, planes = np.random.default_rng(seed), []
    for levels in LEVELS:
        shape = (len(BANDS), 2 << levels, 2 << levels)
        values = rng.laplace(0, 60, shape) * (
            rng.random(shape) < [[[0.3]], [[0.1]], [[0.01]], [[0.03]]]
        )
        values[0, 0, 0] = -32767
        planes.append(values.astype(np.int16))
    return planes


def encode(planes, by_quads, split=False, last_plane=0, most_bytes=100_000):
    components = []
    for values, levels in zip(planes, LEVELS, strict=True):
        survey = spiht.Survey(values, levels, 1)
        for band in range(len(values)):
            survey.pack(band)
        components.append((survey, levels, levels == 2, ROOTS))
    return spiht.encode(
        components, BANDS, weights(by_quads), split, last_plane, 0, most_bytes, by_quads=by_quads
    )


def blank():
    return [(np.zeros((len(BANDS), 2 << n, 2 << n), np.int16), n, n == 2, ROOTS) for n in LEVELS]


def flat(planes):
    return np.concatenate([values.ravel() for values in planes]).astype(np.int64)


def decode(data, by_quads, tolerant=None):
    components = blank()
    plane = spiht.decode(components, BANDS, weights(by_quads), data, tolerant, by_quads=by_quads)
    return flat(each[0] for each in components), plane


def owned(planes):
    """The coefficients, less the tree at row 1 and column 0 of the root subband."""
    planes = [values.copy() for values in planes]
    for values, levels in zip(planes, LEVELS, strict=True):
        values[:, 1, 0] = 0
        for side in (1 << level for level in range(levels)):
            for top, left in ((1, 2), (3, 0), (3, 2)):
                values[:, top * side : (top + 1) * side, left * side : (left + 1) * side] = 0
    return flat(planes)


@pytest.mark.parametrize("split", [False, True])
@both_walks
def test_all_the_planes_give_back_every_coefficient(split, by_quads):
    data, tolerant, _ = encode(coefficients(), by_quads, split)
    decoded, plane = decode(data, by_quads, tolerant if split else None)
    assert plane == 0
    assert (decoded == owned(coefficients())).all()


@pytest.mark.parametrize("last_plane", [0, 4])
def test_the_reference_decoder_agrees(last_plane):
    data, components = encode(coefficients(1), False, last_plane=last_plane)[0], blank()
    Decoder(components, BANDS.tolist(), weights(), data).run()
    assert (flat(each[0] for each in components) == decode(data, False)[0]).all()


@both_walks
def test_every_prefix_decodes_to_what_is_true(by_quads):
    truth, data = owned(coefficients()), encode(coefficients(), by_quads, last_plane=3)[0]
    known_before = 0
    for length in range(len(data)):
        decoded, plane = decode(data[:length], by_quads)
        known = decoded != 0
        assert (np.sign(decoded[known]) == np.sign(truth[known])).all()
        assert (np.frexp(decoded[known])[1] == np.frexp(truth[known])[1]).all()
        assert np.abs(decoded - truth).max() < 1 << plane
        assert known.sum() >= known_before
        known_before = known.sum()


@both_walks
def test_the_points_say_what_each_prefix_is_worth(by_quads):
    counted = sum(values.size for values in coefficients()[:2])
    truth, (data, _, points) = owned(coefficients())[:counted], encode(coefficients(), by_quads)
    for length, _, removed, _ in points[len(points) // 2 :]:
        # A run of misses leaves the string at the very edge of a point's range, for a window.
        soon, surely = (
            ((decode(data[: length + more], by_quads)[0][:counted] - truth) ** 2).sum()
            for more in (3, 7 if by_quads else 3)
        )
        left = (truth**2).sum() - removed
        assert 0.85 * left - 50 <= soon
        assert surely <= left


@both_walks
def test_bytes_after_a_whole_description_are_ignored(by_quads):
    data = encode(coefficients(), by_quads, last_plane=5)[0]
    for padding in (b"\0" * 50, b"\xff" * 50):
        assert (decode(data + padding, by_quads)[0] == decode(data, by_quads)[0]).all()


@both_walks
def test_a_description_ends_soon_after_its_most_bytes(by_quads):
    whole, short = (encode(coefficients(), by_quads, most_bytes=each)[0] for each in (10_000, 200))
    assert 200 <= len(short) < 250 < len(whole)
    assert short[:190] == whole[:190]


@both_walks
def test_a_wrong_sign_or_refinement_bit_harms_one_coefficient(by_quads):
    data, tolerant, _ = encode(coefficients(), by_quads, split=True)
    damaged = bytes([tolerant[0] ^ 0x10]) + tolerant[1:]
    wrong, right = (decode(data, by_quads, each)[0] for each in (damaged, tolerant))
    assert np.count_nonzero(wrong != right) == 1


@given(st.binary(max_size=300), st.booleans())
def test_any_bytes_decode_alike_with_and_without_vectors(use_vectors, data, by_quads):
    use_vectors(True)
    vector = decode(data, by_quads)[0]
    use_vectors(False)
    assert (decode(data, by_quads)[0] == vector).all()


@pytest.mark.parametrize("seed", range(8))
def test_quads_carry_dense_values_of_any_size(seed):
    """Long strings, in which a carry runs back over several bytes."""
    rng = np.random.default_rng(seed)
    planes = [rng.integers(-32767, 32768, each.shape, np.int16) >> seed for each in coefficients()]
    assert (decode(encode(planes, True)[0], True)[0] == owned(planes)).all()


def test_a_root_outside_the_subband_is_refused():
    component = (np.zeros((4, 8, 8), np.int16), 2, False, np.array([4], np.int32))
    with pytest.raises(ValueError, match="outside"):
        spiht.decode([component], BANDS, weights(), b"", None)
