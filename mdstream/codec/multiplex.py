"""Puts a description's motion into its embedded string.

After the motion's length m (LEB128) come m // 16 coefficient bytes; then three motion bytes and
one coefficient byte in turn, until the motion ends; then the other coefficients. Motion comes
coarsest tier first, so even a short prefix holds a soft picture that moves roughly right.
"""

import numpy as np
from numpy.typing import NDArray

from mdstream.codec import leb128
from mdstream.codec.gof import Description

_HEAD_DIVISOR = 16
_RUN = 3


def _motion_places(size: int, body_length: int) -> NDArray[np.int64]:
    index = np.arange(min(size, body_length))
    places = size // _HEAD_DIVISOR + index + index // _RUN
    return places[places < body_length]


def join(description: Description, motion: bytes, still_error: float) -> Description:
    """`still_error` is the squared error that all of this motion removes."""
    size, prefix = len(motion), leb128.encode(len(motion))
    head = size // _HEAD_DIVISOR
    coefficients = description.data.ljust(head + size // _RUN, b"\0")
    body = np.empty(len(coefficients) + size, np.uint8)
    is_motion = np.zeros(len(body), bool)
    is_motion[_motion_places(size, len(body))] = True
    body[is_motion] = np.frombuffer(motion, np.uint8)
    body[~is_motion] = np.frombuffer(coefficients, np.uint8)
    moved = np.clip((description.lengths - head) * _RUN, 0, size)
    lengths = description.lengths + moved + len(prefix)
    lengths[0], lengths[-1], moved[-1] = 0, len(prefix) + len(body), size
    # The coarse tiers come first and matter most.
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
    size, rest = leb128.decode(data)
    body = np.frombuffer(rest, np.uint8)
    places = _motion_places(size, len(body))
    return np.delete(body, places).tobytes(), body[places].tobytes()
