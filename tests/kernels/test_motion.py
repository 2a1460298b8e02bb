import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream._kernels import motion
from mdstream.codec.model.versions import VERSION_1
from tests.videos import pan, scene

ROWS, COLUMNS = 48, 80
SUPERBLOCKS = np.arange(6, dtype=np.int32)
LUMA = [(0, 0, 0, 64, 0, 0, 0, 0), (-1, 4, -10, 58, 17, -5, 1, 0), (-1, 4, -11, 40, 40, -11, 4, -1)]
LUMA.append(LUMA[1][::-1])
CHROMA = [(0, 64, 0, 0), (-2, 58, 10, -2), (-4, 54, 16, -2), (-6, 46, 28, -4), (-4, 36, 36, -4)]
CHROMA += [each[::-1] for each in CHROMA[3:0:-1]]


def chances():
    return VERSION_1.priors("motion").astype(np.uint16)


def decoded_field(data):
    field = motion.Field(ROWS, COLUMNS, 4, (-1, 2))
    motion.decode([field], SUPERBLOCKS, chances(), data)
    return field


def pyramid(plane):
    built = motion.Pyramid(*plane.shape)
    built.fill(plane, True)
    return built


def searched(lumas, distances, is_thorough=True):
    field = motion.Field(*lumas[0].shape, 4, distances)
    field.search(pyramid(lumas[0]), [pyramid(each) for each in lumas[1:]], 60, 1, 16, is_thorough)
    return field


def scene_field(is_thorough=True):
    frames = scene(COLUMNS, ROWS)[1]
    return searched([frames[n][0] for n in (5, 4, 7)], (-1, 2), is_thorough)


def reference_shift(plane, vector, filters):
    for axis, amount in ((1, vector[0]), (0, vector[1])):
        whole, fraction = divmod(int(amount), len(filters))
        first = np.arange(plane.shape[axis]) + whole + 1 - len(filters[0]) // 2
        plane = sum(
            tap / 64 * plane.take(first + k, axis, mode="clip")
            for k, tap in enumerate(filters[fraction])
        )
    return plane


def reference_compensation(cells, planes, side, filters):
    """Every cell predicts the whole plane, and the predictions are blended by their windows."""

    def past(edge, length):
        distance = (np.arange(length) + 0.5 - edge) * 8 / side
        ramp = np.where(
            abs(distance) < 4, 0.5 + 0.5 * np.sin(distance / 4.6 * np.pi / 2), distance > 0
        )
        return np.ones(length) if edge == 0 else np.zeros(length) if edge == length else ramp

    total = np.zeros(planes[0].shape)
    for y, x in np.ndindex(cells.shape[:2]):
        sides = [i for i in (0, 1) if cells[y, x, 4] >> i & 1]
        shifted = [reference_shift(planes[i] - 128.0, cells[y, x, 2 * i :], filters) for i in sides]
        down, across = (
            past(at * side, n) - past((at + 1) * side, n)
            for at, n in zip((y, x), total.shape, strict=True)
        )
        total += np.outer(down, across) * (np.mean(shifted, axis=0) if sides else 0)
    return total


@pytest.mark.parametrize(("side", "filters"), [(8, LUMA), (4, CHROMA)])
@pytest.mark.parametrize("seed", range(3))
def test_compensation_matches_the_reference_with_and_without_vectors(
    use_vectors, side, filters, seed
):
    rng = np.random.default_rng(seed)
    field = decoded_field(rng.bytes(2000)) if seed else scene_field()
    planes = list(rng.integers(0, 256, (2, ROWS * side // 8, COLUMNS * side // 8), np.uint8))
    vector, portable = np.empty((2, *planes[0].shape), np.int16)
    field.compensate(planes, side == 4, vector)
    use_vectors(False)
    field.compensate(planes, side == 4, portable)
    assert (portable == vector).all()
    assert (
        np.abs(vector / 64 - reference_compensation(field.cells, planes, side, filters)).max() < 0.2
    )


@pytest.mark.parametrize("step", [1, 7, 40])
def test_a_pan_is_found_however_fast(step):
    frames = pan(step, 3, 256, 128)[1]
    cells = searched([frames[2][0], frames[0][0]], (-8,)).cells
    assert np.median(cells[:, :16, :2], axis=(0, 1)).tolist() == [8 * step, 0]


@pytest.mark.parametrize("is_thorough", [False, True])
def test_the_search_chooses_alike_with_and_without_vectors(use_vectors, is_thorough):
    vector = scene_field(is_thorough).cells
    use_vectors(False)
    assert (scene_field(is_thorough).cells == vector).all()


def test_extra_turns_find_cheaper_pairs_of_vectors():
    picture, *references = (pyramid(scene(COLUMNS, ROWS)[1][n][0]) for n in (5, 4, 7))
    usual, further = (
        motion.Field(ROWS, COLUMNS, 4, (-1, 2)).search(
            picture, references, 60, 1, 16, True, extra_turns=turns
        )
        for turns in (0, 3)
    )
    assert further < usual


def test_each_prefix_gives_whole_true_superblocks():
    field = scene_field()
    data = motion.encode([field], SUPERBLOCKS, chances())
    assert (decoded_field(data).cells == field.cells).all()
    known_before = 0
    for length in range(len(data)):
        cells = decoded_field(data[:length]).cells
        known = cells[..., 4] > 0
        assert (cells[known] == field.cells[known]).all()
        assert known.sum() >= known_before
        known_before = known.sum()
    assert known_before


def test_a_lost_superblock_takes_its_neighbours_motion():
    frames = pan(3, 2)[1]
    field = searched([frames[1][0], frames[0][0]], (-1,))
    field.cells[4:8, 4:8] = 0
    field.conceal()
    assert (field.cells[4:8, 4:8, :2] == (12, 0)).all()


@given(st.binary(max_size=200))
def test_any_bytes_give_motion_that_keeps_a_flat_picture_flat(data):
    field, prediction = decoded_field(data), np.empty((ROWS, COLUMNS), np.int16)
    field.conceal()
    modes = field.cells[..., 4]
    modes[modes == 4] = 1  # A block with no reference is rightly gray.
    field.compensate([np.full((ROWS, COLUMNS), 200, np.uint8)] * 2, False, prediction)
    assert np.abs(prediction / 64 - (200 - 128)).max() < 0.2
    assert field.cells[..., 4].min() > 0


@pytest.mark.parametrize("period", [1, 2])
def test_superblocks_that_lean_left_code_steady_motion_in_fewer_bytes(period):
    def round_trip(period):
        sent, heard = (motion.Field(32, 512, 4, (1,), period=period) for _ in range(2))
        sent.cells[...] = (90, -70, 0, 0, 1, 4)
        own = np.arange(0, 16, max(period, 1), dtype=np.int32)
        data = motion.encode([sent], own, chances())
        motion.decode([heard], own, chances(), data)
        assert (heard.cells[:, 4 * own] == sent.cells[:, 4 * own]).all()
        return len(data) / len(own)

    assert round_trip(period) < round_trip(0) / 2
