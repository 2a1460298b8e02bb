"""Lets the runs of a simulation share their GOFs, for as long as their senders plan alike."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from mdstream.codec.model.gof import CodedGof, StreamInfo
from mdstream.options import Protection
from mdstream.session.gofs.coder import GofCoder, GofPlan
from mdstream.video import Frame
from mdstream.wire.packets.packet import Datagram
from mdstream.wire.packing.packetizer import Packetizer


class KeptGof(NamedTuple):
    plan: GofPlan
    effort: int
    datagrams: list[Datagram]


class KeepingCoder(GofCoder):
    """It gives just what a fresh coder would, whatever ran before. Coding must take no time."""

    def __init__(
        self,
        kept: list[KeptGof],
        clip: Iterable[Frame],
        info: StreamInfo,
        protection: Protection,
        packetizer: Packetizer,
        threads: int | None,
    ) -> None:
        """`kept` holds the last run's GOFs, and comes to hold this one's."""
        super().__init__(info, protection, packetizer, threads)
        self._kept, self._clip = kept, clip
        self._count, self._effort, self._is_repeating = 0, 0, True

    def encode(self, frames: Sequence[Frame], plan: GofPlan, effort: int) -> CodedGof:
        self._effort = effort
        if self._is_repeating:
            if self._count < len(self._kept) and self._kept[self._count][:2] == (plan, effort):
                return CodedGof(len(frames), b"", [])
            self._is_repeating = False
            del self._kept[self._count :]
            self._catch_up()
        return super().encode(frames, plan, effort)

    def packetize(self, coded: CodedGof, plan: GofPlan) -> list[Datagram]:
        if not self._is_repeating:
            self._kept.append(KeptGof(plan, self._effort, super().packetize(coded, plan)))
        self._count += 1
        return self._kept[self._count - 1].datagrams

    def _catch_up(self) -> None:
        """The encoder learns from each GOF, so it must see those that it was spared."""
        clip = iter(self._clip)
        for plan, effort, _ in self._kept:
            frames = list(islice(clip, plan.capture.frame_count))
            super().packetize(super().encode(frames, plan, effort), plan)
