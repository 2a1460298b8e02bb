"""Which packets are lost: netem's three models, each a stream of yes-or-no draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from random import Random
from typing import TypeAlias

from mdstream.errors import UsageError


def correlated_uniforms(correlation: float, random: Random) -> Iterator[float]:
    """netem's correlation: each value is a blend of a fresh draw and the value before it."""
    value = random.random()
    while True:
        yield value
        value = (1 - correlation) * random.random() + correlation * value


@dataclass(frozen=True)
class Chance:
    """`P [CORR]`. Correlation crowds the draws towards ½, so it changes the mean as well."""

    probability: float = 0.0
    correlation: float = 0.0

    def draws(self, random: Random) -> Iterator[bool]:
        if self.probability == 0:
            return repeat(False)
        return (x <= self.probability for x in correlated_uniforms(self.correlation, random))


@dataclass(frozen=True)
class GilbertElliott:
    """`loss gemodel`: a good and a bad state. Loss is drawn first, then the transition."""

    good_to_bad: float
    bad_to_good: float
    loss_when_bad: float = 1.0
    loss_when_good: float = 0.0

    def draws(self, random: Random) -> Iterator[bool]:
        bad = False
        while True:
            yield random.random() < (self.loss_when_bad if bad else self.loss_when_good)
            bad ^= random.random() < (self.bad_to_good if bad else self.good_to_bad)


@dataclass(frozen=True)
class FourState:
    """`loss state`: 1 is good, 2 good within a burst, 3 a burst's loss, 4 an isolated loss.

    The chain moves first, and the packet is lost if it lands in 3 or 4.
    """

    p13: float
    p31: float
    p32: float = 0.0
    p23: float = 1.0
    p14: float = 0.0

    def __post_init__(self) -> None:
        exits = {"P13 and P14": self.p13 + self.p14, "P31 and P32": self.p31 + self.p32}
        for names, total in exits.items():
            if total > 1 + 1e-9:
                raise UsageError(f"{names} add up to {total * 100:g}%, above 100%")

    def draws(self, random: Random) -> Iterator[bool]:
        state = 1
        while True:
            x = random.random()
            if state == 1:
                state = 4 if x < self.p14 else 3 if x < self.p14 + self.p13 else 1
            elif state == 2:
                state = 3 if x < self.p23 else 2
            elif state == 3:
                state = 2 if x < self.p32 else 1 if x < self.p32 + self.p31 else 3
            else:
                state = 1
            yield state >= 3


LossModel: TypeAlias = Chance | GilbertElliott | FourState


def gilbert_loss(mean_loss: float, burst_packets: float) -> LossModel:
    """Loses `mean_loss` of the packets, in runs that average `burst_packets`.

    Runs of B packets cannot make up more than B / (B + 1) of all. Past that the runs grow, so
    that the mean loss always holds.
    """
    if not 0 <= mean_loss <= 1:
        raise UsageError(f"the loss is {mean_loss * 100:g}%; it must be from 0 to 100%")
    if not 1 <= burst_packets < float("inf"):
        raise UsageError(f"the mean burst is {burst_packets:g} packets; it must be 1 or more")
    if mean_loss in (0, 1):
        return Chance(mean_loss)
    odds = mean_loss / (1 - mean_loss)
    bad_to_good = min(1 / burst_packets, 1 / odds)
    return GilbertElliott(min(1.0, bad_to_good * odds), bad_to_good)
