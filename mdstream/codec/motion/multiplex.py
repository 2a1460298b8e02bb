"""Puts a description's motion into its embedded string.

After 2m (LEB128), where m is the motion's length, come m // 16 coefficient bytes; then three motion
bytes and one coefficient byte in turn, until the motion ends; then the other coefficients. Motion
comes coarsest temporal layer first, so even a short prefix gives a soft picture that moves.
Where there are too few coefficient bytes for that, 2m + 1 says that the motion comes first.
"""

import numpy as np

from mdstream.codec.model import leb128
from mdstream.codec.model.gof import Description

_HEAD_DIVISOR = 16
_RUN = 3


def _runs(size: int, is_first: bool) -> tuple[int, int]:
    """The coefficient bytes before the motion, and the whole runs that have one after them."""
    return (0, 0) if is_first else (size // _HEAD_DIVISOR, size // _RUN)


def join(description: Description, motion: bytes, still_error: float) -> Description:
    """`still_error` is the squared error that all of this motion removes."""
    size, coefficients = len(motion), description.data
    head = size // _HEAD_DIVISOR
    is_first = 2 * (head + size // _RUN) > len(coefficients)
    prefix = leb128.encode(2 * size + is_first)
    start, runs = _runs(size, is_first)
    woven = bytearray((_RUN + 1) * runs)
    for place in range(_RUN):
        woven[place :: _RUN + 1] = motion[place : _RUN * runs : _RUN]
    woven[_RUN :: _RUN + 1] = coefficients[start : start + runs]
    body = coefficients[:start] + woven + motion[_RUN * runs :] + coefficients[start + runs :]
    moved = np.minimum(np.maximum(description.lengths - head, 0) * _RUN, size)
    moved[1:] = size if is_first else moved[1:]
    lengths = description.lengths + moved + len(prefix)
    lengths[0], lengths[-1], moved[-1] = 0, len(prefix) + len(body), size
    # The coarse temporal layers come first and matter most.
    missing = still_error * (1 - moved / max(size, 1)) ** 4
    return Description(
        prefix + body,
        description.tolerant,
        lengths,
        description.tolerant_lengths,
        description.distortions + missing,
    )


def separate(data: bytes) -> tuple[bytes, bytes]:
    """A prefix of the coefficients and a prefix of the motion, from any bytes."""
    marked, rest = leb128.decode(data)
    size = marked // 2
    start, runs = _runs(size, marked % 2 == 1)
    woven_end, end = start + (_RUN + 1) * runs, start + runs + size
    motion = bytearray(rest[start:woven_end])
    between = motion[_RUN :: _RUN + 1]
    del motion[_RUN :: _RUN + 1]
    return rest[:start] + between + rest[end:], bytes(motion + rest[woven_end:end])
