"""All that the paths ask of a rate controller. Each path to each receiver has its own."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from mdstream.session.paths.delay import DelayEstimate

LEAST_RATE_BPS = 24_000.0


class RateLimits(NamedTuple):
    ceiling_bps: float
    latency_s: float
    reaction_s: float = 0.0
    """How long the sender takes to act on a new rate."""


class Delivery(NamedTuple):
    """A packet that arrived, and all that was sent since the last one that was reported."""

    sent_s: float
    arrived_s: float
    size_bytes: int
    first_sent_s: float
    arrived_share: float


class RateController(Protocol):
    rate_bps: float
    standing_queue_s: float
    """A queue that other flows keep up, and that a lower rate would not drain."""
    is_limiting: bool
    """Whether the path has lately had a queue, or carries less than the stream would send."""

    def update(self, delivery: Delivery, round_trip_s: float) -> None:
        """The path's `DelayEstimate` already takes in this delivery."""

    def is_ample(self) -> bool:
        """Whether the path is so much faster than the stream that a burst makes no queue."""

    def is_full(self) -> bool:
        """Whether the queue is so long that it may well be the cause of any loss."""


NewController: TypeAlias = Callable[[RateLimits, DelayEstimate], RateController]
