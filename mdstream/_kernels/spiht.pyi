import numpy as np
from numpy.typing import NDArray

WEIGHT_COUNT: int
NOTHING: int

# values, levels, is_chroma, roots, peaks
_Component = tuple[NDArray[np.int16], int, bool, NDArray[np.int32], NDArray[np.uint16] | None]

def use_vectors(allowed: bool) -> None: ...
def survey(
    values: NDArray[np.int16], levels: int, peaks: NDArray[np.uint16], energies: NDArray[np.float32]
) -> None: ...
def encode(
    components: list[_Component],
    frames: NDArray[np.int32],
    weights: NDArray[np.int16],
    split: bool,
    last_plane: int,
    least_bytes: int,
    most_bytes: int,
) -> tuple[bytes, bytes, NDArray[np.int64]]: ...
def decode(
    components: list[_Component],
    frames: NDArray[np.int32],
    weights: NDArray[np.int16],
    data: bytes,
    tolerant: bytes | None,
) -> int: ...
