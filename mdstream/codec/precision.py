"""How well each description's coefficients are known, from the bit plane that it reached."""

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.solve import Reals
from mdstream.codec.spectrum import NO_PLANE, NOMINAL_LAST_PLANE

_UNKNOWN = 1e15
_LAG = 2  # Descriptions that were all cut by rate lie within one plane of each other.


class Precision:
    """Arrays here have an entry for each description."""

    def __init__(self, planes: NDArray[np.int64], root_owners: NDArray[np.int32]) -> None:
        known = planes < NO_PLANE
        best = max(int(planes[root_owners].min()), NOMINAL_LAST_PLANE)
        self.bounds: Reals = (2.0**planes).astype(np.float32)
        """A coefficient that decoded as zero is smaller than this."""
        self.variances: Reals = np.where(known, 4.0**planes / 8, _UNKNOWN).astype(np.float32)
        self.is_behind: NDArray[np.bool_] = (planes >= best + _LAG) | ~known
        """Far behind the best description."""
        self.is_coarse: NDArray[np.bool_] = planes >= NOMINAL_LAST_PLANE + _LAG
        """Far short of what was sent."""
