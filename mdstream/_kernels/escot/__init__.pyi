from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

CONTEXTS: int
PASSES: int

class Blocks:
    """A GOF's blocks. `start` and `stop` are rows of the table, and bound one description.

    A row is an array's index; band, row and column; depth, height and width; orientation; how many
    slices are pictures; and how many columns count towards the error.
    """

    def __init__(
        self,
        arrays: Sequence[NDArray[np.int16]],
        table: NDArray[np.int32],
        priors: NDArray[np.uint16],
        split: bool,
        exact_lengths: bool,
    ) -> None: ...
    def __len__(self) -> int: ...
    def survey(self, start: int, stop: int, end_pass: int) -> None: ...
    def bytes_before(self, end_pass: int) -> float:
        """What the surveyed passes before this one cost, without headers."""
    def symbols(self, index: int) -> NDArray[np.uint16]:
        """A surveyed block's decisions, each twice its context plus its bit."""
    def plan(self, target_bytes: float) -> None: ...
    def write(
        self, start: int, stop: int, most_bytes: int
    ) -> tuple[bytes, bytes, NDArray[np.float64]]:
        """Both strings, and rows of their lengths and the squared error that is left."""
    def read(
        self,
        start: int,
        stop: int,
        data: bytes,
        tolerant: bytes,
        soft: NDArray[np.float32] | None,
        list_size: int,
        keeps_damage: bool,
    ) -> NDArray[np.int32]:
        """Fills zeroed arrays. Returns an `EscotOutcome` for each block."""
