import numpy as np
from numpy.typing import NDArray

def interpolate(rows: NDArray[np.uint8], known: bytes, wanted: bytes) -> None: ...
def weighted_sum(pieces: list[bytes], weights: bytes) -> bytes:
    """As long as the longest piece. The others are padded with zeros."""

INVERSES: bytes
