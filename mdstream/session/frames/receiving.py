"""The receiving half: which pieces are in time, and when each frame closes.

Frames are sealed in order, when whole or at their deadline, and what comes after that goes to
`LateRepair`. A frame of which nothing came takes its deadline from its neighbours.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from mdstream.codec.model.gof import StreamInfo
from mdstream.session.frames.clock import FrameClock
from mdstream.session.frames.late_repair import LateRepair
from mdstream.session.frames.path_counts import PathCounts
from mdstream.session.frames.pieces import PieceRestorer
from mdstream.session.receiving.held import HeldWindow
from mdstream.session.receiving.incoming import (
    MAX_HELD_BYTES,
    AnyPacket,
    ArrivedGof,
    Incoming,
    Outcome,
    Revisions,
)
from mdstream.wire.packets.frame_packet import FramePacket, Piece, Probe, unwrapped_s
from mdstream.wire.packets.packet import PACKET_OVERHEAD_BYTES
from mdstream.wire.packing.frame_assembly import FrameAssembly
from mdstream.wire.rtcp.acknowledgement import MOST_PIECE_BITS, Acknowledgement, PathArrivals

_PATIENCE_S = 0.5
"""While nothing at all arrives, the picture stands still either way."""
_STALE_S = 25.0
_BEHIND_FOR_S = 1.0
_REPEATED_S = 0.7
"""Acknowledgements repeat what they said of the frames of this long a time."""
_SHOWS_KEPT = 16


class _Mark(NamedTuple):
    """A frame that was heard of, with its times by the sender's clock."""

    number: int
    closes_s: float
    decode_s: float
    serials: range


@dataclass
class _Open:
    mark: _Mark
    gof: ArrivedGof
    assembly: FrameAssembly


def _is_skipped(before: _Mark | None, after: _Mark | None) -> bool:
    """Whether the sender coded no frame between two."""
    return bool(before and after and before.serials.stop == after.serials.start)


