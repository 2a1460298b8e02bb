"""The Wyner-Ziv frames' coefficients as one vector: description by description, tree by tree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model import grouping
from mdstream.codec.model.geometry import Geometry


def tree_places(shape: tuple[int, ...], levels: int) -> NDArray[np.int32]:
    """[root row, root column, node]: where each node of each tree lies in a flattened frame."""
    rows, columns = shape[0] >> levels, shape[1] >> levels
    y, x = np.indices((rows, columns), np.int32)[..., None]
    ys, xs = [y, y, y + rows, y + rows], [x, x + columns, x, x + columns]
    y, x = np.concatenate(ys[1:], axis=2), np.concatenate(xs[1:], axis=2)
    for _ in range(levels - 1):
        y = (2 * y[..., None] + np.array([0, 0, 1, 1], np.int32)).reshape(rows, columns, -1)
        x = (2 * x[..., None] + np.array([0, 1, 0, 1], np.int32)).reshape(rows, columns, -1)
        ys, xs = [*ys, y], [*xs, x]
    return np.asarray(np.concatenate(ys, axis=2) * shape[1] + np.concatenate(xs, axis=2), np.int32)


class Forest:
    def __init__(self, geometry: Geometry, frame_count: int, descriptions: int) -> None:
        self._shapes = [(frame_count, *shape) for shape in geometry.shapes]
        self._ends = np.cumsum([0, *(np.prod(shape) for shape in self._shapes)])
        trees = [
            tree_places(shape, levels).reshape(-1, 4**levels)
            for shape, levels in zip(geometry.shapes, geometry.levels, strict=True)
        ]
        places, self.levels = [], []
        for roots in grouping.members(geometry.root_owners, descriptions):
            runs = [
                (
                    np.arange(start, end, each.size, dtype=np.int32)[:, None] + each[roots].ravel()
                ).ravel()
                for start, end, each in zip(self._ends, self._ends[1:], trees, strict=False)
            ]
            places.append(np.concatenate(runs))
            self.levels.append(
                np.repeat(np.array(geometry.levels, np.uint8), frame_count * len(roots))
            )
        self._places = np.concatenate(places)
        ends = np.cumsum([len(each) for each in places]).tolist()
        self.spans = [slice(end - len(each), end) for each, end in zip(places, ends, strict=True)]

    def gather(self, planes: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """From [frame, row, column] for each colour plane."""
        return np.concatenate([each.ravel() for each in planes]).take(self._places)

    def scatter(self, vector: NDArray[Any]) -> list[NDArray[Any]]:
        flat = np.empty_like(vector)
        flat[self._places] = vector
        pieces = np.split(flat, self._ends[1:-1])
        return [each.reshape(shape) for each, shape in zip(pieces, self._shapes, strict=True)]
