"""The receiving end: takes any datagram, closes and decodes GOFs in order, and plays them.

The caller gives datagrams to `receive`. Then, and at `next_wake_s`, it runs the `next_job` and
gives the result to `decoded`, shows what `play` gives, and sends any `feedback` back. It takes
each frame's sound from `sound`.
"""

import logging
import math
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.gof import MoreWanted
from mdstream.codec.workers import thread_count
from mdstream.options import Decoding
from mdstream.session.effort import EffortGovernor
from mdstream.session.receiving.acknowledging import Acknowledger
from mdstream.session.receiving.deadlines import IncomingStream
from mdstream.session.receiving.decode_job import DecodeJob, DecodeResult, StreamDecoder
from mdstream.session.receiving.frames import IncomingFrames
from mdstream.session.receiving.incoming import AnyPacket, Incoming
from mdstream.session.receiving.memory import needed_bytes
from mdstream.session.receiving.playout import Event, Playout, Waiting
from mdstream.session.receiving.reports import Reporter
from mdstream.session.receiving.requests import Asking
from mdstream.session.receiving.sound import IncomingSound
from mdstream.session.receiving.takeover import Takeover
from mdstream.wire.packets.frame_packet import FramePacket, Piece
from mdstream.wire.packets.framing import STRAY
from mdstream.wire.packets.packet import GOF_NUMBERS, Packet, Rejection
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.sound_packet import SoundPacket
from mdstream.wire.rtcp.messages import Announcement, Answer, Rtcp

POLL_S = 0.1
"""Run at least so often during a stream: silence can be what lets a new sender take over."""
_DECODED_SHARES = (0.25, 0.5, 1.0)
_MAX_WAITING_GOFS = 2
_ASKING_SHARE = 0.8
"""Of a GOF's time. The next GOF waits while one asks for more, so asking must end in time."""
_SKIP_AFTER_S = 1.0
_LONE_ANNOUNCEMENTS = 3
_WORTH_A_WARNING = ("version", "limit", "memory", "unauthenticated", "keyed")

logger = logging.getLogger(__name__)


@dataclass
class _Stream:
    incoming: Incoming
    decoder: StreamDecoder
    reporter: Reporter
    size_bytes: int
    """The memory that it may take. It is 0 once it has made way for a later stream."""
    acknowledger: Acknowledger | None = None
    """Only a stream of predicted frames has one."""
    has_picture: bool = False
    started: bool = False
    skipping: bool = False


def _can_begin(packet: AnyPacket) -> bool:
    """Parity and probes do not say what stream they are of."""
    return isinstance(packet, Packet) or isinstance(packet.content, Piece)


