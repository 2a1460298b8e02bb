"""Parity across the descriptions' motion, so that any one description's can be rebuilt.

Each description deals its motion bytes out to the other S − 1 in turn, and each carries the XOR
of what it was dealt. That costs about one part in S − 1, and is worth about 2 dB with one of 16
lost. A share is: the length of its own motion (LEB128), that motion, then its parity.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model import leb128


def _holders(index: int, count: int) -> NDArray[np.int64]:
    return (index + np.arange(1, count)) % count


def _parities(motions: Sequence[bytes], size: int) -> NDArray[np.uint8]:
    count = len(motions)
    parities = np.zeros((count, size), np.uint8)
    for index, motion in enumerate(motions):
        dealt = np.frombuffer(motion.ljust(size * (count - 1), b"\0"), np.uint8, size * (count - 1))
        parities[_holders(index, count)] ^= dealt.reshape(size, count - 1).T
    return parities


def add_parity(motions: Sequence[bytes]) -> list[bytes]:
    size = -(-max(map(len, motions)) // (len(motions) - 1))
    return [
        leb128.encode(len(motion)) + motion + parity.tobytes()
        for motion, parity in zip(motions, _parities(motions, size), strict=True)
    ]


def repair(shares: Sequence[bytes]) -> list[bytes]:
    """A prefix of each description's motion, from a prefix of each share."""
    motions, parities, short = [], [], []
    for index, share in enumerate(shares):
        length, rest = leb128.decode(share)
        motions.append(rest[:length])
        parities.append(rest[length:])
        if len(rest) < length:
            short.append(index)
    if len(short) != 1:
        return motions
    holders = _holders(short[0], len(shares))
    size = min(len(parities[holder]) for holder in holders)
    heard = np.array([np.frombuffer(parities[holder], np.uint8, size) for holder in holders])
    partial, motions[short[0]] = motions[short[0]], b""
    rebuilt = (heard ^ _parities(motions, size)[holders]).T.tobytes()
    motions[short[0]] = max(partial, rebuilt, key=len)
    return motions
