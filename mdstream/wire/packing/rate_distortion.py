"""A GOF's rate-distortion curve, when its bytes are shared among descriptions in fixed parts."""

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.gof import CodedGof, Description, StreamInfo
from mdstream.codec.rate.allocation import Allocation
from mdstream.protection.layers import QualityCurve
from mdstream.wire.packets.shares import Shares

CURVE_POINTS = 56
SMALLEST_LAYER = 1 / 1500
NOISE_FLOOR = 0.05
"""Added to the mean squared error, so that a lossless GOF does not have an infinite PSNR."""
TABLE_LEVELS = (16, 64)


def typical_gof(info: StreamInfo, size_bytes: int) -> CodedGof:
    """A stand-in with the curve of ordinary video, to plan with before there is a real GOF."""
    count = info.coding.descriptions
    parts = np.append(0, np.geomspace(1e-4, 1, 24))
    lengths = np.ceil(parts * size_bytes / count).astype(np.int64)
    tolerant = lengths // 4 * info.split_bits
    squared_errors = 255**2 * 10 ** (-(14 + 24 * parts**0.25) / 10)
    distortions = squared_errors * info.video.pixels * info.coding.gof / count
    description = Description(b"", b"", lengths - tolerant, tolerant, distortions)
    return CodedGof(info.coding.gof, bytes(2), [description] * count)


class RateDistortion:
    def __init__(self, info: StreamInfo, gof: CodedGof) -> None:
        self._descriptions = gof.descriptions
        self._samples = info.video.pixels * gof.frame_count
        self._parts = 1 + info.split_bits

    def best_shares(
        self, total_bytes: int, cost_per_table_byte: float, most_table_bytes: float
    ) -> tuple[Shares, ...]:
        """The shares for each part. Unequal ones must gain more than their table costs."""
        equal = (Shares(),) * self._parts
        count = len(self._descriptions)
        if count == 1:
            return equal
        ideal = Allocation(self._descriptions).split(total_bytes)[: self._parts]
        tolerant_share = self.tolerant_bytes(np.array([total_bytes]))[0] / total_bytes

        def distortion(shares: tuple[Shares, ...], table_bytes: float) -> float:
            total = total_bytes - table_bytes * cost_per_table_byte
            sizes = total * np.array([1 - tolerant_share, tolerant_share])
            reached = []
            for index, each in enumerate(shares):
                lengths = each.lengths(int(max(sizes[index], 0)), count)
                reached.append(
                    [
                        np.interp(n, (d.lengths, d.tolerant_lengths)[index], d.distortions)
                        for n, d in zip(lengths, self._descriptions, strict=True)
                    ]
                )
            # A description decodes as far as the shorter of its two strings lets it.
            return float(np.max(reached, axis=0).sum())

        options = [(equal, 0.0)]
        for levels in sorted({min(levels, count) for levels in TABLE_LEVELS}):
            if (table_bytes := self._parts * (levels / 2 + 1)) <= most_table_bytes:
                options.append((tuple(Shares.nearest(n, levels) for n in ideal), table_bytes))
        return min(options, key=lambda option: distortion(*option))[0]

    def tolerant_bytes(self, totals: NDArray[np.float64]) -> NDArray[np.float64]:
        """How many of each total's bytes belong to tolerant strings."""
        tolerant = np.zeros(len(totals))
        if self._parts > 1:
            for each in self._descriptions:
                lengths = each.lengths + each.tolerant_lengths
                own = totals / len(self._descriptions)
                past_end = np.maximum(own / max(lengths[-1], 1), 1)
                tolerant += np.interp(own, lengths, each.tolerant_lengths) * past_end
        return tolerant

    def curve(self, shares: Shares, most_bytes: int) -> QualityCurve:
        sizes = np.append(0, np.geomspace(most_bytes * SMALLEST_LAYER, most_bytes, CURVE_POINTS))
        weights = shares.weights(len(self._descriptions))
        distortions = np.zeros(len(sizes))
        for weight, each in zip(weights / weights.sum(), self._descriptions, strict=True):
            lengths = each.lengths + each.tolerant_lengths
            distortions += np.interp(sizes * weight, lengths, each.distortions)
        squared_errors = np.maximum(distortions, 0) / self._samples + NOISE_FLOOR
        return QualityCurve(sizes, 10 * np.log10(255**2 / squared_errors))
