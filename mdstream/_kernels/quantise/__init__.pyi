import numpy as np
from numpy.typing import NDArray

def size_bins(sizes: NDArray[np.intp]) -> NDArray[np.intp]:
    """Where `size_counts` counts each of these magnitudes."""

def size_counts(plane: NDArray[np.int16], stride: int) -> NDArray[np.int32]:
    """A histogram of the magnitudes of one value in `stride`."""

def quantise(
    plane: NDArray[np.int16],
    decoded: NDArray[np.int16] | None,
    gain: float,
    last_plane: int,
    dead_zone: NDArray[np.int16],
) -> None: ...
