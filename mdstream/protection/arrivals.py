"""How many of a Reed-Solomon block's packets will arrive, over the links that we plan for."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mdstream.options import LossRange

RANGE_POINTS = 9
LOW_END_SPAN = 0.1
"""Links are often at their best, so the range's low end counts as much as this span of loss."""
TAIL_POINTS = 8
TAIL_END = 0.85
TAIL_DENSITY = 0.135
"""The chance of a link worse than planned, for each unit of loss from the range up to TAIL_END."""
ONE_PATH_WEIGHT = 0.2
"""With several paths, the share of the time that all but one are down."""


def _loss_rates(loss: LossRange) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean losses to plan for, and the weight of each."""
    inside = np.linspace(loss.low, loss.high, RANGE_POINTS)
    inside_weights = np.full(RANGE_POINTS, (loss.high - loss.low) / RANGE_POINTS)
    inside_weights[0] += LOW_END_SPAN
    tail_span = max(TAIL_END - loss.high, 0)
    steps = np.arange(1, TAIL_POINTS + 1) / TAIL_POINTS
    # The tail leans to its far end: that buys one thin, very strong layer, which costs little.
    tail_weights = steps**2
    tail_chance = TAIL_DENSITY * tail_span
    return np.append(inside, loss.high + tail_span * steps), np.append(
        (1 - tail_chance) * inside_weights / inside_weights.sum(),
        tail_chance * tail_weights / tail_weights.sum(),
    )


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
