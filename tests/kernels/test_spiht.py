import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream._kernels import spiht
from mdstream.codec.model.versions import VERSION_1
from tests.kernels.spiht_reference import Decoder

BANDS = np.array([(-1, -1, 0), (0, 0, 1), (0, 1, 1), (1, 1, 3)], np.int32)
ROOTS = np.array([0, 1, 3], np.int32)
LEVELS = (4, 2, 0)


def weights():
    return VERSION_1.priors("spiht").astype(np.int16)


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


def encode(planes, split=False, last_plane=0):
    components = []
    for values, levels in zip(planes, LEVELS, strict=True):
        survey = spiht.Survey(values, levels, 1)
        for band in range(len(values)):
            survey.pack(band)
        components.append((survey, levels, levels == 2, ROOTS))
    return spiht.encode(components, BANDS, weights(), split, last_plane, 0, 100_000)


def blank():
    return [(np.zeros((len(BANDS), 2 << n, 2 << n), np.int16), n, n == 2, ROOTS) for n in LEVELS]


def flat(planes):
    return np.concatenate([values.ravel() for values in planes]).astype(np.int64)


def decode(data, tolerant=None):
    components = blank()
    plane = spiht.decode(components, BANDS, weights(), data, tolerant)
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
def test_all_the_planes_give_back_every_coefficient(split):
    data, tolerant, _ = encode(coefficients(), split)
    decoded, plane = decode(data, tolerant if split else None)
    assert plane == 0
    assert (decoded == owned(coefficients())).all()


@pytest.mark.parametrize("last_plane", [0, 4])
def test_the_reference_decoder_agrees(last_plane):
    data, components = encode(coefficients(1), last_plane=last_plane)[0], blank()
    Decoder(components, BANDS.tolist(), weights(), data).run()
    assert (flat(each[0] for each in components) == decode(data)[0]).all()


def test_every_prefix_decodes_to_what_is_true():
    truth, data = owned(coefficients()), encode(coefficients(), last_plane=3)[0]
    known_before = 0
    for length in range(len(data)):
        decoded, plane = decode(data[:length])
        known = decoded != 0
        assert (np.sign(decoded[known]) == np.sign(truth[known])).all()
        assert (np.frexp(decoded[known])[1] == np.frexp(truth[known])[1]).all()
        assert np.abs(decoded - truth).max() < 1 << plane
        assert known.sum() >= known_before
        known_before = known.sum()


def test_the_points_say_what_each_prefix_is_worth():
    counted = sum(values.size for values in coefficients()[:2])
    truth, (data, _, points) = owned(coefficients())[:counted], encode(coefficients())
    for length, _, removed, _ in points[len(points) // 2 :]:
        error = ((decode(data[: length + 3])[0][:counted] - truth) ** 2).sum()
        assert 0.85 * ((truth**2).sum() - removed) - 50 <= error <= (truth**2).sum() - removed


def test_bytes_after_a_whole_description_are_ignored():
    data = encode(coefficients(), last_plane=5)[0]
    for padding in (b"\0" * 50, b"\xff" * 50):
        assert (decode(data + padding)[0] == decode(data)[0]).all()


def test_a_wrong_sign_or_refinement_bit_harms_one_coefficient():
    data, tolerant, _ = encode(coefficients(), split=True)
    damaged = bytes([tolerant[0] ^ 0x10]) + tolerant[1:]
    assert np.count_nonzero(decode(data, damaged)[0] != decode(data, tolerant)[0]) == 1


@given(st.binary(max_size=300))
def test_any_bytes_decode_alike_with_and_without_vectors(use_vectors, data):
    use_vectors(True)
    vector = decode(data)[0]
    use_vectors(False)
    assert (decode(data)[0] == vector).all()


def test_a_root_outside_the_subband_is_refused():
    component = (np.zeros((4, 8, 8), np.int16), 2, False, np.array([4], np.int32))
    with pytest.raises(ValueError, match="outside"):
        spiht.decode([component], BANDS, weights(), b"", None)
