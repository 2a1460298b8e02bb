"""How many of a Reed-Solomon block's packets will arrive, over the links that we plan for."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mdstream.options import LossRange

RANGE_POINTS = 9
TAIL_POINTS = 8
TAIL_END = 0.85
TAIL_WEIGHT = 0.08
"""The share of links that are worse than planned. It buys a thin layer that removes the cliff."""
ONE_PATH_WEIGHT = 0.2
"""With several paths, the share of the time that all but one are down."""


def _loss_rates(loss: LossRange) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean losses to plan for, and the weight of each."""
    inside = np.linspace(loss.low, loss.high, RANGE_POINTS)
    past = np.linspace(loss.high, max(loss.high, TAIL_END), TAIL_POINTS + 1)[1:]
    weights = [(1 - TAIL_WEIGHT) / RANGE_POINTS, TAIL_WEIGHT / TAIL_POINTS]
    return np.append(inside, past), np.repeat(weights, [RANGE_POINTS, TAIL_POINTS])


def gilbert_spectrum(
    rates: NDArray[np.float64], burst_packets: float, packets: int, spacing: int, size: int
) -> NDArray[np.complex128]:
    """For each loss rate, the `size`-point real FFT of the chances that 0, 1, … packets arrive.

    The packets are every `spacing`-th of a Gilbert channel's.
    """
    lost = rates[:, None]
    # Very heavy loss cannot come in short bursts: a gap between two is at least one packet.
    recovery = np.minimum(1 / max(burst_packets, 1), (1 - lost) / np.maximum(lost, 1e-9))
    memory = (1 - recovery / (1 - lost)) ** spacing
    arrival = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    step = np.empty((len(rates), len(arrival), 2, 2), np.complex128)
    step[..., 0, 0] = (1 - lost * (1 - memory)) * arrival
    step[..., 0, 1] = lost * (1 - memory)
    step[..., 1, 0] = (1 - lost) * (1 - memory) * arrival
    step[..., 1, 1] = 1 - (1 - lost) * (1 - memory)
    from_state = np.linalg.matrix_power(step, packets).sum(axis=-1)
    return np.asarray((1 - lost) * from_state[..., 0] + lost * from_state[..., 1])


@lru_cache(maxsize=64)
def repair_chances(pieces: int, blocks: int, paths: int, loss: LossRange) -> NDArray[np.float64]:
    """Element k − 1 is the chance that each of `blocks` interleaved blocks keeps k `pieces`."""
    rates, weights = _loss_rates(loss)
    spectrum = gilbert_spectrum(rates, loss.burst_packets, pieces // paths, blocks, pieces + 1)
    chances = np.zeros(pieces)
    for paths_up, weight in ((paths, 1 - ONE_PATH_WEIGHT), (1, ONE_PATH_WEIGHT)):
        counts = np.fft.irfft(spectrum**paths_up, pieces + 1)
        at_least = np.clip(1 - np.cumsum(counts, axis=1)[:, :-1], 0, 1)
        # A burst hits neighbouring blocks alike, so they count as about half as many trials.
        chances += weight * (weights @ at_least ** ((blocks + 1) / 2))
    return chances
