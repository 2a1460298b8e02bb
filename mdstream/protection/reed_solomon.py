"""A systematic Reed-Solomon erasure code over GF(256).

Piece i of a block is the value at x = i of a polynomial of degree below k. Any k pieces fix the
polynomial, so any k may be the source, and making parity is the same act as repairing a loss.
"""

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import gf256

MAX_PIECES = 256


def fill(
    pieces: NDArray[np.uint8], k: int, known: NDArray[np.bool_], wanted: NDArray[np.bool_]
) -> bool:
    """Computes the `wanted` rows of `pieces` in place. False if fewer than `k` are `known`."""
    known_rows = np.flatnonzero(known)[:k]
    if len(known_rows) < k:
        return False
    gf256.interpolate(pieces, bytes(known_rows.tolist()), bytes(np.flatnonzero(wanted).tolist()))
    return True
