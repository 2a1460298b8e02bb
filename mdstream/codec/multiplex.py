"""Puts a description's motion into its embedded string.

    length m (LEB128) | m bytes of coefficients | m bytes of motion | the other coefficients

Motion is worth nothing without a picture to move, so as many coefficient bytes come first.
"""

import dataclasses

import numpy as np

from mdstream.codec.gof import Description

_MAX_LENGTH_BYTES = 4


def _leb128(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _leb128(value >> 7)


def join(description: Description, motion: bytes) -> Description:
    size, prefix = len(motion), _leb128(len(motion))
    head = description.data[:size].ljust(size, b"\0")
    # Without its motion a description is worth little, so it counts as one step up to there.
    kept = (description.lengths > size) | (np.arange(len(description.lengths)) == 0)
    kept[-1] = True
    lengths = np.maximum(description.lengths[kept], size) + size + len(prefix)
    lengths[0] = 0
    return dataclasses.replace(
        description,
        data=prefix + head + motion + description.data[size:],
        lengths=lengths,
        tolerant_lengths=description.tolerant_lengths[kept],
        distortions=description.distortions[kept],
    )


def separate(data: bytes) -> tuple[bytes, bytes]:
    """A prefix of the coefficients and a prefix of the motion, from any bytes."""
    size = 0
    for index, byte in enumerate(data[:_MAX_LENGTH_BYTES]):
        size |= (byte & 127) << 7 * index
        if byte < 128:
            body = data[index + 1 :]
            return body[:size] + body[2 * size :], body[size : 2 * size]
    return b"", b""
