"""Parity over any recent pieces of a stream: a sliding-window linear code over GF(256).

The weights are a Cauchy matrix, so k parities of the same pieces restore any k of them. Parities
of overlapping windows combine too, and each piece comes back as soon as it is determined.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import filterfalse, repeat
from operator import mod

from mdstream._kernels.gf256 import INVERSES, weighted_sum

WINDOW = 128
"""The pieces of one parity have numbers less than this far apart, and keys are below it."""
_RING = 2 * WINDOW
_WEIGHTS = [bytes(INVERSES[(WINDOW + key) ^ n] for n in range(256)) for key in range(WINDOW)]


def _weights(key: int, numbers: Iterable[int]) -> bytes:
    return bytes(map(mod, numbers, repeat(WINDOW))).translate(_WEIGHTS[key])


def parity_of(key: int, pieces: Mapping[int, bytes]) -> bytes:
    """As long as the longest piece."""
    return weighted_sum(list(pieces.values()), _weights(key, pieces))


class ParitySolver:
    """Gauss-Jordan elimination, an equation at a time. Restored pieces may end in extra zeros."""

    def __init__(self) -> None:
        self._pieces: dict[int, bytes] = {}
        self._rows: dict[int, bytes] = {}
        """By the oldest piece in each: a weight for each number in the ring, then their sum."""
        self._oldest = 0

    def add_piece(self, number: int, piece: bytes) -> dict[int, bytes]:
        """Gives the other pieces that are now restored."""
        self._advance(number)
        if number < self._oldest or number in self._pieces:
            return {}
        place = number % _RING
        restored = {}
        if self._rows and any(row[place] for row in self._rows.values()):
            restored = self._solve((bytes(place) + b"\1").ljust(_RING, b"\0") + piece)
            restored.pop(number, None)
        self._pieces[number] = piece
        return restored

    def add_parity(self, key: int, numbers: Sequence[int], parity: bytes) -> dict[int, bytes]:
        """`numbers` rise. Gives the pieces that are now restored."""
        self._advance(numbers[-1])
        missing = list(filterfalse(self._pieces.__contains__, numbers))
        if numbers[0] < self._oldest or not missing:
            return {}
        known = list(filter(self._pieces.__contains__, numbers))
        terms = [parity, *map(self._pieces.__getitem__, known)]
        weights = bytearray(_RING)
        for number, weight in zip(missing, _weights(key, missing), strict=True):
            weights[number % _RING] = weight
        return self._solve(bytes(weights) + weighted_sum(terms, b"\1" + _weights(key, known)))

    def _advance(self, newest: int) -> None:
        oldest = newest - _RING + 1
        if oldest <= self._oldest:
            return
        for number in range(self._oldest, min(oldest, self._oldest + _RING)):
            self._pieces.pop(number, None)
            self._rows.pop(number, None)
        self._oldest = oldest

    def _solve(self, row: bytes) -> dict[int, bytes]:
        rows = self._rows
        if used := [each for each in rows if row[each % _RING]]:
            weights = bytes([1, *(row[each % _RING] for each in used)])
            row = weighted_sum([row, *(rows[each] for each in used)], weights)
        start = self._oldest % _RING
        rest = (row[start:_RING] + row[:start]).lstrip(b"\0")
        if not rest:
            return {}
        pivot = self._oldest + _RING - len(rest)
        row = weighted_sum([row], bytes([INVERSES[rest[0]]]))
        for number, other in rows.items():
            if weight := other[pivot % _RING]:
                rows[number] = weighted_sum([other, row], bytes([1, weight]))
        rows[pivot] = row
        solved = [each for each in rows if rows[each].count(0, 0, _RING) == _RING - 1]
        restored = {each: rows.pop(each)[_RING:] for each in sorted(solved)}
        self._pieces.update(restored)
        return restored
