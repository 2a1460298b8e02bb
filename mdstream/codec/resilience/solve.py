"""Conjugate gradients, for the small linear estimates of recovery and concealment."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[Any]
"""Always float32, which numpy's stubs lose track of in arithmetic."""


def solve(apply: Callable[[Reals], Reals], wanted: Reals, scale: Reals, steps: int) -> Reals:
    """The x for which `apply(x)` is `wanted`. `scale` is about one over the map's diagonal."""
    solution, left = np.zeros_like(wanted), wanted.copy()
    direction = scale * left
    size = float((left * direction).sum())
    enough = 1e-7 * size
    for _ in range(steps):
        image = apply(direction)
        curvature = float((direction * image).sum())
        if size <= enough or curvature <= 0:
            break
        solution += size / curvature * direction
        left -= size / curvature * image
        scaled = scale * left
        size, before = float((left * scaled).sum()), size
        direction = scaled + size / before * direction
    return solution
