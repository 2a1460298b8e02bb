import numpy as np
from numpy.typing import NDArray

def encode(bits: NDArray[np.uint8]) -> NDArray[np.uint8]: ...
def decode(
    syndrome: NDArray[np.uint8], chances: NDArray[np.float32]
) -> NDArray[np.uint8] | None: ...
