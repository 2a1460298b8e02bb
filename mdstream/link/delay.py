"""How long each packet is held: netem's delay, jitter and distributions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from random import Random
from statistics import NormalDist

from mdstream.link.loss import correlated_uniforms

_TABLE_LIMIT = 4.0  # netem's tables end at four times the jitter.
_TABLE_SIZE = 4096
_EDGE = 1e-9
_NORMAL = NormalDist()


def _uniform(quantile: float) -> float:
    return 2 * quantile - 1


def _normal(quantile: float) -> float:
    deviation = _NORMAL.inv_cdf(min(max(quantile, _EDGE), 1 - _EDGE))
    return min(max(deviation, -_TABLE_LIMIT), _TABLE_LIMIT)


def _pareto(quantile: float) -> float:
    """Shape 3, less its mean, at netem's scale."""
    tail: float = max(1 - quantile, _EDGE) ** (-1 / 3)
    return min((tail - 1.5) * 4 / 3, _TABLE_LIMIT)


def _pareto_normal(quantile: float) -> float:
    return (_normal(quantile) + 3 * _pareto(quantile)) / 4


DISTRIBUTIONS: dict[str, Callable[[float], float]] = {
    "uniform": _uniform,
    "normal": _normal,
    "pareto": _pareto,
    "paretonormal": _pareto_normal,
}
"""Each maps a quantile to a deviation from the mean, in units of the jitter."""


@dataclass(frozen=True)
class Delay:
    mean_s: float = 0.0
    jitter_s: float = 0.0
    correlation: float = 0.0
    distribution: str = "uniform"

    def draws(self, random: Random) -> Iterator[float]:
        if self.jitter_s == 0:
            return repeat(self.mean_s)
        deviation = DISTRIBUTIONS[self.distribution]
        quantiles = correlated_uniforms(self.correlation, random)
        if self.correlation:
            # netem takes the remainder of its 32-bit draw, which undoes nearly all correlation.
            is_uniform = self.distribution == "uniform"
            span = max(round(2e9 * self.jitter_s), 1) if is_uniform else _TABLE_SIZE
            quantiles = ((int(each * 2**32) % span + 0.5) / span for each in quantiles)
        return (max(0.0, self.mean_s + self.jitter_s * deviation(each)) for each in quantiles)
