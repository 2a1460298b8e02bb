"""Frames to a GOF's datagrams. This is the slow part, for one thread beside the session's."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from mdstream.codec.encoder import GofEncoder
from mdstream.codec.model.gof import CodedGof, StreamInfo
from mdstream.options import LossRange, Protection
from mdstream.session.sending.source import Capture
from mdstream.video import Frame
from mdstream.wire.packets.packet import Datagram
from mdstream.wire.packing.packetizer import Packetizer


class GofPlan(NamedTuple):
    """What one GOF may spend, and on what."""

    capture: Capture
    number: int
    wire_bytes: int
    loss: LossRange | None
    duration_s: float
    announcements: int


class GofCoder:
    def __init__(
        self, info: StreamInfo, protection: Protection, packetizer: Packetizer, threads: int | None
    ) -> None:
        self._packetizer, self._options = packetizer, (info, threads, protection.syndrome_feedback)

    @cached_property
    def _encoder(self) -> GofEncoder:
        """A stream that never sends a GOF is spared its memory."""
        return GofEncoder(*self._options)

    def encode(self, frames: Sequence[Frame], plan: GofPlan, effort: int) -> CodedGof:
        target_bytes = self._packetizer.source_target(plan.wire_bytes, plan.loss)
        return self._encoder.encode(frames, target_bytes, effort, is_protected=bool(plan.loss))

    def packetize(self, coded: CodedGof, plan: GofPlan) -> list[Datagram]:
        """`plan` may be newer than the one that the GOF was encoded for."""
        first_frame, _, last, _ = plan.capture
        return self._packetizer.packetize(
            coded, plan.number, first_frame, plan.wire_bytes, plan.loss, last
        )


NewGofCoder: TypeAlias = Callable[[StreamInfo, Protection, Packetizer, int | None], GofCoder]
