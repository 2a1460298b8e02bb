import numpy as np
from numpy.typing import NDArray

def estimate_cost(
    plane: NDArray[np.int16], stride: int, thresholds: NDArray[np.int32], octave: int
) -> NDArray[np.float64]:
    """The bytes to code down to each threshold, from one value in `stride`."""

def quantise(
    plane: NDArray[np.int16],
    decoded: NDArray[np.int16] | None,
    gain: float,
    last_plane: int,
    dead_zone: NDArray[np.int16],
) -> None: ...
