"""Root-subband recovery: interpolation from the neighbours, corrected by added redundancy.

The correction is one rule. Each sum's remaining error is shared among its roots in proportion to
how uncertain they are. With one root of a 2×2 block missing that is equation 4 of Zhu, Dansereau
and Cuhadar, and with two it is their equations 9 and 10. It covers three, four and partly known
roots too, and it chains through Zhang's differences.
"""

import numpy as np

from mdstream.codec.resilience.redundancy import RootSums
from mdstream.codec.resilience.solve import Reals, solve

_FAR_WEIGHT = 0.002  # Of the fill from afar, against 1 for a known neighbour.
_CHAIN_STEPS = 24


def _around(values: Reals) -> Reals:
    """The sum of each element's four neighbours."""
    total = np.zeros_like(values)
    total[..., 1:, :] += values[..., :-1, :]
    total[..., :-1, :] += values[..., 1:, :]
    total[..., 1:] += values[..., :-1]
    total[..., :-1] += values[..., 1:]
    return total


def _halved(values: Reals) -> Reals:
    rows, columns = (np.arange(0, length, 2) for length in values.shape[-2:])
    return np.add.reduceat(np.add.reduceat(values, rows, axis=-2), columns, axis=-1)


def _from_afar(weighted: Reals, weights: Reals) -> Reals:
    """A smooth weighted mean that reaches across holes of any size."""
    rows, columns = weights.shape
    if weights.size == 1:
        return np.asarray(weighted / (weights + _FAR_WEIGHT), np.float32)
    weighted, weights = _halved(weighted), _halved(weights)
    coarse = (weighted + 0.1 * _from_afar(weighted, weights)) / (weights + 0.1)
    spread = coarse.repeat(2, axis=-2).repeat(2, axis=-1)[..., :rows, :columns]
    return np.asarray(_around(spread) / _around(np.ones((rows, columns), np.float32)), np.float32)


def interpolate(roots: Reals, variances: Reals, shrink: bool) -> tuple[Reals, Reals]:
    """Blends each root with the mean of its known neighbours. Returns values and variances.

    `roots` is [band, row, column]. With `shrink`, a band whose known roots turn out to say little
    about each other leans on its neighbours that much less.
    """
    best = variances <= 4 * variances.min()
    typical = float(roots[0][best].var()) / 4 + 1
    trust = typical / (typical + variances)
    trust /= trust.max()
    weighted = roots * trust
    guesses = _around(weighted) + _FAR_WEIGHT * _from_afar(weighted, trust)
    guesses /= _around(trust) + _FAR_WEIGHT

    def known_mean(values: Reals) -> Reals:
        return np.asarray((values * trust).sum(axis=(1, 2), keepdims=True) / trust.sum())

    if shrink:
        guesses *= np.clip(known_mean(roots * guesses) / (known_mean(guesses**2) + 1), 0, 1)
    doubt = known_mean((roots - guesses) ** 2) + 1
    own_share = doubt / (doubt + variances)
    return guesses + own_share * (roots - guesses), own_share * variances


def correct(
    roots: Reals, variances: Reals, sums: RootSums, values: Reals, value_variances: Reals
) -> Reals:
    """The roots after hearing the sums' decoded `values`."""
    diagonal = sums.squared().apply(variances) + value_variances

    def changes(blame: Reals) -> Reals:
        return variances * sums.spread(blame, roots.shape)

    blame = solve(
        lambda blame: sums.apply(changes(blame)) + value_variances * blame,
        values - sums.apply(roots),
        1 / diagonal,
        _CHAIN_STEPS,
    )
    return roots + changes(blame)
