"""Puts a description's motion into its embedded string.

After 2m (LEB128), where m is the motion's length, come m // 16 coefficient bytes; then three motion
bytes and one coefficient byte in turn, until the motion ends; then the other coefficients. Motion
comes coarsest temporal layer first, so even a short prefix gives a soft picture that moves.
Where there are too few coefficient bytes for that, 2m + 1 says that the motion comes first.
"""

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model import leb128
from mdstream.codec.model.gof import Description

_HEAD_DIVISOR = 16
_RUN = 3


def _motion_places(size: int, is_first: bool, body_length: int) -> NDArray[np.int64]:
    index = np.arange(min(size, body_length))
    places = index if is_first else size // _HEAD_DIVISOR + index + index // _RUN
    return places[places < body_length]


def join(description: Description, motion: bytes, still_error: float) -> Description:
    """`still_error` is the squared error that all of this motion removes."""
    size, coefficients = len(motion), description.data
    head = size // _HEAD_DIVISOR
    is_first = 2 * (head + size // _RUN) > len(coefficients)
    prefix = leb128.encode(2 * size + is_first)
    body = np.empty(len(coefficients) + size, np.uint8)
    is_motion = np.zeros(len(body), bool)
    is_motion[_motion_places(size, is_first, len(body))] = True
    body[is_motion] = np.frombuffer(motion, np.uint8)
    body[~is_motion] = np.frombuffer(coefficients, np.uint8)
    moved = np.clip((description.lengths - head) * _RUN, 0, size)
    moved[1:] = size if is_first else moved[1:]
    lengths = description.lengths + moved + len(prefix)
    lengths[0], lengths[-1], moved[-1] = 0, len(prefix) + len(body), size
    # The coarse temporal layers come first and matter most.
    missing = still_error * (1 - moved / max(size, 1)) ** 4
    return Description(
        prefix + body.tobytes(),
        description.tolerant,
        lengths,
        description.tolerant_lengths,
        description.distortions + missing,
    )


def separate(data: bytes) -> tuple[bytes, bytes]:
    """A prefix of the coefficients and a prefix of the motion, from any bytes."""
    marked, rest = leb128.decode(data)
    body = np.frombuffer(rest, np.uint8)
    places = _motion_places(marked // 2, marked % 2 == 1, len(body))
    return np.delete(body, places).tobytes(), body[places].tobytes()
