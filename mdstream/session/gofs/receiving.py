"""The receiving half: which GOF a packet is of, and when each GOF closes.

GOFs close in order, and none is left out. A GOF closes when it is whole, or at its deadline. While
nothing at all arrives it waits a little longer, since the picture stands still either way and the
packets may only be held up.
"""

import math

from mdstream.session.gofs.jitter_buffer import JitterBuffer
from mdstream.session.receiving.incoming import (
    MAX_HELD_BYTES,
    AnyPacket,
    ArrivedGof,
    Incoming,
    Outcome,
)
from mdstream.wire.packets.packet import SEQUENCE_NUMBERS, Packet
from mdstream.wire.packing.assembly import GofAssembly

MAX_OPEN_GOFS = 512
_REMEMBERED_S = 10.0


class IncomingGofs(Incoming):
    clock: JitterBuffer

    def __init__(
        self, first: Packet, now_s: float, listened_s: float = 0.0, frame: int | None = None
    ) -> None:
        """`frame` is the first packet's, if more is known of that than its GOF's number says."""
        frame = first.gof_number * first.info.coding.gof if frame is None else frame
        super().__init__(first, first.info, frame, now_s, listened_s)
        transit_s = now_s - frame / self.fps - first.sending_offset_s
        self.clock = JitterBuffer(self.gof_s, transit_s, now_s)
        self._open: dict[int, ArrivedGof] = {}
        self._closed: dict[int, set[int]] = {}
        self._held_bytes = 0
        self._packet_count = first.packet_count
        self._next_sequences: dict[int, int] = {}

    @property
    def packet_interval_s(self) -> float:
        return self.gof_s / self._packet_count

    def add(self, packet: AnyPacket, now_s: float) -> Outcome:
        if not isinstance(packet, Packet):
            return "accepted" if packet.is_probe else "stray"
        first_frame = self.frame_at(packet.timestamp, now_s)
        number, misplaced = divmod(first_frame, self.gof)
        end = first_frame + packet.frame_count
        same_stream = packet.info is self.info or packet.info == self.info
        if misplaced or not same_stream or (self.ended and end > self._known_frames):
            return "stray"
        transit = now_s - first_frame / self.fps - packet.sending_offset_s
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

    def next_close_s(self) -> float:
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

    def captured_s(self, gof: ArrivedGof, unix_offset_s: float) -> float | None:
        """This rests on the two hosts' times of day."""
        if self.capture_offset_s is None:
            return None
        return self.capture_offset_s + gof.number * self.gof / self.fps - unix_offset_s

    def advance(self, now_s: float) -> None:
        self.clock.advance(now_s)

    def has_newer(self) -> bool:
        return bool(self._open)

    def _was_skipped(self) -> bool:
        """Whether the sequence numbers run on unbroken, so that the sender left a gap itself."""
        following = self._open[min(self._open)].sequences if self._open else {}
        return any(
            (run.start - self._next_sequences[path]) % SEQUENCE_NUMBERS == 0
            for path, run in following.items()
            if path in self._next_sequences
        )

    def _add_open(self, packet: Packet, number: int) -> Outcome:
        gof, cost = self._open.get(number), packet.memory_bytes
        if self._held_bytes + cost > MAX_HELD_BYTES:
            return "limit"
        if gof is None or not isinstance(gof.assembly, GofAssembly):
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
