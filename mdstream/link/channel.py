"""A link as two channels, one each way, that take datagrams and give them back when they are due.

A datagram meets, in netem's order: the draw for duplication, loss, corruption and bit errors, the
queue's limit, and then either reordering or the delay, the rate and the slots.

Every kind of fault in each direction has a random stream of its own. So for one seed the n-th
datagram is lost or not whatever its size and whichever other faults are set, and two codecs can be
put through the very same losses.
"""

import heapq
import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdstream.link.bit_errors import BitFlipper, add_noise
from mdstream.link.bottleneck import IP_AND_UDP_HEADER_BYTES, SlotPlayer, TracePlayer
from mdstream.link.impairments import Impairments
from mdstream.link.profile import Profile


class Delivery(NamedTuple):
    data: bytes
    """The datagram as it arrives: under noise, the hard decisions."""
    soft: NDArray[np.float32] | None
    """Under noise, a value for each bit, most significant first: +1 is bit 0 and −1 is bit 1."""
    time_s: float


@dataclass
class Counters:
    """In datagrams, but for bytes and bits."""

    sent: int = 0
    sent_bytes: int = 0
    lost: int = 0
    """Dropped by the loss model."""
    overflowed: int = 0
    """Dropped because the queue was at its limit."""
    damaged: int = 0
    flipped_bits: int = 0
    delivered: int = 0

    @property
    def dropped(self) -> int:
        return self.lost + self.overflowed


