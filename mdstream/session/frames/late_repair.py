"""Frames that were shown with pieces missing, and still take those pieces for a while.

The late pieces are never shown as their own frame. They make its picture right as a reference, so
the frames after it are clean about a latency sooner than if the sender had to mend them.
"""

import copy
import math
from dataclasses import dataclass

from mdstream.session.receiving.incoming import Outcome, Revisions
from mdstream.wire.packets.frame_packet import Piece
from mdstream.wire.packing.frame_assembly import FrameAssembly

_MOST_PIXELS, _MOST_FRAMES = 6_000_000, 24
"""No more than this is kept, and decoded again, for a late piece."""
_MOST_BYTES = 16 << 20


@dataclass
class _Unfinished:
    until_s: float
    assembly: FrameAssembly | None
    late_bytes: int = 0


class LateRepair:
    def __init__(self, pixels: int) -> None:
        self.grace_s = 0.0
        """How long after its deadline a frame takes pieces. The sender chooses it."""
        self.most_frames = min(_MOST_PIXELS // pixels, _MOST_FRAMES)
        self.unfinished: dict[int, _Unfinished] = {}
        self._revised: list[FrameAssembly] = []

    @property
    def settled_s(self) -> float:
        """When no frame will take any more."""
        return max((each.until_s for each in self.unfinished.values()), default=-math.inf)

    def keep(self, number: int, assembly: FrameAssembly | None, deadline_s: float) -> None:
        """Takes a frame as it is sealed. The decoder has the assembly, so this keeps a copy."""
        if self.grace_s and self.most_frames:
            self.unfinished[number] = _Unfinished(deadline_s + self.grace_s, copy.copy(assembly))

    def add(self, piece: Piece) -> Outcome:
        number = piece.header.number
        if not (frame := self.unfinished.get(number)):
            return "late"
        if sum(each.late_bytes for each in self.unfinished.values()) > _MOST_BYTES:
            return "limit"
        frame.assembly = frame.assembly or FrameAssembly(piece.header)
        if frame.assembly.header != piece.header:
            return "stray"
        if not frame.assembly.add(piece, False):
            return "duplicate"
        frame.late_bytes += len(piece.packed)
        if frame.assembly.complete:
            self._finish(number)
        return "accepted"

    def expire(self, sealed: int, now_s: float) -> None:
        """`sealed` is the number of the next frame to be sealed."""
        for number, frame in list(self.unfinished.items()):
            if frame.until_s <= now_s or not 0 < sealed - number <= self.most_frames:
                self._finish(number)

    def take(self, number: int) -> Revisions:
        """What the decoder must know before this frame, which has just been sealed."""
        revised, self._revised = tuple(self._revised), []
        return Revisions(revised, min(self.unfinished, default=number + 1))

    def _finish(self, number: int) -> None:
        frame = self.unfinished.pop(number)
        if frame.assembly and frame.late_bytes:
            self._revised.append(frame.assembly)
