"""One run of one sender, as it arrives: which GOF a packet is of, and when each GOF closes.

GOFs close in order, and none is left out. A GOF closes when it is whole, or at its deadline. While
nothing at all arrives it waits a little longer, since the picture stands still either way and the
packets may only be held up.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from mdstream.session.receiving.jitter_buffer import JitterBuffer
from mdstream.wire.packets.packet import RTP_CLOCK_HZ, SEQUENCE_NUMBERS, Packet
from mdstream.wire.packing.assembly import GofAssembly
from mdstream.wire.rtcp.messages import Announcement

MAX_OPEN_GOFS = 512
MAX_HELD_BYTES = 128 << 20
MAX_LOST_START_S = 10.0
_PACKET_OVERHEAD_BYTES = 400
_TIMESTAMPS = 1 << 32
_REMEMBERED_S = 10.0

Outcome: TypeAlias = Literal["accepted", "late", "duplicate", "early", "stray", "limit"]


@dataclass
class ArrivedGof:
    """What has come of one GOF. `assembly` is None if nothing has."""

    number: int
    frame_count: int
    packet_count: int
    assembly: GofAssembly | None = None
    wire_bytes: int = 0
    held_bytes: int = 0
    certain: bool = True
    """False if the sender may have stopped before it."""
    seen: set[int] = field(default_factory=set)
    sequences: dict[int, range] = field(default_factory=dict)
    """Its RTP sequence numbers, on each path that brought any of it."""


def memory_bytes(packet: Packet) -> int:
    """About what it costs to keep a packet."""
    doubts = packet.doubts
    soft_bytes = 0 if doubts is None or doubts.bare_soft is None else doubts.bare_soft.nbytes
    return _PACKET_OVERHEAD_BYTES + len(packet.body) * (2 if doubts else 1) + soft_bytes


def transit_s(packet: Packet, media_s: float, now_s: float) -> float:
    """A packet's arrival, less its sending time in a video where its GOF starts at `media_s`."""
    duration_s = packet.frame_count / float(packet.info.video.fps)
    return now_s - media_s - duration_s * packet.index / packet.packet_count


