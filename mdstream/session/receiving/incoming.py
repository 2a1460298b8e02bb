"""What a run of GOFs and a run of predicted frames have in common as they arrive."""

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol, TypeAlias

from mdstream.codec.model.gof import StreamInfo
from mdstream.wire.packets.frame_packet import FramePacket
from mdstream.wire.packets.packet import RTP_CLOCK_HZ, TIMESTAMPS, Packet
from mdstream.wire.packing.assembly import GofAssembly
from mdstream.wire.packing.frame_assembly import FrameAssembly
from mdstream.wire.rtcp.messages import Announcement

MAX_HELD_BYTES = 128 << 20
MAX_LOST_START_S = 10.0

AnyPacket: TypeAlias = Packet | FramePacket
Outcome: TypeAlias = Literal["accepted", "late", "duplicate", "early", "stray", "limit"]


class Revisions(NamedTuple):
    """What late pieces have changed in the predicted frames before one."""

    assemblies: tuple[FrameAssembly, ...] = ()
    final_before: int = sys.maxsize
    """The frames before this one will not change again."""


@dataclass
class ArrivedGof:
    """What has come of one GOF or predicted frame. `assembly` is None if nothing has."""

    number: int
    frame_count: int
    packet_count: int
    assembly: GofAssembly | FrameAssembly | None = None
    wire_bytes: int = 0
    held_bytes: int = 0
    certain: bool = True
    """False if the sender may have stopped before it."""
    seen: set[int] = field(default_factory=set)
    sequences: dict[int, range] = field(default_factory=dict)
    """Its RTP sequence numbers, on each path that brought any of it."""
    mode: str = "gofs"
    packets_resent: int = 0
    captured_s: float | None = None
    """This and the fields below it are known only of predicted frames."""
    round_trip_s: float | None = None
    revisions: Revisions = field(default_factory=Revisions)
    path_counts: tuple[int, int] = (0, 0)
    """How many packets were sent since the last one closed, and how many the link lost."""


class Clock(Protocol):
    """`quickest_s` is our time, less the time in the video, of a packet that nothing held up."""

    quickest_s: float
    jitter_s: float
    spread_limit_s: float

    def play_s(self, media_s: float) -> float: ...
    def observe_decoding(self, decode_s: float) -> None: ...
    def finish_by(self, media_s: float, time_s: float) -> None: ...


class Incoming(ABC):
    clock: Clock

    def __init__(
        self, first: AnyPacket, info: StreamInfo, frame: int, now_s: float, listened_s: float
    ) -> None:
        """`first` is of `frame`, and the receiver had heard nothing for `listened_s` before it."""
        self.ssrc, self.info = first.ssrc, info
        self.fps, self.gof = float(info.video.fps), info.coding.gof
        self.gof_s = self.gof / self.fps
        self._anchor = (first.timestamp, frame)
        # A stream that began while we listened has lost its start; otherwise we joined it late.
        self.is_joined_late = frame / self.fps > min(listened_s, MAX_LOST_START_S)
        self._next = frame // self.gof * self.is_joined_late
        self._known_frames = self._announced_frames = 0
        self._draining = self.ended = False
        self.heard_s = now_s
        self.feedback_interval_s = 0.0
        """The sender asks for so long between acknowledgements, where the way back is thin."""
        self.capture_offset_s: float | None = None
        """The sender's time of day when it captured frame 0."""

    @property
    def finished(self) -> bool:
        """Whether the last GOF has closed."""
        return (self.ended or self._draining) and self._next * self.gof >= self._known_frames

    @property
    @abstractmethod
    def packet_interval_s(self) -> float: ...

    @abstractmethod
    def add(self, packet: AnyPacket, now_s: float) -> Outcome: ...

    @abstractmethod
    def next_close_s(self) -> float:
        """When the oldest open GOF closes, unless more arrives."""

    @abstractmethod
    def close(self) -> ArrivedGof:
        """Closes the oldest open GOF."""

    @abstractmethod
    def has_newer(self) -> bool:
        """Whether any GOF that is still open has packets."""

    def frame_at(self, timestamp: int, now_s: float) -> int:
        """A timestamp's frame. The clock tells how often it has wrapped, through any outage."""
        anchor_timestamp, anchor_frame = self._anchor
        expected = (now_s - self.clock.quickest_s - anchor_frame / self.fps) * RTP_CLOCK_HZ
        ticks = timestamp - anchor_timestamp
        ticks += round((expected - ticks) / TIMESTAMPS) * TIMESTAMPS
        return anchor_frame + round(ticks * self.fps / RTP_CLOCK_HZ)

    def expected_s(self, packet: AnyPacket, now_s: float) -> float:
        """When the packet would have arrived, had nothing held it up."""
        media_s = self.frame_at(packet.timestamp, now_s) / self.fps
        return media_s + packet.sending_offset_s + self.clock.quickest_s

    def advance(self, now_s: float) -> None:  # noqa: B027
        """Call it often, for a clock that moves with time alone."""

    def play_s(self, frame: int) -> float:
        return self.clock.play_s(frame / self.fps)

    def captured_s(self, gof: ArrivedGof, unix_offset_s: float) -> float | None:
        """When a GOF's first frame was captured, by our clock."""
        return gof.captured_s

    def is_news(self, packet: AnyPacket, now_s: float) -> bool:
        """Whether the packet is of later frames than any that have been heard of."""
        return self.frame_at(packet.timestamp, now_s) >= self._known_frames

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

    def hand_over(self, successor: "Incoming") -> None:
        """The sender has changed its kind of stream. No frame is left out, or played twice."""
        end = -(-max(self._known_frames, self._next * self.gof) // successor.gof) * successor.gof
        self._known_frames, self.ended = end, True
        self.clock.finish_by(end / self.fps, successor.play_s(end))
        successor.start_at(end)

    def start_at(self, frame: int) -> None:
        self._next, self.is_joined_late = frame // self.gof, False

    def _learn_end(self, end: int, final: bool) -> None:
        if not self.ended and end >= self._known_frames:
            self._known_frames, self.ended = end, final
