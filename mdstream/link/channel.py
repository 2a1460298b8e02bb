"""A link as two channels, one each way, that take datagrams and give them back when they are due.

A datagram meets, in netem's order: the draw for duplication, loss, corruption and bit errors, the
queue's limit, and then either reordering or the delay, the rate and the slots. A policer, and a
queue with its bottleneck, come between the loss and the delay.

Nothing is overtaken in a queue, so a datagram's fate is settled as it is sent.

Every kind of fault in each direction has a random stream of its own. So for one seed the n-th
datagram is lost or not whatever its size and whichever other faults are set, and two codecs can be
put through the very same losses.
"""

import heapq
import math
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from random import Random
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mdstream.link.bit_errors import BitFlipper, add_noise
from mdstream.link.bottleneck import IP_AND_UDP_HEADER_BYTES, SlotPlayer, TracePlayer
from mdstream.link.buckets import Tokens
from mdstream.link.flows import CrossTraffic, Direction, StartStream, Way
from mdstream.link.impairments import Impairments
from mdstream.link.profile import Profile
from mdstream.link.queues import Fifo, Queue

Fate: TypeAlias = Literal["arrived", "damaged", "lost", "policed", "overflowed"]
_DIRECTIONS: tuple[Direction, ...] = ("forward", "reverse")
_PATH_SEED_STEP = 1_000_003


class Delivery(NamedTuple):
    data: bytes
    """The datagram as it arrives: under noise, the hard decisions."""
    soft: NDArray[np.float32] | None
    """Under noise, a value for each bit, most significant first: +1 is bit 0 and −1 is bit 1."""
    time_s: float


class Passage(NamedTuple):
    """What became of one packet."""

    sent_s: float
    size_bytes: int
    """As the bottleneck counts it."""
    fate: Fate
    queue_s: float = 0.0
    arrival_s: float = math.inf


@dataclass
class Counters:
    """In datagrams, but for bytes and bits."""

    sent: int = 0
    sent_bytes: int = 0
    lost: int = 0
    """Dropped by the loss model."""
    overflowed: int = 0
    """Dropped because the queue was at its limit, or by CoDel."""
    policed: int = 0
    damaged: int = 0
    flipped_bits: int = 0
    delivered: int = 0

    @property
    def dropped(self) -> int:
        return self.lost + self.overflowed + self.policed


