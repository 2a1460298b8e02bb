import numpy as np
from numpy.typing import NDArray

MOTHER_BITS: int

def encode(data: NDArray[np.uint8]) -> NDArray[np.uint8]: ...
def decode(soft: NDArray[np.int8], list_size: int) -> tuple[NDArray[np.uint8], NDArray[np.int16]]:
    """Each block's bytes, and the rank of the path that passed the CRC, or 0 if none did."""

def decode_punctured(
    soft: NDArray[np.int8], places: NDArray[np.intp], list_size: int
) -> tuple[bytes, int]:
    """Likewise for one block, whose first values belong at `places` in the mother code."""
