"""How a run of bytes is shared among descriptions, in few enough bits to go in every packet."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

BASES = (1, 8, 32, 128)
LEVELS = 16


@cache
def spread_order(descriptions: int) -> NDArray[np.intp]:
    """The order in which descriptions are laid out.

    It parts the members of each 2×2 block of roots, so that a burst takes only one of them. Its
    first half is a checkerboard, which is what one of two paths should carry.
    """
    return np.argsort(np.array([0, 2, 3, 1])[np.arange(descriptions) % 4], kind="stable")


@dataclass(frozen=True)
class Shares:
    """Description d has the weight `base + levels[d * len(levels) // S]`; all equal if empty."""

    base: int = 1
    levels: tuple[int, ...] = ()

    @classmethod
    def nearest(cls, lengths: NDArray[np.int64], most_levels: int) -> "Shares":
        """The shares that come closest to the proportions of `lengths`."""
        count = min(most_levels, len(lengths))
        groups = np.arange(len(lengths)) * count // len(lengths)
        means = np.bincount(groups, lengths + 1) / np.bincount(groups)

        def at_base(base: int) -> "Shares":
            weights = np.rint(means * (base + LEVELS - 1) / means.max()).astype(int)
            return cls(base, tuple(np.maximum(weights - base, 0).tolist()))

        def error_bytes(shares: "Shares") -> int:
            return int(np.abs(shares.lengths(int(lengths.sum()), len(lengths)) - lengths).sum())

        return min(map(at_base, BASES), key=error_bytes)

    def weights(self, descriptions: int) -> NDArray[np.int64]:
        levels = np.array(self.levels or (0,), np.int64)
        return self.base + levels[np.arange(descriptions) * len(levels) // descriptions]

    def lengths(self, total: int, descriptions: int) -> NDArray[np.int64]:
        """Each description's part of `total`. The parts sum to it."""
        starts, ends = self.runs(total, descriptions)
        return np.asarray(ends - starts)

    def runs(self, total: int, descriptions: int) -> NDArray[np.int64]:
        """Where each description's part starts, and where it ends, when they are laid out."""
        edges, weight = _edges(self, descriptions)
        return total * edges // weight

    def turns(self, total: int, descriptions: int) -> NDArray[np.uint8]:
        """Whose turn each of `total` segments is, in a round robin that keeps to the shares."""
        counts = self.lengths(total, descriptions)
        owners = np.repeat(np.arange(descriptions), counts)
        rounds = np.arange(total) - (np.cumsum(counts) - counts)[owners]
        turn = rounds * counts.max() // counts[owners]
        return owners[np.argsort(turn, kind="stable")].astype(np.uint8)


@lru_cache(maxsize=32)
def _edges(shares: Shares, descriptions: int) -> tuple[NDArray[np.int64], int]:
    """The weight that is laid out before each description and with it, and the whole weight."""
    order, weights = spread_order(descriptions), shares.weights(descriptions)
    ends = np.empty_like(weights)
    ends[order] = weights[order].cumsum()
    return np.array([ends - weights, ends]), int(ends[order[-1]])
