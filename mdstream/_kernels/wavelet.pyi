import numpy as np
from numpy.typing import NDArray

_Samples = NDArray[np.int16] | NDArray[np.float32]

def use_vectors(allowed: bool) -> None: ...
def spatial(
    source: _Samples, target: _Samples, levels: int, gain: float = 1.0, inverse: bool = False
) -> None: ...
def temporal(
    frames: list[NDArray[np.uint8]],
    bands: NDArray[np.int16],
    levels: int,
    gain: float,
    inverse: bool = False,
) -> None: ...
def quantise(
    plane: NDArray[np.int16],
    decoded: NDArray[np.int16] | None,
    gain: float,
    last_plane: int,
    dead_zone: NDArray[np.int16],
) -> None: ...
