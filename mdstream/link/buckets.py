"""Token buckets, as `police` and `tbf` have them. One drops what the other holds back."""

import math
from dataclasses import dataclass

_ROUNDING_S = 1e-9


@dataclass(frozen=True)
class Bucket:
    rate_bps: float
    burst_bytes: int
    peak_bps: float | None = None
    """The rate of a second bucket, of `mtu_bytes`, which limits how fast a burst may go."""
    mtu_bytes: int | None = None
    overhead_bytes: int = 0


class Tokens:
    """A bucket's state. It is kept as the time at which each of its two will be full again."""

    def __init__(self) -> None:
        self._full_s = self._peak_full_s = -math.inf

    def ready_s(self, bucket: Bucket, size_bytes: int, now_s: float) -> float:
        """When there are tokens for a packet. That is never for one that cannot fit."""
        size_bytes += bucket.overhead_bytes
        mtu_bytes = bucket.mtu_bytes or bucket.burst_bytes
        if size_bytes > min(bucket.burst_bytes, mtu_bytes):
            return math.inf
        ready_s = self._full_s - 8 * (bucket.burst_bytes - size_bytes) / bucket.rate_bps
        if bucket.peak_bps:
            ready_s = max(
                ready_s, self._peak_full_s - 8 * (mtu_bytes - size_bytes) / bucket.peak_bps
            )
        return ready_s if ready_s > now_s + _ROUNDING_S else now_s

    def take(self, bucket: Bucket, size_bytes: int, now_s: float) -> None:
        bits = 8 * (size_bytes + bucket.overhead_bytes)
        self._full_s = max(self._full_s, now_s) + bits / bucket.rate_bps
        if bucket.peak_bps:
            self._peak_full_s = max(self._peak_full_s, now_s) + bits / bucket.peak_bps
