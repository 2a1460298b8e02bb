"""The settings of one direction of a link, and of both for a while."""

import math
from dataclasses import dataclass

from mdstream.errors import UsageError
from mdstream.link.bottleneck import Rate, Slot, Trace
from mdstream.link.buckets import Bucket
from mdstream.link.delay import Delay
from mdstream.link.loss import Chance, LossModel
from mdstream.link.queues import Codel, Fifo
from mdstream.link.traffic import Traffic

DEFAULT_LIMIT_PACKETS = 1000


@dataclass(frozen=True)
class Impairments:
    """What one direction does to its packets. The default does nothing."""

    loss: LossModel = Chance()
    duplicate: Chance = Chance()
    corrupt: Chance = Chance()
    reorder: Chance = Chance()
    gap_packets: int = 1
    delay: Delay = Delay()
    rate: Rate | None = None
    limit_packets: int = DEFAULT_LIMIT_PACKETS
    seed: int | None = None
    # The rest go beyond netem.
    trace: Trace | None = None
    ber: float = 0.0
    ber_burst_bits: float | None = None
    snr_db: float | None = None
    # These are netem's too.
    slot: Slot | None = None
    ecn: bool = False
    """It marks only packets that ask for marks. Ours do not, so they are still lost."""
    # These are other qdiscs, and the other users of the bottleneck.
    policer: Bucket | None = None
    shaper: Bucket | None = None
    """tbf's bucket, for whose tokens packets wait in `queue`."""
    queue: Fifo | Codel | None = None
    traffic: tuple[Traffic, ...] = ()

    @property
    def is_down(self) -> bool:
        """Whether it loses every packet."""
        return self.loss == Chance(1.0)

    @property
    def steady_bps(self) -> float:
        """The most that passes in the long run, any trace aside. It may be infinite."""
        limits = (self.rate, self.shaper, self.policer)
        return min((each.rate_bps for each in limits if each), default=math.inf)

    @property
    def capacity_bps(self) -> float:
        return min(self.steady_bps, self.trace.mean_bps if self.trace else math.inf)

    def __post_init__(self) -> None:
        if not 0 <= self.ber <= 1:
            raise UsageError(f"ber is {self.ber:g}; it must be from 0 to 1, such as 1e-4")
        if self.ber_burst_bits is not None:
            if not 1 <= self.ber_burst_bits <= 1e9:
                raise UsageError(
                    f"ber_burst_bits is {self.ber_burst_bits:g}; it must be from 1 to 1e9"
                )
            if self.ber > 0.5:
                raise UsageError(f"ber is {self.ber:g}; in bursts it cannot be above 0.5")
        if self.snr_db is not None and not -30 <= self.snr_db <= 100:
            raise UsageError(f"snr is {self.snr_db:g}; it must be from -30 to 100 dB")


@dataclass(frozen=True)
class Phase:
    """Forward is from the sender to the receiver."""

    forward: Impairments = Impairments()
    reverse: Impairments = Impairments()
    duration_s: float = math.inf
