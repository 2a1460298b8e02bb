"""Rate-compatible punctured convolutional codes, decoded by a list Viterbi that a CRC checks.

A block is 200 data bits, 16 CRC bits and 6 flush bits. Each rate sends all that the higher ones
do. Each path tried is another 2⁻¹⁶ chance that a wrong one passes the CRC.
"""

import functools
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import viterbi

# Which outputs of the generators 133, 171 and 145 are sent, over a period of eight steps.
_PUNCTURING = {
    Fraction(8, 9): ("11110111", "10001000", "00000000"),
    Fraction(4, 5): ("11111111", "10001000", "00000000"),
    Fraction(2, 3): ("11111111", "10101010", "00000000"),
    Fraction(4, 7): ("11111111", "11101110", "00000000"),
    Fraction(1, 2): ("11111111", "11111111", "00000000"),
    Fraction(4, 9): ("11111111", "11111111", "10001000"),
    Fraction(2, 5): ("11111111", "11111111", "11001100"),
    Fraction(1, 3): ("11111111", "11111111", "11111111"),
}


@functools.cache
def sent_places(rate: Fraction) -> NDArray[np.intp]:
    """Which of the mother code's bits a rate sends."""
    period = np.array([[mark == "1" for mark in row] for row in _PUNCTURING[rate]]).T
    return np.flatnonzero(np.resize(period.ravel(), viterbi.MOTHER_BITS))


def coded_bits(rate: Fraction) -> int:
    return len(sent_places(rate))


def encode_blocks(data: NDArray[np.uint8], rate: Fraction) -> NDArray[np.uint8]:
    """From [block, 25] bytes to [block, coded_bits], one bit to an element."""
    return viterbi.encode(np.ascontiguousarray(data)).take(sent_places(rate), axis=1)


def decode_blocks(
    soft: NDArray[np.int8], rate: Fraction, list_size: int
) -> tuple[NDArray[np.uint8], NDArray[np.int16]]:
    """Positive is a 0. Gives the bytes, and for each block the rank of the path that passed.

    A block of rank 0 had none, and is a best guess.
    """
    mother = np.zeros((len(soft), viterbi.MOTHER_BITS), np.int8)
    mother[:, sent_places(rate)] = soft
    return viterbi.decode(mother, list_size)


def decode_block(
    soft: NDArray[np.int8], places: NDArray[np.intp], list_size: int
) -> tuple[bytes | None, int]:
    """The block at the start of `soft` if it passes, and how many paths were tried."""
    if len(soft) < len(places):
        return None, 0
    data, rank = viterbi.decode_punctured(soft, places, list_size)
    return (data, rank) if rank else (None, list_size)
