"""All that the paths ask of a rate controller. Each path to each receiver has its own."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from mdstream.session.paths.delay import DelayEstimate

LEAST_RATE_BPS = 24_000.0
_FIRST_RATE_BPS = 300_000.0
"""WebRTC begins at this rate too."""


class RateLimits(NamedTuple):
    ceiling_bps: float
    latency_s: float
    reaction_s: float = 0.0
    """How long the sender takes to act on a new rate."""

    @property
    def first_bps(self) -> float:
        """A sender that is slow to react would take too long to climb, so it starts at the top."""
        return self.ceiling_bps if self.reaction_s else min(_FIRST_RATE_BPS, self.ceiling_bps)


class Delivery(NamedTuple):
    """A packet that arrived, and all that was sent since the last one that was reported."""

    sent_s: float
    arrived_s: float
    size_bytes: int
    first_sent_s: float
    arrived_share: float
    packets: int
    own_bytes: int
    """The size of the packet itself."""


class Flight(NamedTuple):
    """How the path stands as the feedback on a delivery comes."""

    now_s: float
    bytes_in_flight: int
    random_loss: float
    """The share of the packets that are lost while the queue is short."""


class RateController(Protocol):
    rate_bps: float
    capacity_bps: float
    """What the path is taken to carry. The rate is below it while a queue is being drained."""
    standing_queue_s: float
    """Delay above the path's least that a lower rate would not take away."""
    is_limiting: bool
    """Whether the path has lately had a queue, or carries less than the stream would send."""

    @property
    def probes_until_s(self) -> float:
        """Until then it wants small packets, whose delay is the path's own."""

    def update(self, delivery: Delivery, flight: Flight) -> None:
        """The path's `DelayEstimate` already takes in this delivery."""

    def is_ample(self) -> bool:
        """Whether the path is so much faster than the stream that a burst makes no queue."""

    def is_full(self) -> bool:
        """Whether the queue is so long that it may well be the cause of any loss."""


NewController: TypeAlias = Callable[[RateLimits, DelayEstimate], RateController]
