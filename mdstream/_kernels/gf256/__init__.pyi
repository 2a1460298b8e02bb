import numpy as np
from numpy.typing import NDArray

def interpolate(rows: NDArray[np.uint8], known: bytes, wanted: bytes) -> None: ...