class ReceiverSession:
    def __init__(
        self,
        decoding: Decoding | None = None,
        key: bytes | None = None,
        *,
        start_s: float | None = None,
        threads: int | None = None,
        memory_bytes: float = math.inf,
    ) -> None:
        """`start_s` is when listening began. It tells a stream's lost start from a late join.

        A stream that would need more than `memory_bytes` is refused.
        """
        self.decoding = decoding or Decoding()
        """It may be changed between GOFs, but for `list_size`."""
        self.lose: frozenset[int] = frozenset()
        """Descriptions to throw away, counted from 0, to show what their loss does."""
        self.playout = Playout()
        self.sound = IncomingSound()
        self.heard_s: float | None = None
        """When a packet of any stream last arrived."""
        self.rejected = 0
        """How many datagrams have been neither a packet that can be used nor RTCP for us."""
        self.start_s, self._threads = start_s, thread_count(threads)
        self._memory_bytes = memory_bytes
        self._warned: set[str] = set()
        self._reader = PacketReader(key, self.decoding.list_size)
        self._rtcp = Rtcp(key)
        self._ssrc = random.getrandbits(32)
        self._takeover = Takeover()
        self._streams: list[_Stream] = []  # The current one is last; one before it is draining.
        self._governor = EffortGovernor(len(_DECODED_SHARES) - 1)
        self._running: tuple[_Stream, DecodeJob, float] | None = None
        self._asking: Asking | None = None  # While the running job waits for answers.
        self._work_s = 0.0
        self._finishing = False
        self._lone_announcements = 0

    @property
    def dropped(self) -> Counter[str]:
        """Datagrams that arrived and were not used, by reason."""
        return self.playout.dropped

    @property
    def stream(self) -> Incoming | None:
        """The stream that is being received."""
        return self._streams[-1].incoming if self._streams else None

    @property
    def is_ending(self) -> bool:
        """Whether no more frames are expected than those that are on their way to the screen."""
        return self._finishing or bool(self.stream and self.stream.ended)

    @property
    def ended(self) -> bool:
        """Whether all is played of a stream that has announced its end, or since `finish`."""
        closed = all(each.incoming.finished for each in self._streams)
        begun = self._finishing or bool(self._streams)
        return begun and closed and not self._running and not self.playout.waiting

    def receive(
        self, datagram: bytes, now_s: float, soft: NDArray[np.float32] | None = None
    ) -> bool:
        """Takes any datagram. True if it is of the current stream, whose source gets feedback."""
        current = self._streams[-1] if self._streams else None
        if message := self._rtcp.parse(datagram):
            if isinstance(message, Answer):
                if self._asking:
                    self._asking.hear(message, now_s)
            elif not isinstance(message, Announcement):
                self._reject(STRAY)
            else:
                self._hear_announcement(message, now_s)
            return False
        packet = self._reader.read(datagram, soft)
        if isinstance(packet, SoundPacket):
            playing = current.incoming.ssrc if current else None
            self.sound.add(packet.picture_ssrc, packet.message, playing)
            return False
        if not isinstance(packet, Rejection) or packet.reason != "stray":
            self._lone_announcements = 0
        if not isinstance(packet, Rejection):
            packet = self._refusal(packet) or packet
        if isinstance(packet, Rejection):
            self._reject(packet)
            return False
        self.heard_s = now_s
        if current is None and _can_begin(packet):
            current = self._begin(packet, now_s, self.start_s)
        if current is None or packet.ssrc != current.incoming.ssrc:
            is_kept = _can_begin(packet)
            self.dropped["other_sender"] += self._takeover.offer(packet, now_s) if is_kept else 1
            return False
        current.reporter.heard(packet, now_s)
        if isinstance(packet, FramePacket):
            self.playout.path_counts.arrived(packet.sending.path, packet.sending.path_count)
        return self._add(self._stream_for(packet, now_s), packet, now_s)

    def next_job(self, now_s: float) -> DecodeJob | None:
        """The next GOF to decode, if its time has come. Jobs run one at a time."""
        self._advance(now_s)
        if self._next_job_s() > now_s:
            return None
        if self._running and self._asking:
            may_ask = self._asking.may_ask(now_s) and not self._finishing
            self._asking.wait_for_decoder()
            self._work_s -= now_s
            return replace(self._running[1], answers=tuple(self._asking.answers), may_ask=may_ask)
        stream = self._streams[0]
        incoming = stream.incoming
        gof = incoming.close()
        behind_s = now_s - incoming.clock.play_s(gof.number * incoming.gof_s)
        skip = behind_s > max(_SKIP_AFTER_S, 2 * incoming.gof_s) and incoming.has_newer()
        skip = skip and stream.started and gof.assembly is not None and not self._finishing
        if skip and not stream.skipping:
            logger.warning("Playout is %.1f s behind; skipping GOFs to catch up.", behind_s)
        stream.skipping = skip
        share = _DECODED_SHARES[-1 if stream.acknowledger else self._governor.level]
        share *= stream.size_bytes > 0 and not skip
        job = DecodeJob(
            stream.decoder, gof, self.decoding, share, self.lose, may_ask=not self._finishing
        )
        self._work_s = -now_s
        self._running = (stream, job, now_s)
        return job

    def decoded(self, result: DecodeResult | MoreWanted, now_s: float) -> None:
        """Takes the result of the job that `next_job` gave."""
        assert self._running
        stream, job, started_s = self._running
        incoming, gof, decode_s = stream.incoming, job.gof, now_s - started_s
        self._work_s += now_s
        if isinstance(result, MoreWanted):
            deadline_s = started_s + _ASKING_SHARE * incoming.gof_s
            self._asking = self._asking or Asking(
                incoming.ssrc, gof.number % GOF_NUMBERS, deadline_s
            )
            self._asking.ask(*result.args)
            return
        self._running = self._asking = None
        stream.reporter.closed(result.report.packet_states)
        late = False
        if gof.assembly is not None:
            overdue_s = now_s - incoming.clock.play_s(gof.number * incoming.gof_s)
            late = stream.started and overdue_s > 1 / incoming.fps and not self._finishing
            if job.share:
                incoming.clock.observe_decoding(decode_s)
            if job.share and stream.started and not stream.acknowledger:
                self._govern(self._work_s, incoming.gof_s)
            stream.started = True
        gof.assembly = None
        if stream.acknowledger and result.checksum is not None:
            stream.acknowledger.checksum = (gof.number, result.checksum)
        stream.has_picture |= any(result.decoded_bytes)
        # Until an intra frame comes, one who joins late has nothing to show.
        if stream.has_picture or not (stream.acknowledger and incoming.is_joined_late):
            waiting = Waiting(incoming, gof, result, decode_s, late, not stream.has_picture)
            self.playout.waiting.append(waiting)

    def play(self, now_s: float) -> list[Event]:
        """The frames that are due, each GOF's row before its first."""
        self._advance(now_s)
        return self.playout.play(now_s)

    def run_until(self, now_s: float) -> Iterator[Event]:
        """Decodes and plays all that is due, in no time. This is for a virtual clock."""
        while job := self.next_job(now_s):
            self.decoded(job.run(), now_s)
            yield from self.play(now_s)
        if events := self.playout.play(now_s):
            yield from events
            if self._next_job_s() <= now_s:  # Playing has made room.
                yield from self.run_until(now_s)

    def feedback(self, now_s: float) -> list[bytes]:
        """The datagrams to send back now."""
        datagrams = []
        if self._asking and self._asking.unsent:
            datagrams.append(self._rtcp.pack_request(self._asking.unsent, self._ssrc))
            self._asking.unsent = None
        if self._streams:
            current = self._streams[-1]
            if current.reporter.next_report_s() <= now_s:
                datagrams.append(current.reporter.report(now_s))
            if current.acknowledger and current.acknowledger.next_s() <= now_s:
                datagrams.append(current.acknowledger.acknowledgement(now_s))
        return datagrams

    def next_wake_s(self) -> float:
        """When there is next something to do, if no datagram comes first. It may be infinite."""
        job_s, play_s = self._next_job_s(), self.playout.next_s()
        if not self._streams:
            return min(job_s, play_s)
        current = self._streams[-1]
        acknowledge_s = current.acknowledger.next_s() if current.acknowledger else math.inf
        return min(job_s, play_s, current.reporter.next_report_s(), acknowledge_s)

    def finish(self, now_s: float) -> None:
        """Expects no more datagrams. All that has arrived is now due."""
        self._advance(now_s)
        self._finishing = True
        for stream in self._streams:
            stream.incoming.drain(now_s)

    def _reject(self, rejection: Rejection) -> None:
        if rejection.reason in _WORTH_A_WARNING and rejection.reason not in self._warned:
            self._warned.add(rejection.reason)
            logger.warning("Dropping packets: %s.", rejection.message)
        self.dropped[rejection.reason] += 1
        self.rejected += 1

    def _refusal(self, packet: AnyPacket) -> Rejection | None:
        if (size_bytes := needed_bytes(packet, self._threads)) <= self._memory_bytes:
            return None
        return Rejection(
            "memory",
            f"the stream needs about {size_bytes / 1e6:.0f} MB of memory, and"
            f" {self._memory_bytes / 1e6:.0f} MB is at hand; send a smaller --size or --gof",
        )

    def _hear_announcement(self, message: Announcement, now_s: float) -> None:
        if self.stream and message.ssrc == self.stream.ssrc:
            self.stream.announce(message, now_s)
            self._streams[-1].reporter.statistics.announced(message, now_s)
        self._lone_announcements += not message.final
        if self._lone_announcements == _LONE_ANNOUNCEMENTS:
            logger.warning(
                "The sender's short datagrams arrive, but none of its video. The path's MTU may be"
                " small: try the sender with --packet-size 500."
            )

    def _begin(
        self, first: AnyPacket, now_s: float, quiet_since_s: float | None, frame: int | None = None
    ) -> _Stream:
        listened_s = 0.0 if quiet_since_s is None else now_s - quiet_since_s
        incoming: Incoming
        acknowledger = None
        if isinstance(first, FramePacket):
            incoming = IncomingFrames(first, now_s, listened_s)
            acknowledger = Acknowledger(incoming, self._rtcp)
        else:
            incoming = IncomingStream(first, now_s, listened_s, frame)
        self.playout.path_counts.restart()
        reporter = Reporter(first.ssrc, self._ssrc, self._rtcp)
        decoder = StreamDecoder(incoming.info, self._threads)
        size_bytes = needed_bytes(first, self._threads)
        if size_bytes + sum(each.size_bytes for each in self._streams) > self._memory_bytes:
            for each in self._streams:
                each.decoder, each.size_bytes = StreamDecoder(each.incoming.info, 1), 0
        self._streams.append(_Stream(incoming, decoder, reporter, size_bytes, acknowledger))
        return self._streams[-1]

    def _stream_for(self, packet: AnyPacket, now_s: float) -> _Stream:
        """A sender may change between GOFs and predicted frames, and keep its numbering."""
        current, is_frame = self._streams[-1], isinstance(packet, FramePacket)
        old = current.incoming
        if is_frame == bool(current.acknowledger):
            return current
        if not old.is_news(packet, now_s):
            earlier = self._streams[-2:][0]
            return earlier if earlier.incoming.ssrc == packet.ssrc else current
        is_plausible = old.expected_s(packet, now_s) < now_s + 2 * old.clock.spread_limit_s
        if old.ended or not is_plausible or not _can_begin(packet) or len(self._streams) > 2:
            return current
        frame = old.frame_at(packet.timestamp, now_s)
        new = self._begin(packet, now_s, None, frame)
        new.reporter.statistics = current.reporter.statistics
        if (
            new.incoming.info.video == old.info.video
            and new.incoming.frame_at(packet.timestamp, now_s) == frame
        ):
            old.hand_over(new.incoming)
        else:
            old.drain(now_s)
        return new

    def _add(self, stream: _Stream, packet: AnyPacket, now_s: float) -> bool:
        outcome = stream.incoming.add(packet, now_s)
        if outcome != "accepted":
            self.dropped[outcome] += 1
        if outcome in ("accepted", "late"):
            stream.reporter.arrived(packet, now_s)
        if stream.incoming.heard_s == now_s:
            if stream.acknowledger and isinstance(packet, FramePacket):
                stream.acknowledger.arrived(packet, now_s)
            self._takeover.forget(packet.ssrc)
            return True
        is_news = outcome in ("late", "early") and stream.incoming.is_news(packet, now_s)
        if is_news and _can_begin(packet):
            self._takeover.offer(packet, now_s)
        return is_news and outcome == "late"

    def _advance(self, now_s: float) -> None:
        streams = self._streams
        if len(streams) > 1 and streams[0].incoming.finished:
            del streams[0]
        if len(streams) == 1 and not self._finishing:
            old = streams[0].incoming
            if packets := self._takeover.successor(old, now_s):
                new = self._begin(*packets[0], None)
                for packet, arrived_s in packets:
                    self._add(new, packet, arrived_s)
                old.drain(now_s + new.incoming.gof_s)
                if old.finished:
                    del streams[0]
        if streams:
            streams[-1].incoming.clock.advance(now_s)

    def _next_job_s(self) -> float:
        if self._asking:
            return self._asking.ready_s(self._finishing)
        if not self._streams or self._running or len(self.playout.waiting) > _MAX_WAITING_GOFS:
            return math.inf
        return self._streams[0].incoming.next_close_s()

    def _govern(self, decode_s: float, gof_s: float) -> None:
        step = self._governor.record(decode_s, gof_s)
        percent = 100 * _DECODED_SHARES[self._governor.level]
        if step < 0:
            logger.warning("Decoding cannot keep up; using %d%% of each description.", percent)
        elif step > 0:
            logger.info("Decoding has time to spare; using %d%% of each description.", percent)
