"""Keeps what a simulation's page is drawn from: each packet's fate, and each frame's."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from mdstream.lab.scoring import ScoredFrame
from mdstream.link.bottleneck import TracePlayer
from mdstream.link.channel import Link, Passage
from mdstream.video import VideoFormat
from mdstream.wire.packets.frame_packet import FramePacket, Parity
from mdstream.wire.packets.packet import Packet
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.sound_packet import SoundPacket

KINDS = ("picture", "parity", "resends", "sound", "reports and probes")
OTHER = "other traffic"
_STILLS, _CANDIDATES = 4, 16
"""Each that is chosen rules out its neighbours, and the rest of its freeze."""
_APART_S = 0.5
"""Two of the worst moments are at least this far apart."""


class Carried(NamedTuple):
    passage: Passage
    shares: dict[str, float]
    """Of its bytes, by kind. A GOF's packet holds both picture and parity."""


class FrameFate(NamedTuple):
    delay_s: float | None
    latency_s: float | None
    is_late: bool


@dataclass
class PathRecord:
    link: Link
    forward: list[Carried] = field(default_factory=list)
    reverse: list[Carried] = field(default_factory=list)
    traces: list[TracePlayer] = field(default_factory=list)
    """Of the way forward, in the order in which they began."""


class Recorder:
    """Give `watch` and `take` to `Simulation.run`."""

    def __init__(self, video: VideoFormat, key: bytes | None) -> None:
        self.video = video
        self.paths: list[PathRecord] = []
        self.frames: list[FrameFate] = []
        self._reader = PacketReader(key)
        self._candidates: dict[int, ScoredFrame] = {}
        """The worst frame of each of the worst stretches."""
        self._whole = {kind: {kind: 1.0} for kind in (*KINDS, OTHER)}

    def watch(self, links: list[Link]) -> None:
        self.paths = [PathRecord(link) for link in links]
        for path in self.paths:
            path.link.forward.on_passage = partial(self._sent, path)
            path.link.reverse.on_passage = partial(self._sent_back, path)

    def take(self, frame: ScoredFrame) -> None:
        self.frames.append(FrameFate(frame.delay_s, frame.latency_s, frame.is_late))
        candidates = self._candidates
        stretch = int(frame.number / self.video.fps / _APART_S)
        if stretch not in candidates or frame.psnr_y < candidates[stretch].psnr_y:
            candidates[stretch] = frame
        if len(candidates) > _CANDIDATES:
            del candidates[max(candidates, key=lambda each: candidates[each].psnr_y)]

    def worst_moments(self) -> list[ScoredFrame]:
        """In order of time."""
        chosen: list[ScoredFrame] = []
        for frame in sorted(self._candidates.values(), key=lambda each: each.psnr_y):
            is_new = all(frame.shown is not each.shown for each in chosen)  # One for a freeze.
            if is_new and all(
                abs(frame.number - e.number) >= _APART_S * self.video.fps for e in chosen
            ):
                chosen.append(frame)
        return sorted(chosen[:_STILLS], key=lambda each: each.number)

    def _sent(self, path: PathRecord, datagram: bytes | None, passage: Passage) -> None:
        shares = self._whole[OTHER] if datagram is None else self._shares(datagram)
        path.forward.append(Carried(passage, shares))
        if (trace := path.link.forward.trace) and trace not in path.traces[-1:]:
            path.traces.append(trace)

    def _sent_back(self, path: PathRecord, datagram: bytes | None, passage: Passage) -> None:
        path.reverse.append(Carried(passage, self._whole[OTHER if datagram is None else KINDS[-1]]))

    def _shares(self, datagram: bytes) -> dict[str, float]:
        match self._reader.read(datagram):
            case Packet(header=header):
                layout = header.layout
                picture = layout.source_bytes / max(layout.packet_count * layout.body_bytes, 1)
                return {"picture": picture, "parity": 1 - picture}
            case FramePacket(content=Parity()):
                return self._whole["parity"]
            case FramePacket(content=content, is_resent=is_resent) if content:
                return self._whole["resends" if is_resent else "picture"]
            case SoundPacket():
                return self._whole["sound"]
        return self._whole[KINDS[-1]]
