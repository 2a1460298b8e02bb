"""The picture as the intake sees it: the current stream, and any earlier one that is draining."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from mdstream.session.receiving.decode_job import JobDecoder
from mdstream.session.receiving.incoming import AnyPacket, Incoming
from mdstream.session.receiving.intake import Drops
from mdstream.session.receiving.reports import Reporter
from mdstream.session.receiving.takeover import Takeover
from mdstream.wire.packets.packet import Rejection
from mdstream.wire.packing.memory import needed_bytes
from mdstream.wire.rtcp.messages import Announcement, Rtcp

_LONE_ANNOUNCEMENTS = 3

logger = logging.getLogger(__name__)


class Kind(NamedTuple):
    """The receiving half of a payload that carries the picture."""

    incoming: Callable[[Any, float, float, int | None], Incoming]
    reporter: Callable[[Any, int, Rtcp], Reporter]
    decoder: type[JobDecoder]


class Resources(NamedTuple):
    threads: int
    memory_bytes: float


@dataclass
class Stream:
    kind: Kind
    incoming: Incoming
    reporter: Reporter
    decoder: JobDecoder
    size_bytes: int
    """The memory that it may take. It is 0 once it has made way for a later stream."""
    has_picture: bool = False
    has_started: bool = False
    is_skipping: bool = False


class Streams:
    def __init__(
        self, kinds: Mapping[Any, Kind], author: int, rtcp: Rtcp, drops: Drops, host: Resources
    ) -> None:
        """`kinds` are by the type of their packets."""
        self.arrival_types: tuple[type, ...] = (*kinds, Announcement, Rejection)
        self.active: list[Stream] = []
        """The current stream is last."""
        self.start_s: float | None = None
        """When listening began. It tells a stream's lost start from a late join."""
        self.heard_s: float | None = None
        self.is_finishing = self.plays_early = False
        self._kinds, self._author, self._rtcp = kinds, author, rtcp
        self._drops, self._host = drops, host
        self._takeover, self._lone_announcements = Takeover(), 0

    def current(self) -> Incoming | None:
        return self.active[-1].incoming if self.active else None

    def receive(self, arrival: AnyPacket | Announcement | Rejection, now_s: float) -> bool:
        if isinstance(arrival, Announcement):
            self._hear_announcement(arrival, now_s)
            return False
        if not isinstance(arrival, Rejection) or arrival.reason != "stray":
            self._lone_announcements = 0
        if isinstance(arrival, Rejection) or not self._has_memory_for(arrival):
            return False
        self.heard_s = now_s
        if not self.active and arrival.info:
            self._begin(arrival, now_s, 0.0 if self.start_s is None else now_s - self.start_s)
        if not (current := self.current()) or arrival.ssrc != current.ssrc:
            self._drops["other_sender"] += (
                self._takeover.offer(arrival, now_s) if arrival.info else 1
            )
            return False
        self.active[-1].reporter.heard(arrival, now_s)
        return self._add(self._stream_for(arrival, now_s), arrival, now_s)

    def next_feedback_s(self) -> float:
        return self.active[-1].reporter.next_s() if self.active else math.inf

    def feedback(self, now_s: float) -> list[bytes]:
        if not self.active:
            return []
        reporter = self.active[-1].reporter
        reporter.plays_early = self.plays_early
        return reporter.poll(now_s)

    def advance(self, now_s: float) -> None:
        """Lets go of a stream that has drained, and lets another take over from a silent one."""
        active = self.active
        if len(active) > 1 and active[0].incoming.finished:
            del active[0]
        if len(active) == 1 and not self.is_finishing:
            old = active[0].incoming
            if packets := self._takeover.successor(old, now_s):
                new = self._begin(*packets[0])
                for packet, arrived_s in packets:
                    self._add(new, packet, arrived_s)
                old.drain(now_s + new.incoming.gof_s)
                if old.finished:
                    del active[0]
        if active:
            active[-1].incoming.advance(now_s)

    def finish(self, now_s: float) -> None:
        self.advance(now_s)
        self.is_finishing = True
        for stream in self.active:
            stream.incoming.drain(now_s)

    def _has_memory_for(self, packet: AnyPacket) -> bool:
        threads, most_bytes = self._host
        if (size_bytes := needed_bytes(packet, threads)) > most_bytes:
            cause = (
                f"the stream needs about {size_bytes / 1e6:.0f} MB of memory, and"
                f" {most_bytes / 1e6:.0f} MB is at hand; send a smaller --size or --gof"
            )
            self._drops.reject(Rejection("memory", cause))
        return size_bytes <= most_bytes

    def _hear_announcement(self, message: Announcement, now_s: float) -> None:
        if (current := self.current()) and message.ssrc == current.ssrc:
            current.announce(message, now_s)
            self.active[-1].reporter.heard(message, now_s)
        self._lone_announcements += not message.final
        if self._lone_announcements == _LONE_ANNOUNCEMENTS:
            logger.warning(
                "The sender's short datagrams arrive, but none of its video. The path's MTU may be"
                " small: try the sender with --packet-size 500."
            )

    def _begin(
        self, first: AnyPacket, now_s: float, listened_s: float = 0.0, frame: int | None = None
    ) -> Stream:
        kind, (threads, most_bytes) = self._kinds[type(first)], self._host
        incoming, size_bytes = (
            kind.incoming(first, now_s, listened_s, frame),
            needed_bytes(first, threads),
        )
        if size_bytes + sum(each.size_bytes for each in self.active) > most_bytes:
            for each in self.active:
                each.decoder, each.size_bytes = each.kind.decoder(each.incoming.info, 1), 0
        reporter = kind.reporter(incoming, self._author, self._rtcp)
        decoder = kind.decoder(incoming.info, threads)
        self.active.append(Stream(kind, incoming, reporter, decoder, size_bytes))
        return self.active[-1]

    def _stream_for(self, packet: AnyPacket, now_s: float) -> Stream:
        """A sender may change its kind of stream, and keep its numbering."""
        current, old = self.active[-1], self.active[-1].incoming
        if self._kinds[type(packet)] is current.kind or packet.is_probe:
            return current
        if not old.is_news(packet, now_s):
            earlier = self.active[-2:][0]
            return earlier if earlier.incoming.ssrc == packet.ssrc else current
        is_plausible = old.expected_s(packet, now_s) < now_s + 2 * old.clock.spread_limit_s
        if old.ended or not is_plausible or not packet.info or len(self.active) > 2:
            return current
        frame = old.frame_at(packet.timestamp, now_s)
        new = self._begin(packet, now_s, frame=frame)
        new.reporter.statistics = current.reporter.statistics
        is_same_video = packet.info.video == old.info.video
        if is_same_video and new.incoming.frame_at(packet.timestamp, now_s) == frame:
            old.hand_over(new.incoming)
        else:
            old.drain(now_s)
        return new

    def _add(self, stream: Stream, packet: AnyPacket, now_s: float) -> bool:
        incoming, outcome = stream.incoming, stream.incoming.add(packet, now_s)
        if outcome != "accepted":
            self._drops[outcome] += 1
        stream.reporter.arrived(packet, outcome, now_s)
        if outcome == "accepted" or incoming.heard_s == now_s:
            self._takeover.forget(packet.ssrc)
            return True
        is_news = outcome in ("late", "early") and incoming.is_news(packet, now_s)
        if is_news and packet.info:
            self._takeover.offer(packet, now_s)
        return is_news and outcome == "late"
