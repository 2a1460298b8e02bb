"""Chooses a GOF's erasure layers, for the best expected quality.

This is the priority encoding of Albanese and others. Each packet is cut into the same columns.
A column of width w holds k·w bytes of the embedded stream, and any k packets give it back. So a
layer of b bytes costs b / k of each packet's width, and adds its quality with the chance that k
packets arrive.

With a price on width, each layer's best k depends only on its quality per byte, and the best
cuts between layers are a shortest path. The width that they take falls about as the price rises,
so a few tries find the price that fills the packet.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

TRIES = 8
CLOSE_FIT = 0.015
LOG_PRICE_RANGE = (-9.0, 4.0)
"""Natural logarithms of the lowest and highest price of a packet's whole width, in dB."""
FIRST_LOG_PRICE = 1.5


@dataclass(frozen=True, eq=False)
class QualityCurve:
    """The PSNR that each prefix of the stream gives. `sizes` rises from 0 bytes."""

    sizes: NDArray[np.float64]
    psnr_db: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class LayerPlan:
    """Each column's count of source pieces, rising, and its width in bytes, not yet rounded."""

    ks: NDArray[np.intp]
    widths: NDArray[np.float64]
    expected_psnr_db: float


def _concave_part(x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.intp]:
    """Indices of the points on the upper hull, for rising `x`."""
    hull: list[tuple[int, float, float]] = []
    for point in zip(range(len(x)), x.tolist(), y.tolist(), strict=True):
        while len(hull) > 1:
            (_, x0, y0), (_, x1, y1) = hull[-2:]
            if (y1 - y0) * (point[1] - x1) > (point[2] - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append(point)
    return np.array([index for index, _, _ in hull])


class _Search:
    """The best layers at a given price of width."""

    def __init__(self, curve: QualityCurve, chances: NDArray[np.float64]) -> None:
        cuts = _concave_part(curve.sizes, curve.psnr_db)
        sizes, psnr_db = curve.sizes[cuts], curve.psnr_db[cuts]
        # Element [a, b] of each matrix describes a layer from cut a to cut b.
        self._bytes = sizes - sizes[:, None]
        self._gain_db = psnr_db - psnr_db[:, None]
        self._impossible = self._bytes <= 0
        slopes = self._gain_db / np.where(self._impossible, 1, self._bytes)
        self._slopes = np.maximum(slopes, 1e-30)

        falling_ks = np.arange(len(chances), 0, -1)
        self._ks = falling_ks[_concave_part(1 / falling_ks, chances[::-1])]
        self._chances = chances[self._ks - 1]
        self._price_steps = -np.diff(self._chances) / np.diff(1 / self._ks)

    def layers(
        self, price: float, column_bytes: float, max_columns: int
    ) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The k and the width of each column. There is at least one."""
        choice = self._price_steps.searchsorted(-price / self._slopes)
        widths = self._bytes / self._ks[choice]
        profit = self._chances[choice] * self._gain_db - price * (widths + column_bytes)
        profit[self._impossible] = -np.inf

        reached = [profit[0]]  # reached[c][b]: the most that c + 1 columns, ending at cut b, earn
        best = profit[0].max()
        while len(reached) < max_columns:
            further = (reached[-1][:, None] + profit).max(axis=0)
            before, best = best, further.max()
            if best <= before:
                break
            reached.append(further)
        cuts = [int(reached.pop().argmax())]
        while reached:
            cuts.append(int((reached.pop() + profit[:, cuts[-1]]).argmax()))
        starts, ends = zip(*pairwise([0, *reversed(cuts)]), strict=True)
        return self._ks[choice[starts, ends]], widths[starts, ends]


def plan_layers(
    curve: QualityCurve,
    chances: NDArray[np.float64],
    blocks: int,
    width: int,
    column_bytes: float,
    max_columns: int,
) -> LayerPlan:
    """Fills `width` bytes of each packet, of which each column's description takes `column_bytes`.

    `chances[k - 1]` is the chance that a layer with k source pieces in each of `blocks` blocks
    can be repaired.
    """
    curve = QualityCurve(curve.sizes / blocks, curve.psnr_db)
    search = _Search(curve, chances)
    low, high = LOG_PRICE_RANGE
    log_price, plans = FIRST_LOG_PRICE, []
    for _ in range(TRIES):
        ks, widths = search.layers(np.exp(log_price) / width, column_bytes, max_columns)
        fit = max(width - column_bytes * len(ks), 1) / widths.sum()
        reached_db = np.interp((ks * widths * fit).cumsum(), curve.sizes, curve.psnr_db)
        gains_db = reached_db - np.concatenate([curve.psnr_db[:1], reached_db[:-1]])
        plans.append(LayerPlan(ks, widths * fit, curve.psnr_db[0] + chances[ks - 1] @ gains_db))
        low, high = (log_price, high) if fit < 1 else (low, log_price)
        if min(abs(fit - 1), high - low) < CLOSE_FIT:
            break
        guess = log_price - math.log(fit)
        log_price = guess if low < guess < high else (low + high) / 2
    return max(plans, key=lambda plan: plan.expected_psnr_db)
