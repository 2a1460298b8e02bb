"""Damage inside a datagram: flipped bits, alone or in bursts, and Gaussian noise.

Bits are numbered through the whole datagram, headers and all, most significant first.
"""

import numpy as np
from numpy.typing import NDArray

_NEVER_BITS = 1 << 62


class BitFlipper:
    """Flips `ber` of the bits that pass.

    With `burst_bits`, errors come in bursts of that mean length, within which each bit is a coin
    toss. A burst runs on from one datagram into the next.
    """

    def __init__(self, ber: float, burst_bits: float | None, random: np.random.Generator) -> None:
        self._ber = ber
        self._burst_bits = burst_bits
        self._random = random
        self._in_burst = False
        self._run_left_bits = self._run_bits(burst_bits) if burst_bits else 0

    def flip(self, data: bytes) -> tuple[bytes, int]:
        """The damaged datagram, and how many of its bits are wrong."""
        size_bits = len(data) * 8
        wrong = np.zeros(size_bits, np.bool_)
        if self._burst_bits:
            self._mark_bursts(wrong, self._burst_bits)
        elif count := self._random.binomial(size_bits, self._ber):
            wrong[self._random.choice(size_bits, count, replace=False, shuffle=False)] = True
        if not (count := int(np.count_nonzero(wrong))):
            return data, 0
        return (np.frombuffer(data, np.uint8) ^ np.packbits(wrong)).tobytes(), count

    def _mark_bursts(self, wrong: NDArray[np.bool_], burst_bits: float) -> None:
        position = 0
        while position < len(wrong):
            if self._run_left_bits == 0:
                self._in_burst = not self._in_burst
                self._run_left_bits = self._run_bits(burst_bits)
            step = min(self._run_left_bits, len(wrong) - position)
            if self._in_burst:
                wrong[position : position + step] = self._random.random(step) < 0.5
            position += step
            self._run_left_bits -= step

    def _run_bits(self, burst_bits: float) -> int:
        """A burst has at least one bit; the gap between two may have none."""
        if self._in_burst:
            return int(self._random.geometric(1 / burst_bits))
        gap_bits = min(burst_bits * (0.5 / self._ber - 1), _NEVER_BITS)
        return int(self._random.geometric(1 / (gap_bits + 1))) - 1


def add_noise(
    data: bytes, snr_db: float, random: np.random.Generator
) -> tuple[bytes, NDArray[np.float32], int]:
    """Sends bit 0 as +1 and bit 1 as −1, through noise of variance 10^(−SNR/10).

    Gives the hard decisions, the soft values, and how many decisions are wrong.
    """
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    soft = random.standard_normal(len(bits), np.float32)
    soft *= np.float32(10 ** (-snr_db / 20))
    soft += 1 - 2 * bits.astype(np.float32)
    decisions = soft < 0
    return np.packbits(decisions).tobytes(), soft, int(np.count_nonzero(decisions != bits))