class IncomingFrames(Incoming):
    clock: FrameClock

    def __init__(
        self, first: FramePacket, now_s: float, listened_s: float = 0.0, frame: int | None = None
    ) -> None:
        """A piece tells its frame's whole number, so `frame` is not needed."""
        assert isinstance(first.content, Piece)
        header = first.content.header
        super().__init__(first, header.info, header.number, now_s, listened_s)
        self.clock = FrameClock(self.fps, first.sending.sent_ms, header.number / self.fps, now_s)
        closes_s = unwrapped_s(header.closes_ms, first.sending.sent_ms / 1000)
        self.clock.usual_show_s = closes_s + self.clock.offset_s - header.number / self.fps
        self._held = HeldWindow(MOST_PIECE_BITS, first.serial)
        self.is_one_way, self.delay_s = False, header.delay_ms / 1000
        self._pieces, self._path_counts = PieceRestorer(first.serial, header.number), PathCounts()
        self._open: dict[int, _Open] = {}
        self._lost_pieces: dict[int, int] = {}
        self._late, self._revisions = LateRepair(self.info.video.pixels), dict[int, Revisions]()
        self._sealed = self._next
        self._before: _Mark | None = None
        self._starts: deque[int] = deque()
        self._held_bytes = self._wire_bytes = 0
        self._behind_since_s = math.inf

    @property
    def packet_interval_s(self) -> float:
        return self.gof_s / (len(self._before.serials) if self._before else 1)

    def start_at(self, frame: int) -> None:
        super().start_at(frame)
        self._sealed = frame

    def add(self, packet: AnyPacket, now_s: float) -> Outcome:
        if not isinstance(packet, FramePacket):
            return "stray"
        self._path_counts.arrived(packet.path, packet.sending.path_count)
        content, number = packet.content, self.frame_at(packet.timestamp, now_s)
        if isinstance(content, Piece) and not (
            content.header.number == number and self._is_ours(content.header.info)
        ):
            return "stray"
        if self._is_early(number, now_s):
            return "early"
        if number < self._known_frames - _STALE_S * self.fps:
            return "late"
        self._seal(now_s)
        self.heard_s, self.is_one_way = now_s, packet.sending.is_one_way
        self._wire_bytes += packet.wire_bytes
        sent_s = self.clock.sent_s(packet.sending.sent_ms, now_s)
        if isinstance(content, Probe):
            self.feedback_interval_s, self._late.grace_s = content
        elif self.is_one_way:
            self._late.grace_s = 0.0
        serial = self._pieces.serial_of(packet)
        outcome: Outcome = "accepted"
        if isinstance(content, Piece):
            outcome = self._take(content, serial, sent_s, now_s, "resent" * packet.is_resent)
        for restored_serial, piece in self._pieces.restore(content, serial):
            if self._is_ours(piece.header.info) and not self._is_early(piece.header.number, now_s):
                self._take(piece, restored_serial, sent_s, now_s, "parity")
        self._seal(now_s)
        return outcome

    def acknowledgement(
        self,
        name: int,
        checksum: tuple[int, int] | None,
        paths: tuple[PathArrivals, ...],
        now_s: float,
    ) -> Acknowledgement:
        self._seal(now_s)
        times = (now_s, round(1000 * (now_s - self.clock.offset_s)), self.clock.decode_s)
        closed_before = min(self._sealed, self._known_frames, *self._late.unfinished)
        held = self._held
        return Acknowledgement(
            self.ssrc, name, *times, closed_before, checksum, held.horizon, held.bits, paths
        )

    def _seal(self, now_s: float) -> None:
        """Seals the frames whose time has passed, by what had arrived before now."""
        while self._sealed < self._known_frames and self._deadline_s() < now_s:
            self._seal_one()
        if self._late.unfinished:
            self._late.expire(self._sealed, now_s)

    def next_close_s(self) -> float:
        if self.finished:
            return math.inf
        return -math.inf if self._next < self._sealed or self._draining else self._deadline_s()

    def close(self) -> ArrivedGof:
        if self._next == self._sealed:
            self._seal_one()
        number, self._next = self._next, self._next + 1
        self.clock.shows_s.pop(number - _SHOWS_KEPT, None)
        if entry := self._open.pop(number, None):
            gof = entry.gof
            self._held_bytes -= gof.held_bytes
        else:
            count, is_certain = self._lost_pieces.pop(number, 0), number < self._known_frames
            gof = ArrivedGof(number, 1, count, certain=is_certain, mode=self._mode)
        gof.path_counts, gof.revisions = self._path_counts.take(), self._revisions.pop(number)
        return gof

    def has_newer(self) -> bool:
        return bool(self._open)

    def _is_ours(self, info: StreamInfo) -> bool:
        return info is self.info or info == self.info  # Comparing them in full is slow.

    def _is_early(self, number: int, now_s: float) -> bool:
        return number / self.fps > now_s - self.clock.quickest_s + 2 * self.clock.spread_limit_s

    def _take(self, piece: Piece, serial: int, sent_s: float, now_s: float, repair: str) -> Outcome:
        header, number, clock = piece.header, piece.header.number, self.clock
        if self.ended and number >= self._known_frames:
            return "stray"
        closes_s = min(unwrapped_s(header.closes_ms, sent_s), sent_s + header.delay_ms / 1000)
        overdue_s = now_s - closes_s - clock.offset_s
        if not repair:
            clock.judge(overdue_s, self.is_one_way)
        if is_newest := self._pieces.note(number, serial):
            self.delay_s = header.delay_ms / 1000
            clock.follow_video(number / self.fps, now_s)
            clock.usual_show_s = closes_s + clock.offset_s - number / self.fps
            self._rewind_if_behind(number, overdue_s, now_s)
        self._learn_end(number + 1, False)
        if serial in self._held:
            return "duplicate"
        serials = range(serial - piece.place, serial - piece.place + header.piece_count)
        if number < self._sealed:
            if is_newest and (not self._before or self._before.number < number):
                self._before = _Mark(number, closes_s, header.decode_ms / 1000, serials)
            return self._take_late(piece, serial)
        cost = PACKET_OVERHEAD_BYTES + len(piece.packed)
        if (
            self._held_bytes + cost > MAX_HELD_BYTES
            or serial < self._held.horizon - MOST_PIECE_BITS
        ):
            return "limit"
        if not (entry := self._open.get(number)):
            mark = _Mark(number, closes_s, header.decode_ms / 1000, serials)
            assembly = FrameAssembly(header)
            gof = ArrivedGof(number, 1, len(serials), assembly)
            entry = self._open[number] = _Open(mark, gof, assembly)
        if entry.assembly.header != header or entry.mark.serials != serials:
            return "stray"
        if overdue_s > 0:
            self._seal(now_s)
            return self._take_late(piece, serial)
        if not entry.assembly.add(piece, bool(repair)):
            return "duplicate"
        entry.gof.packets_resent += repair == "resent"
        entry.gof.held_bytes += cost
        self._held_bytes += cost
        self._held.add(serial)
        return "accepted"

    def _take_late(self, piece: Piece, serial: int) -> Outcome:
        if serial < self._held.horizon - MOST_PIECE_BITS:
            return "late"
        if (outcome := self._late.add(piece)) == "accepted":
            self._held.add(serial)
        return outcome

    def _rewind_if_behind(self, number: int, overdue_s: float, now_s: float) -> None:
        """A source that paused for good is behind the frames that we filled in for it."""
        if number >= self._sealed or overdue_s > 0:
            self._behind_since_s = math.inf
        elif number >= self._known_frames:
            self._behind_since_s = min(self._behind_since_s, now_s)
            if now_s - self._behind_since_s > _BEHIND_FOR_S and self._next == self._sealed:
                self._next = self._sealed = number
                self.clock.shows_s.clear()

    def _following(self) -> _Mark | None:
        numbers = [each for each in self._open if each >= self._sealed]
        return self._open[min(numbers)].mark if numbers else None

    def _guess(self, before: _Mark | None, after: _Mark | None) -> tuple[float, float]:
        """The deadline of the frame that is sealed next, and its time to decode."""
        number, near = self._sealed, after or before
        if near is None:
            return math.inf, 0.0
        frame_s = self.gof_s
        if before and after:
            frame_s = min(
                (after.closes_s - before.closes_s) / max(after.number - before.number, 1),
                2 * frame_s,
            )
        return near.closes_s + (number - near.number) * frame_s + self.clock.offset_s, near.decode_s

    def _deadline_s(self) -> float:
        if entry := self._open.get(self._sealed):
            # A whole frame waits while a late piece may still put its reference right.
            ready_s = self._late.settled_s if entry.assembly.complete else math.inf
            return min(ready_s, entry.mark.closes_s + self.clock.offset_s)
        before, after = self._before, self._following()
        if _is_skipped(before, after):
            return -math.inf
        deadline_s = self._guess(before, after)[0]
        if after or self.ended:
            return deadline_s
        # A sender that is heard, and has sent no such frame, has none yet.
        is_unsent = self._sealed >= self._known_frames
        return max(deadline_s, self.heard_s if is_unsent else -math.inf) + _PATIENCE_S

    def _seal_one(self) -> None:
        number, before, after = self._sealed, self._before, self._following()
        closes_s, decode_s = self._guess(before, after)
        self.clock.shows_s[number] = closes_s + decode_s
        self._late.expire(number, self._deadline_s())
        self._sealed += 1
        entry = self._open.get(number)
        if not (entry.assembly.complete if entry else _is_skipped(before, after)):
            self._late.keep(number, entry.assembly if entry else None, closes_s)
        self._revisions[number] = self._late.take(number)
        if entry is None:
            count = len(before.serials) if before else 1
            if before and after:
                missing = max(after.serials.start - before.serials.stop, 0)
                count = min(-(-missing // max(after.number - before.number - 1, 1)), 2 * count + 8)
            self._lost_pieces[number] = count
            return
        header, gof = entry.assembly.header, entry.gof
        gof.mode = self._mode
        gof.captured_s = closes_s + decode_s - header.delay_ms / 1000 - self.clock.extra_s
        gof.round_trip_s = header.round_trip_ms / 1000 or None
        gof.wire_bytes, self._wire_bytes = self._wire_bytes, 0
        self._before = entry.mark
        self._starts.append(entry.mark.serials.start)
        while len(self._starts) > max(8, (_REPEATED_S + self._late.grace_s) * self.fps):
            self._starts.popleft()
            self._held.move_to(max(self._starts[0], self._held.horizon))

    @property
    def _mode(self) -> str:
        return "one-way" if self.is_one_way else "two-way"
