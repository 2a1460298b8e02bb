"""Which description each place of a grid belongs to. Descriptions count from 0 here."""

import math

import numpy as np
from numpy.typing import NDArray

from mdstream.options import Grouping

GOLDEN_STEP = 40503
"""2**16 over the golden ratio. Its multiples spread any number of picks evenly."""


def tile_shape(count: int) -> tuple[int, int]:
    """The squarest (rows, columns) that hold `count`, in whole 2×2 blocks if possible."""
    heights = [rows for rows in range(1, math.isqrt(count) + 1) if count % rows == 0]
    rows = max(heights, key=lambda rows: (rows % 2 == 0 and count // rows % 2 == 0, rows))
    return rows, count // rows


def owners(shape: tuple[int, int], count: int, grouping: Grouping) -> NDArray[np.int32]:
    """Dispersive grouping (ERC-SPIHT) repeats a tile; block grouping (STTP-SPIHT) stretches it."""
    rows, columns = tile_shape(count)
    y, x = np.indices(shape, np.int32)
    if grouping == "block":
        return (y * rows // shape[0] * columns + x * columns // shape[1]).astype(np.int32)
    if rows == 1:
        # Each row is shifted, so that a description is not a set of whole columns.
        return ((x + min(2, count - 1) * y) % count).astype(np.int32)
    places = sorted(np.ndindex(rows, columns), key=lambda at: (at[0] // 2, at[1] // 2, at))
    tile = np.empty((rows, columns), np.int32)
    tile[tuple(np.transpose(places))] = np.arange(count)
    return tile[y % rows, x % columns]


def row_period(count: int, grouping: Grouping) -> int:
    """How far along a row the same description comes again, or 0 if that varies."""
    return 0 if grouping == "block" else tile_shape(count)[1]


def members(owner_map: NDArray[np.int32], count: int) -> list[NDArray[np.int32]]:
    """For each description, its places, numbered row by row."""
    flat = owner_map.ravel()
    order = np.argsort(flat, kind="stable").astype(np.int32)
    return np.split(order, np.cumsum(np.bincount(flat, minlength=count))[:-1])