class Channel:
    """One direction of a `Link`. `now_s` may be any clock that never runs backwards."""

    def __init__(
        self, seed: str, settings_at: Callable[[float], tuple[Impairments, float]]
    ) -> None:
        """`settings_at` gives the settings at a time, and when they end."""
        self.counters = Counters()
        self._settings_at = settings_at
        self._settings: Impairments | None = None
        self._settings_end_s = -math.inf
        faults = ("loss", "duplicate", "corrupt", "reorder", "delay", "bits", "slot")
        self._random = {fault: Random(f"{seed}/{fault}") for fault in faults}
        self._noise = np.random.default_rng(self._random["bits"].getrandbits(128))
        self._trace: TracePlayer | None = None
        self._slots: SlotPlayer | None = None
        self._waiting: list[
            tuple[float, int, Delivery]
        ] = []  # A heap; the int keeps ties in order.
        self._due: list[Delivery] = []
        self._queued = 0
        self._last_departure_s = -math.inf
        self._since_reorder = 0

    def send(self, data: bytes, now_s: float) -> None:
        if self._settings is None or now_s >= self._settings_end_s:
            settings, self._settings_end_s = self._settings_at(now_s)
            if settings != self._settings:
                self._start(settings, now_s)
        self.counters.sent += 1
        self.counters.sent_bytes += len(data)
        self._collect_due(now_s)
        # As in netem, a loss cancels a duplication, and a copy can be lost in its turn.
        doubled, lost = next(self._duplicates), next(self._losses)
        self.counters.lost += lost
        if doubled or not lost:
            self._enqueue(data, now_s)
        if doubled and not lost:
            if next(self._losses):
                self.counters.lost += 1
            else:
                self._enqueue(data, now_s)

    def next_delivery_s(self) -> float | None:
        """When `receive` next has something to give, or None while the channel is empty."""
        if self._due:
            return self._due[0].time_s
        return self._waiting[0][0] if self._waiting else None

    def receive(self, now_s: float) -> list[Delivery]:
        """Everything that is due, in order of arrival."""
        self._collect_due(now_s)
        due, self._due = self._due, []
        self.counters.delivered += len(due)
        return due

    def expire_settings(self) -> None:
        """Makes the next datagram ask for the settings again."""
        self._settings_end_s = -math.inf

    def _start(self, settings: Impairments, now_s: float) -> None:
        self._settings = settings
        self._losses = settings.loss.draws(self._random["loss"])
        self._duplicates = settings.duplicate.draws(self._random["duplicate"])
        self._corruptions = settings.corrupt.draws(self._random["corrupt"])
        self._reorders = settings.reorder.draws(self._random["reorder"])
        self._delays_s = settings.delay.draws(self._random["delay"])
        self._flipper = (
            BitFlipper(settings.ber, settings.ber_burst_bits, self._noise) if settings.ber else None
        )
        slot = settings.slot
        self._slots = SlotPlayer(slot, self._random["slot"], now_s) if slot else None
        if settings.trace is None:
            self._trace = None
        elif self._trace is None or self._trace.trace != settings.trace:
            self._trace = TracePlayer(settings.trace, now_s)

    def _collect_due(self, now_s: float) -> None:
        while self._waiting and self._waiting[0][0] <= now_s:
            self._due.append(heapq.heappop(self._waiting)[2])

    def _enqueue(self, data: bytes, now_s: float) -> None:
        settings = self._settings
        assert settings is not None
        if len(self._waiting) >= settings.limit_packets:
            self.counters.overflowed += 1
            return
        data, soft = self._damage(data, settings.snr_db)
        if self._since_reorder >= settings.gap_packets - 1 and next(self._reorders):
            self._since_reorder = 0
            time_s = now_s
        else:
            self._since_reorder += 1
            time_s = self._departure_s(settings, len(data) + IP_AND_UDP_HEADER_BYTES, now_s)
        self._queued += 1
        heapq.heappush(self._waiting, (time_s, self._queued, Delivery(data, soft, time_s)))

    def _damage(
        self, data: bytes, snr_db: float | None
    ) -> tuple[bytes, NDArray[np.float32] | None]:
        soft, flipped_bits = None, 0
        if next(self._corruptions) and data:
            position = self._random["bits"].randrange(len(data) * 8)
            damaged = bytearray(data)
            damaged[position // 8] ^= 0x80 >> position % 8
            data, flipped_bits = bytes(damaged), 1
        if self._flipper:
            data, count = self._flipper.flip(data)
            flipped_bits += count
        if snr_db is not None:
            data, soft, count = add_noise(data, snr_db, self._noise)
            flipped_bits += count
        if flipped_bits:
            self.counters.damaged += 1
            self.counters.flipped_bits += flipped_bits
        return data, soft

    def _departure_s(self, settings: Impairments, size_bytes: int, now_s: float) -> float:
        time_s = now_s + next(self._delays_s)
        if settings.rate:  # Sending is one at a time, so jitter no longer reorders.
            time_s = max(time_s, self._last_departure_s) + settings.rate.sending_time_s(size_bytes)
        self._last_departure_s = max(self._last_departure_s, time_s)
        if self._slots:
            time_s = self._slots.departure_s(now_s, time_s, size_bytes)
        return self._trace.departure_s(time_s, size_bytes) if self._trace else time_s


class Link:
    """Both directions of a profile. Its phases are timed from the first datagram.

    The seed in use is `seed` plus the profile's own; with neither, it is random.
    """

    def __init__(self, profile: Profile, seed: int | None = None) -> None:
        self.profile = profile
        seeds = [given for given in (seed, profile.seed) if given is not None]
        self.seed = sum(seeds) if seeds else secrets.randbits(32)
        self._start_s: float | None = None
        self.forward = self._channel("forward")
        self.reverse = self._channel("reverse")

    def set_profile(self, profile: Profile, now_s: float) -> None:
        """Starts `profile` from its first phase. Datagrams on their way keep their times."""
        self.profile = profile
        self._start_s = now_s
        self.forward.expire_settings()
        self.reverse.expire_settings()

    def _channel(self, direction: Literal["forward", "reverse"]) -> Channel:
        return Channel(f"{self.seed}/{direction}", partial(self._settings_at, direction))

    def _settings_at(self, direction: str, now_s: float) -> tuple[Impairments, float]:
        if self._start_s is None:
            self._start_s = now_s
        phase, end_s = self.profile.phase_at(max(0.0, now_s - self._start_s))
        return getattr(phase, direction), self._start_s + end_s
