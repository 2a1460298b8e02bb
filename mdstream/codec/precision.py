"""How well each description's coefficients are known, from the bit plane that it reached."""

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.solve import Reals
from mdstream.codec.spectrum import NO_PLANE, NOMINAL_LAST_PLANE

_UNKNOWN = 1e15
_LAG = 2  # Descriptions that were all cut by rate lie within one plane of each other.


class Precision:
    """Arrays here have the shape of `planes`: an entry for each description, or coefficient."""

    def __init__(self, planes: NDArray[np.int64], best_plane: int) -> None:
        known = planes < NO_PLANE
        best = max(best_plane, NOMINAL_LAST_PLANE)
        self.bounds: Reals = np.asarray(1 << planes, np.float32)
        """A coefficient that decoded as zero is smaller than this."""
        self.variances: Reals = np.where(known, self.bounds**2 / 8, np.float32(_UNKNOWN))
        self.is_behind: NDArray[np.bool_] = (planes >= best + _LAG) | ~known
        """Far behind the best description."""
        self.is_coarse: NDArray[np.bool_] = planes >= NOMINAL_LAST_PLANE + _LAG
        """Far short of what was sent."""
