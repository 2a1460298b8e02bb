"""How well each description's coefficients are known, from the bit plane that it reached."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.spectrum import NO_PLANE, NOMINAL_LAST_PLANE
from mdstream.codec.resilience.solve import Reals

_UNKNOWN = 1e15
_LAG = 2  # Descriptions that were all cut by rate lie within one plane of each other.


class Precision:
    """Arrays here have the shape of `planes`: an entry for each description, or coefficient."""

    def __init__(self, planes: NDArray[np.int64], best_plane: int) -> None:
        self._planes = planes
        self._best_plane = max(best_plane, NOMINAL_LAST_PLANE)

    @cached_property
    def bounds(self) -> Reals:
        """A coefficient that decoded as zero is smaller than this."""
        return np.asarray(1 << self._planes, np.float32)

    @cached_property
    def variances(self) -> Reals:
        return np.where(self._planes < NO_PLANE, self.bounds**2 / 8, np.float32(_UNKNOWN))

    @cached_property
    def is_behind(self) -> NDArray[np.bool_]:
        """Whether it is two or more bit planes coarser than the best description."""
        return self._planes >= min(self._best_plane + _LAG, NO_PLANE)

    @cached_property
    def is_coarse(self) -> NDArray[np.bool_]:
        """Whether it is two or more bit planes coarser than what was sent."""
        return self._planes >= NOMINAL_LAST_PLANE + _LAG

    def part(self, where: tuple[slice, slice]) -> "Precision":
        return Precision(self._planes[where], self._best_plane)
