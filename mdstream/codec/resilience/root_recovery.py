"""Root-subband recovery: interpolation from the neighbours, corrected by added redundancy.

The correction is one rule. Each sum's remaining error is shared among its roots in proportion to
how uncertain they are. With one root of a 2×2 block missing that is equation 4 of Zhu, Dansereau
and Cuhadar, and with two it is their equations 9 and 10. It covers three, four and partly known
roots too, and it chains through Zhang's differences.

Later frames are predicted from a recovered frame, so both ends must round alike. The format
therefore fixes a form in integers, which takes each sum alone and does not chain.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.resilience.redundancy import RootSums
from mdstream.codec.resilience.solve import Reals, solve

Integers = NDArray[np.int64]

_FAR_WEIGHT = 0.002  # Of the fill from afar, against 1 for a known neighbour.
_CHAIN_STEPS = 24
_EIGHTHS = 8  # Every weight of every kind of redundancy is a whole number of these.
_FILL_ROUNDS = 8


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


def interpolate_in_integers(roots: Integers, is_known: NDArray[np.bool_]) -> Integers:
    """Each unknown root becomes the mean of the known ones beside it, working in from the edges."""
    for _ in range(_FILL_ROUNDS):
        if is_known.all():
            break
        count = _around(is_known.astype(np.int64))
        roots = np.where(is_known, roots, _around(roots * is_known) // np.maximum(count, 1))
        is_known = is_known | (count > 0)
    return roots


def _errors(
    roots: Reals, variances: Reals, sums: RootSums, values: Reals, value_variances: Reals
) -> tuple[Reals, Reals]:
    """What each sum's decoded value has beyond the sum of its roots, and the variance of that."""
    return values - sums.apply(roots), sums.squared().apply(variances) + value_variances


def correct(
    roots: Reals, variances: Reals, sums: RootSums, values: Reals, value_variances: Reals
) -> Reals:
    """The roots after hearing the sums' decoded `values`."""
    errors, error_variances = _errors(roots, variances, sums, values, value_variances)

    def changes(blame: Reals) -> Reals:
        return variances * sums.spread(blame, roots.shape)

    blame = solve(
        lambda blame: sums.apply(changes(blame)) + value_variances * blame,
        errors,
        1 / error_variances,
        _CHAIN_STEPS,
    )
    return roots + changes(blame)


def correct_in_integers(
    roots: Integers,
    variances: Integers,
    sums: RootSums,
    values: Integers,
    value_variances: Integers,
) -> Integers:
    """As `correct`, for one band. A root that arrived whole has a variance of 1, and is kept."""
    sums = replace(sums, weights=(_EIGHTHS * sums.weights).astype(np.int64))
    errors, error_variances = _errors(
        roots, variances, sums, _EIGHTHS * values, _EIGHTHS**2 * value_variances
    )
    owed = errors * sums.weights * variances.ravel()[sums.terms]
    totals, counts = np.zeros((2, roots.size), np.int64)
    np.add.at(totals, sums.terms, (2 * owed + error_variances) // (2 * error_variances))
    np.add.at(counts, sums.terms, sums.weights != 0)
    changes = (totals // np.maximum(counts, 1)).reshape(roots.shape)
    return np.where(variances > 1, roots + changes, roots)
