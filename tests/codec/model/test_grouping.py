import numpy as np
import pytest

from mdstream.codec.model.grouping import members, owners


def test_dispersive_descriptions_go_four_to_a_block():
    tile = [[1, 2, 5, 6], [3, 4, 7, 8], [9, 10, 13, 14], [11, 12, 15, 16]]
    assert (owners((8, 8), 16, "dispersive") + 1 == np.tile(tile, (2, 2))).all()
    assert (owners((2, 5), 10, "dispersive") + 1).tolist() == [[1, 2, 5, 6, 9], [3, 4, 7, 8, 10]]


def test_block_descriptions_are_rectangles():
    assert (owners((4, 6), 4, "block") == np.kron([[0, 1], [2, 3]], np.ones((2, 3)))).all()


@pytest.mark.parametrize("count", [2, 3, 4, 7, 10, 16, 97, 256])
def test_no_root_shares_a_description_with_its_neighbour(count):
    grid = owners((160, 194), count, "dispersive")
    assert np.diff(grid, axis=0).all()
    assert np.diff(grid, axis=1).all()
    sizes = [len(each) for each in members(grid, count)]
    assert max(sizes) < 1.1 * min(sizes)
