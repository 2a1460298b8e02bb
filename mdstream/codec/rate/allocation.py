"""Shares bytes among descriptions so that each is cut at the same rate-distortion slope."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.gof import CodedGof, Description, ReceivedGof


def _hulls(
    descriptions: Sequence[Description],
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """Each edge of each description's lower convex hull: its owner, its bytes and its gain."""
    lengths = np.concatenate([each.lengths + each.tolerant_lengths for each in descriptions])
    distortions = np.concatenate([each.distortions for each in descriptions])
    owners = np.repeat(np.arange(len(descriptions)), [len(each.lengths) for each in descriptions])
    # Of points at one length, the last is the best.
    kept = np.append((lengths[1:] != lengths[:-1]) | (owners[1:] != owners[:-1]), True)
    while True:
        lengths, distortions, owners = lengths[kept], distortions[kept], owners[kept]
        is_edge = owners[1:] == owners[:-1]
        steps, gains = lengths[1:] - lengths[:-1], distortions[:-1] - distortions[1:]
        slopes = gains / np.where(is_edge, steps, np.nan)
        kept = np.ones(len(lengths), bool)
        kept[1:-1] = ~(slopes[1:] > slopes[:-1])
        if kept.all():
            return owners[1:][is_edge], steps[is_edge], gains[is_edge]


class Allocation:
    """The best order in which to spend bytes on a GOF, and the curve that this order traces.

    `totals[i]` bytes, tolerant ones included, leave a squared error of `distortions[i]`.
    """

    def __init__(self, descriptions: Sequence[Description]) -> None:
        self._descriptions = descriptions
        owners, step, gain = _hulls(descriptions)
        order = np.argsort(-gain / step, kind="stable")
        self._owners = owners[order]
        self._steps = step[order]
        self.totals: NDArray[np.int64] = np.concatenate(([0], np.cumsum(self._steps)))
        start = sum(float(description.distortions[0]) for description in descriptions)
        self.distortions: NDArray[np.float64] = start - np.cumsum(np.append(0.0, gain[order]))

    def shares(self, total_bytes: int) -> NDArray[np.int64]:
        """Bytes for each description. They sum to `total_bytes`, or to all that there is."""
        taken = np.clip(total_bytes - self.totals[:-1], 0, self._steps)
        return np.bincount(self._owners, taken, len(self._descriptions)).astype(np.int64)

    def split(self, total_bytes: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """`shares`, as the bytes of each `data` and of each `tolerant` string."""
        shares = self.shares(total_bytes)
        tolerant = np.array(
            [
                np.interp(share, each.lengths + each.tolerant_lengths, each.tolerant_lengths)
                if each.tolerant
                else 0
                for share, each in zip(shares, self._descriptions, strict=True)
            ]
        ).astype(np.int64)
        return shares - tolerant, tolerant


def cut(gof: CodedGof, total_bytes: int) -> ReceivedGof:
    """The best `total_bytes` of a GOF, as a perfect link would deliver them."""
    data, tolerant = Allocation(gof.descriptions).split(total_bytes)
    return ReceivedGof(
        gof.frame_count,
        gof.side,
        [each.data[:n] for each, n in zip(gof.descriptions, data, strict=True)],
        [each.tolerant[:n] for each, n in zip(gof.descriptions, tolerant, strict=True)],
    )
