from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

WEIGHT_COUNT: int
QUAD_WEIGHT_COUNT: int
_Room = Callable[[int], NDArray[np.uint8]]
"""Lends so many bytes to work in."""

class Survey:
    """A component's trees, packed for the encoder, without fine levels that are under `floor`."""

    def __init__(self, values: NDArray[np.int16], levels: int, floor: int) -> None: ...
    def pack(self, band: int) -> NDArray[np.float32]:
        """Call it once for each band. Returns each tree's sum of squares."""

# A component is (its coefficients, levels, is_chroma, the description's roots).
def encode(
    components: list[tuple[Survey, int, bool, NDArray[np.int32]]],
    frames: NDArray[np.int32],
    weights: NDArray[np.int16],
    split: bool,
    last_plane: int,
    least_bytes: int,
    most_bytes: int,
    room: _Room | None = None,
    lowest_plane: int = 0,
    by_quads: bool = False,
    tallies: NDArray[np.float32] | None = None,
) -> tuple[bytes, bytes, NDArray[np.int64]]: ...
def decode(
    components: list[tuple[NDArray[np.int16], int, bool, NDArray[np.int32]]],
    frames: NDArray[np.int32],
    weights: NDArray[np.int16],
    data: bytes,
    tolerant: bytes | None,
    room: _Room | None = None,
    lowest_plane: int = 0,
    by_quads: bool = False,
) -> int: ...
