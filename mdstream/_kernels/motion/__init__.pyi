import numpy as np
from numpy.typing import NDArray

CHANCE_COUNT: int
SAMPLE_SCALE: int

class Pyramid:
    def __init__(self, height: int, width: int) -> None: ...
    def fill(self, plane: NDArray[np.uint8], is_reference: bool) -> None: ...
    def mismatch(self, reference: Pyramid, distance: int) -> int: ...
    def coarse_search(self, reference: Pyramid, distance: int) -> NDArray[np.int16]: ...

class Field:
    cells: NDArray[np.int16]
    """[rows, columns] of 8×8 cells: x and y of each vector in quarter samples, mode and span."""
    def __init__(
        self,
        height: int,
        width: int,
        span: int,
        distances: tuple[int, ...],
        hint: Field | None = None,
        hint_side: int = 0,
        period: int = 0,
    ) -> None:
        """A superblock leans on the one `period` to its left, or with 0 on none."""
    def search(
        self,
        picture: Pyramid,
        references: list[Pyramid],
        bit_cost: int,
        least_span: int,
        good_enough: int,
        is_thorough: bool,
        may_skip_prediction: bool = True,
        starts: list[NDArray[np.int16]] | None = None,
        rows: tuple[int, int] = ...,
        sides: int = 3,
        extra_turns: int = 0,
    ) -> int:
        """`starts` are the coarse searches, if done already. `rows` is a range of superblocks.
        `sides` has a bit for each reference that may be used."""
    def conceal(self) -> None: ...
    def compensate(
        self,
        references: list[NDArray[np.uint8]],
        is_chroma: bool,
        prediction: NDArray[np.int16],
        rows: tuple[int, int, int] | None = None,
    ) -> None:
        """`rows` are the top and end of what is predicted, and the end of what may be read."""

def encode(
    fields: list[Field], superblocks: NDArray[np.int32], chances: NDArray[np.uint16]
) -> bytes: ...
def decode(
    fields: list[Field], superblocks: NDArray[np.int32], chances: NDArray[np.uint16], data: bytes
) -> None: ...
def relight(plane: NDArray[np.uint8], gain: float, offset: float) -> NDArray[np.uint8]: ...