class IncomingStream:
    def __init__(self, first: Packet, now_s: float, listened_s: float = 0.0) -> None:
        """`listened_s` is how long the receiver had heard nothing before `first`."""
        self.ssrc, self.info = first.ssrc, first.info
        self.fps, self.gof = float(self.info.video.fps), self.info.coding.gof
        self.gof_s = self.gof / self.fps
        self._anchor = (first.timestamp, first.gof_number * self.gof)
        start_s = first.gof_number * self.gof_s
        self.clock = JitterBuffer(self.gof_s, transit_s(first, start_s, now_s), now_s)
        # A stream that began while we listened has lost its start; otherwise we joined it late.
        self._next = 0 if start_s <= min(listened_s, MAX_LOST_START_S) else first.gof_number
        self._open: dict[int, ArrivedGof] = {}
        self._closed: dict[int, set[int]] = {}
        self._held_bytes = 0
        self._packet_count = first.packet_count
        self._known_frames = self._announced_frames = 0
        self._next_sequences: dict[int, int] = {}
        self._draining = False
        self.ended = False
        self.heard_s = now_s
        self.capture_offset_s: float | None = None
        """The sender's time of day when it captured frame 0."""

    @property
    def finished(self) -> bool:
        """Whether the last GOF has closed."""
        return (self.ended or self._draining) and self._next * self.gof >= self._known_frames

    @property
    def packet_interval_s(self) -> float:
        return self.gof_s / self._packet_count

    def frame_at(self, timestamp: int, now_s: float) -> int:
        """A timestamp's frame. The clock tells how often it has wrapped, through any outage."""
        anchor_timestamp, anchor_frame = self._anchor
        expected = (now_s - self.clock.quickest_s - anchor_frame / self.fps) * RTP_CLOCK_HZ
        ticks = timestamp - anchor_timestamp
        ticks += round((expected - ticks) / _TIMESTAMPS) * _TIMESTAMPS
        return anchor_frame + round(ticks * self.fps / RTP_CLOCK_HZ)

    def expected_s(self, packet: Packet, now_s: float) -> float:
        """When the packet would have arrived, had nothing held it up."""
        media_s = self.frame_at(packet.timestamp, now_s) / self.fps
        return now_s - transit_s(packet, media_s, now_s) + self.clock.quickest_s

    def is_news(self, packet: Packet, now_s: float) -> bool:
        """Whether the packet is of later frames than any that have been heard of."""
        return self.frame_at(packet.timestamp, now_s) >= self._known_frames

    def add(self, packet: Packet, now_s: float) -> Outcome:
        first_frame = self.frame_at(packet.timestamp, now_s)
        number, misplaced = divmod(first_frame, self.gof)
        end = first_frame + packet.frame_count
        same_stream = packet.info is self.info or packet.info == self.info
        if misplaced or not same_stream or (self.ended and end > self._known_frames):
            return "stray"
        transit = transit_s(packet, first_frame / self.fps, now_s)
        lag_s = transit - self.clock.quickest_s
        if lag_s < -2 * self.clock.spread_limit_s:
            return "early"
        if number < self._next:
            return self._add_late(packet, number, transit, now_s)
        outcome = self._add_open(packet, number)
        if outcome == "accepted":
            self.heard_s = now_s
            self.clock.observe(transit, now_s)
            self._learn_end(end, packet.last)
        return outcome

    def announce(self, message: Announcement, now_s: float) -> None:
        end = self.frame_at(message.timestamp, now_s)
        ahead_s = end / self.fps - (now_s - self.clock.quickest_s)
        if ahead_s <= 3 * self.clock.spread_limit_s and end >= self._announced_frames:
            self._announced_frames = end
            self.capture_offset_s = message.captured_unix_s - end / self.fps
            self._learn_end(end, message.final)

    def drain(self, by_s: float) -> None:
        """Expects no more packets, and plays what there is by the given time."""
        self._draining = True
        self.clock.finish_by(self._known_frames / self.fps, by_s)

    def next_close_s(self) -> float:
        """When the oldest open GOF closes, unless more arrives."""
        if self.finished:
            return math.inf
        oldest = self._open.get(self._next)
        if self._draining or (oldest and oldest.assembly and oldest.assembly.complete):
            return -math.inf
        end = (self._next + 1) * self.gof
        if self.ended:
            end = min(end, self._known_frames)
        deadline_s = self.clock.deadline_s(end / self.fps)
        if self._known_frames > end:
            return deadline_s
        latest_s = deadline_s + self.clock.spread_limit_s
        if oldest is None and not self.ended:
            return latest_s
        # Its packets may still be coming in, as when a queue is growing.
        return min(max(deadline_s, self.heard_s + max(3 * self.packet_interval_s, 0.02)), latest_s)

    def close(self) -> ArrivedGof:
        """Closes the oldest open GOF."""
        number = self._next
        self._next += 1
        gof = self._open.pop(number, None)
        if gof is None:
            known = self._known_frames - number * self.gof
            frame_count = min(known, self.gof) if known > 0 else self.gof
            packet_count = math.ceil(self._packet_count * frame_count / self.gof)
            packet_count *= not self._was_skipped()
            gof = ArrivedGof(number, frame_count, packet_count, certain=known > 0)
        else:
            self._next_sequences = {path: run.stop for path, run in gof.sequences.items()}
        self._held_bytes -= gof.held_bytes
        self._closed[number] = gof.seen
        self._closed.pop(number - max(4, round(_REMEMBERED_S / self.gof_s)), None)
        return gof

    def has_newer(self) -> bool:
        """Whether any GOF that is still open has packets."""
        return bool(self._open)

    def _was_skipped(self) -> bool:
        """Whether the sequence numbers run on unbroken, so that the sender left a gap itself."""
        following = self._open[min(self._open)].sequences if self._open else {}
        return any(
            (run.start - self._next_sequences[path]) % SEQUENCE_NUMBERS == 0
            for path, run in following.items()
            if path in self._next_sequences
        )

    def _learn_end(self, end: int, final: bool) -> None:
        if not self.ended and end >= self._known_frames:
            self._known_frames, self.ended = end, final

    def _add_open(self, packet: Packet, number: int) -> Outcome:
        gof, cost = self._open.get(number), memory_bytes(packet)
        if self._held_bytes + cost > MAX_HELD_BYTES:
            return "limit"
        if gof is None or gof.assembly is None:
            if len(self._open) >= MAX_OPEN_GOFS:
                return "limit"
            gof = ArrivedGof(number, packet.frame_count, packet.packet_count, GofAssembly(packet))
            self._open[number] = gof
            if packet.frame_count == self.gof:
                self._packet_count = packet.packet_count
        elif not gof.assembly.add(packet):
            return "duplicate" if packet.index in gof.seen else "stray"
        gof.seen.add(packet.index)
        paths = packet.header.layout.paths
        place, path = divmod(packet.index, paths)
        first = packet.sequence - place
        gof.sequences[path] = range(first, first + packet.packet_count // paths)
        gof.wire_bytes += packet.wire_bytes
        gof.held_bytes += cost
        self._held_bytes += cost
        return "accepted"

    def _add_late(self, packet: Packet, number: int, transit: float, now_s: float) -> Outcome:
        seen = self._closed.get(number)
        if seen is not None and packet.index in seen:
            return "duplicate"
        # A little late, it shows that we should wait longer. Very late, it is a backlog.
        if transit - self.clock.quickest_s <= self.clock.spread_limit_s:
            self.heard_s = now_s
            self.clock.observe(transit, now_s)
            if seen is not None:
                seen.add(packet.index)
        return "late"
