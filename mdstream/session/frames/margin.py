"""How much parity is worth sending, where the sender will learn of a failure and mend it.

Parity costs picture all the time, and a failure only until it is mended. Against bursts that are as
long as a frame's whole time, no affordable parity helps, and then none is sent.
"""

import math

from mdstream.protection.sliding_parity import WINDOW

_DB_PER_NEPER = 5.5
"""Twice the bytes give a picture 3.8 dB better."""
_MOST_PARITY_SHARE = 0.7


def best_margin(loss: float, burst_packets: float, span_packets: float, damage_db: float) -> float:
    """The parity beyond the mean loss, as a share of the data, that gives the best mean picture.

    `damage_db` is what the picture would lose if every span failed. The count of packets that a
    span loses is taken as negative binomial, with the mean and the variance of a Gilbert channel.
    """
    packets = min(span_packets, WINDOW)
    mean = packets * loss
    dispersion = max((2 * burst_packets * (1 - loss) - 1) * (1 - loss), 1.01)
    shape, odds = mean / (dispersion - 1), 1 - 1 / dispersion
    chance = math.pow(dispersion, -shape)
    failure, best, least_db = 1 - chance, 0, math.inf
    for parities in range(int(_MOST_PARITY_SHARE * packets) + 1):
        parity_db = -_DB_PER_NEPER * math.log(1 - parities / packets)
        if parity_db > least_db:
            break
        if (cost_db := parity_db + damage_db * failure) < least_db:
            best, least_db = parities, cost_db
        chance *= odds * (shape + parities) / (parities + 1)
        failure -= chance
    return max(best - mean, 0.0) / (packets - best)
