"""Added redundancy: extra coefficients, each a weighted sum of a few roots.

`haar` and `mean` are from Zhu, Dansereau and Cuhadar, "Error-Resilient and Error Concealment 3-D
SPIHT Video Coding with Added Redundancy". `predict1` to `predict6` are the six configurations of
Zhang's thesis. Each extra coefficient travels apart from the roots that it describes, where the
number of descriptions allows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.versions import VERSION_1, FormatVersion
from mdstream.options import Redundancy

# A 2×2 block is a b over c d, numbered 0 to 3. For each member: the member that predicts it, and
# a third that carries the difference, so that recovery can chain when two are lost.
_PREDICTIONS = (
    ((1, 3), (0, 2), (3, 1), (2, 0)),
    ((2, 3), (0, 2), (3, 1), (1, 0)),
    ((3, 2), (0, 3), (1, 0), (2, 1)),
)


@dataclass(frozen=True, eq=False)
class RootSums:
    """A sparse linear map from a root subband to its extra coefficients."""

    terms: NDArray[np.intp]
    """[term, row, column]: the roots that each sum takes, numbered row by row."""
    weights: NDArray[Any]
    owners: NDArray[np.int32]
    pictures_only: bool
    """Whether it covers only the lowest temporal band."""

    def apply(self, roots: NDArray[Any]) -> NDArray[Any]:
        """[row, column] or [band, row, column] in and out, of the weights' type."""
        flat = roots.reshape(*roots.shape[:-2], -1)
        return np.asarray((flat[..., self.terms] * self.weights).sum(axis=-3), self.weights.dtype)

    def spread(self, sums: NDArray[np.floating], shape: tuple[int, ...]) -> NDArray[np.float32]:
        """The transpose of `apply`, onto roots of this shape."""
        size = shape[1] * shape[2]
        places = self.terms + size * np.arange(len(sums)).reshape(-1, 1, 1, 1)
        shares = sums[:, None] * self.weights
        totals = np.bincount(places.ravel(), shares.ravel(), len(sums) * size)
        return totals.reshape(shape).astype(np.float32)

    def squared(self) -> "RootSums":
        """The map that carries variances as this one carries values."""
        return RootSums(self.terms, self.weights**2, self.owners, self.pictures_only)


def root_sums(
    kind: Redundancy, owners: NDArray[np.int32], count: int, version: FormatVersion = VERSION_1
) -> RootSums | None:
    """None where there is no redundancy, or no second description for it to help."""
    if kind == "none" or count == 1:
        return None
    if kind in ("haar", "mean"):
        weight = version.haar_weight / (1 if kind == "haar" else 2)
        return _block_sums(owners, count, weight, version.sums_only_low_band)
    number = int(kind[-1]) - 1
    return _differences(owners, count, _PREDICTIONS[number % 3], shifted=number >= 3)


def _block_sums(
    owners: NDArray[np.int32], count: int, weight: float, pictures_only: bool
) -> RootSums:
    rows, columns = owners.shape
    y, x = 2 * np.indices(((rows + 1) // 2, (columns + 1) // 2))
    y, x = np.stack([y, y, y + 1, y + 1]), np.stack([x, x + 1, x, x + 1])
    terms = np.minimum(y, rows - 1) * columns + np.minimum(x, columns - 1)
    weights = np.where((y < rows) & (x < columns), weight, 0).astype(np.float32)
    return RootSums(terms, weights, _outsiders(owners.ravel()[terms], count), pictures_only)


def _outsiders(members: NDArray[np.int32], count: int) -> NDArray[np.int32]:
    """For each sum, a description that owns none of its members. Like sums take turns."""
    ordered = np.sort(members.reshape(len(members), -1), axis=0)
    is_new = np.diff(ordered, axis=0, prepend=-1) > 0
    is_new &= is_new.sum(axis=0) < count  # With no outsider, any description will do.
    order = np.argsort(ordered[0], kind="stable")
    turns = np.empty_like(order)
    turns[order] = np.arange(len(order))
    chosen = (turns + turns // members.shape[2]) % (count - is_new.sum(axis=0))
    for member, counts in zip(ordered, is_new, strict=True):
        chosen += counts & (chosen >= member)
    return np.asarray(chosen.reshape(members.shape[1:]), np.int32)


def _differences(
    owners: NDArray[np.int32], count: int, rules: tuple[tuple[int, int], ...], shifted: bool
) -> RootSums:
    rows, columns = owners.shape
    y, x = np.indices(owners.shape)
    source, carrier = np.moveaxis(np.array(rules)[2 * (y % 2) + x % 2], -1, 0)

    def at(down: NDArray[np.int64], right: NDArray[np.int64]) -> NDArray[np.intp]:
        return np.asarray(_mirrored(y + down, rows) * columns + _mirrored(x + right, columns))

    down, right = source // 2 - y % 2, source % 2 - x % 2
    # Half a sample along the source's own lattice lies midway between its nearest members.
    signs = ((1, 1), (1, -1), (-1, 1), (-1, -1)) if shifted else ((1, 1),)
    terms = np.stack([y * columns + x, *(at(down * i, right * j) for i, j in signs)])
    weights = np.full(terms.shape, -1 / len(signs), np.float32)
    weights[0] = 1
    carriers = owners.ravel()[at(carrier // 2 - y % 2, carrier % 2 - x % 2)]
    carriers = np.where(carriers == owners, (owners + 1) % count, carriers)
    return RootSums(terms, weights, carriers.astype(np.int32), pictures_only=True)


def _mirrored(index: NDArray[np.int64], length: int) -> NDArray[np.intp]:
    folded = length - 1 - np.abs(length - 1 - np.abs(index))
    return np.asarray(np.maximum(folded, 0), np.intp)