class Channel:
    """One direction of a `Link`. `now_s` may be any clock that never runs backwards."""

    def __init__(
        self,
        seed: str,
        settings_at: Callable[[float], tuple[Impairments, float]],
        before_sending: Callable[[float], None],
    ) -> None:
        """`settings_at` gives the settings at a time, and when they end."""
        self.counters = Counters()
        self.on_passage: Callable[[bytes | None, Passage], None] | None = None
        """Gets each datagram as it was sent, or None for a packet of other traffic."""
        self._settings_at, self._before_sending = settings_at, before_sending
        self._settings: Impairments | None = None
        self._settings_end_s = -math.inf
        faults = ("loss", "duplicate", "corrupt", "reorder", "delay", "bits", "slot", "others")
        self._random = {fault: Random(f"{seed}/{fault}") for fault in faults}
        self._noise = np.random.default_rng(self._random["bits"].getrandbits(128))
        self.trace: TracePlayer | None = None
        self._slots: SlotPlayer | None = None
        self._policer, self._shaper, self._queue = Tokens(), Tokens(), Queue()
        self._waiting: list[tuple[float, int, Delivery]] = []
        """A heap. The int keeps ties in order."""
        self._due: list[Delivery] = []
        self._queued = 0
        self._last_departure_s = -math.inf
        self._since_reorder = 0

    def send(self, data: bytes, now_s: float) -> None:
        self._before_sending(now_s)
        settings = self._settings_for(now_s)
        self.counters.sent += 1
        self.counters.sent_bytes += len(data)
        self._collect_due(now_s)
        # As in netem, a loss cancels a duplication, and a copy can be lost in its turn.
        doubled, lost = next(self._duplicates), next(self._losses)
        self.counters.lost += lost
        passage = self._enqueue(settings, data, now_s) if doubled or not lost else ("lost",)
        if doubled and not lost:
            if next(self._losses):
                self.counters.lost += 1
            else:
                self._enqueue(settings, data, now_s)
        self._tell(data, len(data) + IP_AND_UDP_HEADER_BYTES, now_s, *passage)

    def carry_other(self, size_bytes: int, now_s: float) -> float:
        """When an IP packet of other traffic arrives. That is never for one that is dropped.

        It meets the loss, the bottleneck and the mean delay, and leaves our own faults as they are.
        """
        settings = self._settings_for(now_s)
        fate: Fate = "lost"
        queue_s, left_s = 0.0, math.inf
        if not next(self._others_losses):
            fate, queue_s, left_s = self._cross_bottleneck(settings, size_bytes, now_s)
        arrival_s = left_s + settings.delay.mean_s
        self._tell(None, size_bytes, now_s, fate, queue_s, arrival_s)
        return arrival_s

    def skip_losses(self, count: int, now_s: float) -> None:
        """Draws the losses of so many datagrams that are not sent, so that a burst may end."""
        self._before_sending(now_s)
        self._settings_for(now_s)
        deque(islice(self._losses, count), maxlen=0)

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

    def _settings_for(self, now_s: float) -> Impairments:
        if self._settings is None or now_s >= self._settings_end_s:
            settings, self._settings_end_s = self._settings_at(now_s)
            if settings != self._settings:
                self._start(settings, now_s)
        assert self._settings
        return self._settings

    def _start(self, settings: Impairments, now_s: float) -> None:
        self._settings = settings
        self._losses = settings.loss.draws(self._random["loss"])
        self._others_losses = settings.loss.draws(self._random["others"])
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
            self.trace = None
        elif self.trace is None or self.trace.trace != settings.trace:
            self.trace = TracePlayer(settings.trace, now_s)

    def _collect_due(self, now_s: float) -> None:
        while self._waiting and self._waiting[0][0] <= now_s:
            self._due.append(heapq.heappop(self._waiting)[2])

    def _enqueue(
        self, settings: Impairments, sent: bytes, now_s: float
    ) -> tuple[Fate, float, float]:
        """Gives its fate, its wait in a queue and its arrival."""
        size_bytes = len(sent) + IP_AND_UDP_HEADER_BYTES
        fate: Fate = "overflowed"
        if len(self._waiting) - self._queue.packets_at(now_s) < settings.limit_packets:
            fate, queue_s, left_s = self._cross_bottleneck(settings, size_bytes, now_s)
        if fate != "arrived":
            self.counters.overflowed += fate == "overflowed"
            self.counters.policed += fate == "policed"
            return fate, 0.0, math.inf
        data, soft = self._damage(sent, settings.snr_db)
        if self._since_reorder >= settings.gap_packets - 1 and next(self._reorders):
            self._since_reorder = 0
            time_s = left_s
        else:
            self._since_reorder += 1
            wait_s, time_s = self._delayed(settings, size_bytes, left_s)
            queue_s += wait_s
        self._queued += 1
        heapq.heappush(self._waiting, (time_s, self._queued, Delivery(data, soft, time_s)))
        return "arrived" if data == sent else "damaged", queue_s, time_s

    def _cross_bottleneck(
        self, settings: Impairments, size_bytes: int, now_s: float
    ) -> tuple[Fate, float, float]:
        """Through the policer and the queue, if there are any: its fate, its wait, and its end."""
        if policer := settings.policer:
            if self._policer.ready_s(policer, size_bytes, now_s) > now_s:
                return "policed", 0.0, math.inf
            self._policer.take(policer, size_bytes, now_s)
        if not _has_own_queue(settings):
            return "arrived", 0.0, now_s
        discipline = settings.queue or Fifo(limit_packets=settings.limit_packets)
        if (turn_s := self._queue.admit(discipline, size_bytes, now_s)) is None:
            return "overflowed", 0.0, math.inf
        # What has queued leaves at the rate of the phase in which its turn comes.
        later = settings if turn_s < self._settings_end_s else self._settings_at(turn_s)[0]
        if later.shaper:
            if (turn_s := self._shaper.ready_s(later.shaper, size_bytes, turn_s)) == math.inf:
                return "overflowed", 0.0, math.inf
            self._shaper.take(later.shaper, size_bytes, turn_s)
        if self.trace:
            turn_s = self.trace.departure_s(turn_s, size_bytes)
        left_s = turn_s + (later.rate.sending_time_s(size_bytes) if later.rate else 0.0)
        self._queue.serve(size_bytes, turn_s, left_s)
        return "arrived", turn_s - now_s, left_s

    def _tell(
        self, data: bytes | None, size_bytes: int, now_s: float, fate: Fate, *times_s: float
    ) -> None:
        if self.on_passage and self._settings:
            rate = self._settings.rate
            size_bytes = rate.counted_bytes(size_bytes) if rate else size_bytes
            self.on_passage(data, Passage(now_s, size_bytes, fate, *times_s))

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

    def _delayed(self, settings: Impairments, size_bytes: int, now_s: float) -> tuple[float, float]:
        """netem's part: how long it waits beyond its delay and its own sending, and its arrival."""
        is_past_bottleneck = _has_own_queue(settings)
        time_s = unhindered_s = now_s + next(self._delays_s)
        if settings.rate:  # Sending is one at a time, so jitter no longer reorders.
            sending_s = 0.0 if is_past_bottleneck else settings.rate.sending_time_s(size_bytes)
            time_s = max(time_s, self._last_departure_s) + sending_s
            unhindered_s += sending_s
        self._last_departure_s = max(self._last_departure_s, time_s)
        if self._slots:
            time_s = self._slots.departure_s(now_s, time_s, size_bytes)
        if self.trace and not is_past_bottleneck:
            time_s = self.trace.departure_s(time_s, size_bytes)
        return time_s - unhindered_s, time_s


def _has_own_queue(settings: Impairments) -> bool:
    """Otherwise packets wait for the rate within netem's delay, under its one limit."""
    return bool(settings.queue or settings.traffic)


class Link:
    """Both directions of a profile. Its phases are timed from the first datagram.

    The seed in use is `seed` plus the profile's own; with neither, it is random. A link knows
    nothing of video, so other streams of ours that share it are made by `start_stream`.
    """

    def __init__(
        self, profile: Profile, seed: int | None = None, start_stream: StartStream | None = None
    ) -> None:
        self.profile = profile
        seeds = [given for given in (seed, profile.seed) if given is not None]
        self.seed = sum(seeds) if seeds else secrets.randbits(32)
        self.start_s: float | None = None
        self.forward = self._channel("forward")
        self.reverse = self._channel("reverse")
        ways = {
            name: Way(channel.carry_other, partial(self.settings_at, name))
            for name, channel in zip(_DIRECTIONS, (self.forward, self.reverse), strict=True)
        }
        self._traffic = CrossTraffic(ways, self.seed, start_stream)

    @property
    def has_traffic(self) -> bool:
        return self._traffic.next_s < math.inf

    def set_profile(self, profile: Profile, now_s: float) -> None:
        """Starts `profile` from its first phase. Datagrams on their way keep their times."""
        self.profile = profile
        self.start_s = now_s
        self.forward.expire_settings()
        self.reverse.expire_settings()
        self._traffic.restart(profile, now_s)

    def advance(self, now_s: float) -> None:
        """Lets other traffic catch up. Each datagram that is sent does this too."""
        if self.start_s is None:
            self.start_s = now_s
            self._traffic.restart(self.profile, now_s, may_start_early=True)
        self._traffic.advance(now_s)

    def settings_at(self, direction: Direction, time_s: float) -> tuple[Impairments, float]:
        """Those in force at a time, and when they end."""
        start_s = time_s if self.start_s is None else self.start_s
        phase, end_s = self.profile.phase_at(max(0.0, time_s - start_s))
        return getattr(phase, direction), start_s + end_s

    def _channel(self, direction: Direction) -> Channel:
        return Channel(
            f"{self.seed}/{direction}", partial(self.settings_at, direction), self.advance
        )


def path_links(
    profiles: Sequence[Profile], seed: int, start_stream: StartStream | None = None
) -> list[Link]:
    """A link for each path, each with faults of its own."""
    return [
        Link(each, seed + path * _PATH_SEED_STEP, start_stream)
        for path, each in enumerate(profiles)
    ]
