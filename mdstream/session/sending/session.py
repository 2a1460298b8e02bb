"""The sending end of GOFs: budgets and protects each one, paces its packets, and hears reports.

For each GOF the caller makes a `plan`, has a `GofCoder` do the heavy work, and gives the result to
`enqueue`. It calls `poll` at `next_send_s`, and `receive` with whatever comes back.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mdstream.codec.encoder import GofEncoder
from mdstream.codec.model.gof import Answerer, CodedGof, StreamInfo
from mdstream.codec.model.versions import version_for
from mdstream.codec.motion.fields import MAX_EFFORT
from mdstream.options import LossRange, Rate, Settings
from mdstream.session.sending.answers import Answering
from mdstream.session.sending.audience import SILENCE_S, Audience
from mdstream.session.sending.pacer import Pacer
from mdstream.session.sending.path_estimate import SentPacket
from mdstream.session.sending.rate_control import RateControl
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame, VideoFormat
from mdstream.wire.packets.packet import GOF_NUMBERS, RTP_HEADER_BYTES
from mdstream.wire.packing.packetizer import Datagram, Packetizer
from mdstream.wire.rtcp.messages import Announcement, Message, Report, Request, Rtcp

ANNOUNCE_EVERY_S = 2.0
_GOODBYES = (2, 6)
"""The fewest and most copies of the last announcement; between these they take 1% of a GOF."""
_BYE_BYTES = 8
_RATE_STEP = 1.03
_LEAST_RATE_SHARE = 0.03
_REMEMBERED_S = 20.0
_TRICKLE_SHARE = 0.03
"""Of the packets, for a path that seems dead, to see when it comes back."""


class Capture(NamedTuple):
    """Which frames a GOF holds, and when the first of them was captured."""

    first_frame: int
    frame_count: int
    last: bool
    time_s: float


@dataclass(frozen=True)
class GofPlan:
    """What one GOF may spend, and on what."""

    capture: Capture
    wire_bytes: int
    loss: LossRange | None
    duration_s: float
    announcements: int


class _Announcing(NamedTuple):
    """A sender report, which is made only as it leaves."""

    path: int
    capture: Capture
    is_last: bool = False


class _Queued(NamedTuple):
    datagram: Datagram | _Announcing
    gof_number: int = 0
    packet_index: int = 0
    opens: tuple[GofPlan, Sequence[Datagram], int, float] | None = None
    """On a GOF's first packet, what its row is made from."""


class GofCoder:
    """Frames to datagrams. This is the slow part, for one thread beside the session's."""

    def __init__(self, session: "SenderSession", threads: int | None = None) -> None:
        self._gof = session.info.coding.gof
        self._packetizer = session.packetizer
        self._encoder = GofEncoder(session.info, threads, session.protection.syndrome_feedback)

    def encode(self, frames: Sequence[Frame], plan: GofPlan, effort: int = MAX_EFFORT) -> CodedGof:
        target_bytes = self._packetizer.source_target(plan.wire_bytes, plan.loss)
        return self._encoder.encode(frames, target_bytes, effort, is_protected=bool(plan.loss))

    def packetize(self, coded: CodedGof, plan: GofPlan) -> list[Datagram]:
        """`plan` may be newer than the one that the GOF was encoded for."""
        first_frame, _, last, _ = plan.capture
        return self._packetizer.packetize(
            coded, first_frame // self._gof, first_frame, plan.wire_bytes, plan.loss, last
        )


class SenderSession:
    def __init__(
        self, video: VideoFormat, settings: Settings, seed: int | None = None, paths: int = 1
    ) -> None:
        self.protection = settings.protection
        """Its `loss` and `auto` may be changed between GOFs."""
        self.stands_in = False
        """For a two-way stream. Then it follows reports too, but is never protected less."""
        self.unix_offset_s = 0.0
        """The time of day, less the session's clock."""
        split_bits = self.protection.channel_code.splits_bits
        is_papers_stream = split_bits or not (self.protection.loss or self.protection.auto)
        version = version_for(settings.coding, is_papers_stream)
        self.info = StreamInfo(video, settings.coding, split_bits, version)
        self.packetizer = Packetizer(self.info, self.protection, seed, paths)
        self.gof_s = float(settings.coding.gof / video.fps)
        self.ceiling_bps = settings.rate.bps(video)
        self._rate, self._paths = settings.rate, paths
        # Refuses a rate that a whole GOF cannot be sent at.
        self.packetizer.source_target(self._rate.bytes_for(video, settings.coding.gof), None)
        self._rtcp = Rtcp(self.protection.key)
        self._pacer = Pacer[_Queued](self.gof_s)
        self.audience = Audience(
            paths,
            lambda: RateControl(self.ceiling_bps, math.inf, self.gof_s),
            max(SILENCE_S, self.gof_s),
        )
        self._sent: dict[int, list[SentPacket]] = {}
        self._path_credits = [0.0] * paths
        self._packets_sent = self._payload_bytes = 0
        self._announce_every = math.ceil(ANNOUNCE_EVERY_S / self.gof_s)
        self._announcement_bytes = len(self.announcement(Capture(0, 0, True, 0.0), 0.0, True))
        self._rows: list[SenderRow] = []
        self._answering = Answering(self._rtcp) if self.protection.syndrome_feedback else None
        self._answers: list[Datagram] = []
        self._answered_s = 0.0
        self.linger_s = 2 * self.gof_s if self._answering else 0.0
        """How long after its last packet the sender may still be asked for more."""

    def set_rate(self, rate: Rate) -> None:
        self._rate, self.ceiling_bps = rate, rate.bps(self.info.video)

    def plan(self, capture: Capture, now_s: float) -> GofPlan:
        """The budget and protection that the link calls for now. It changes nothing."""
        video, pace = self.info.video, self._pacer.share
        share, loss = pace, self.protection.loss
        if self.protection.auto or self.stands_in:
            rate_bps = sum(self.audience.path_rates_bps(self.ceiling_bps, now_s))
            allowed = min(max(rate_bps / self.ceiling_bps, _LEAST_RATE_SHARE), 1.0)
            share *= _RATE_STEP ** math.floor(math.log(allowed, _RATE_STEP) + 1e-9)
            heard = self.audience.protection(now_s)
            if heard and (self.protection.auto or (loss and heard.high > loss.high)):
                loss = heard
        budget = int(share * self._rate.bytes_for(video, capture.frame_count))
        if self._answering:
            budget = self._answering.budget(budget)
        if capture.last:
            fewest, most = _GOODBYES
            announcements = min(max(budget // 100 // self._announcement_bytes, fewest), most)
        else:
            announcements = int(self._number(capture) % self._announce_every == 0)
        budget -= announcements * self._announcement_bytes
        duration_s = pace * float(capture.frame_count / video.fps)
        wire_bytes = max(budget, self.packetizer.min_wire_bytes)
        return GofPlan(capture, wire_bytes, loss, duration_s, announcements)

    def enqueue(
        self,
        plan: GofPlan,
        datagrams: Sequence[Datagram],
        now_s: float,
        effort: int = MAX_EFFORT,
        encode_s: float = 0.0,
        answer: Answerer | None = None,
    ) -> None:
        """Queues a GOF's datagrams. `effort` and `encode_s` are for its row."""
        number = self._number(plan.capture)
        queued = [_Queued(each, number % GOF_NUMBERS, i) for i, each in enumerate(datagrams)]
        queued[0] = queued[0]._replace(opens=(plan, datagrams, effort, encode_s))
        # Copies are spread over the GOF, so that no one burst of loss takes them all.
        for copy in range(plan.announcements):
            path = (number // self._announce_every + copy) % self._paths
            place = len(datagrams) * (copy + 1) // plan.announcements + copy
            datagram = _Announcing(path, plan.capture, plan.capture.last and place == len(queued))
            queued.insert(place if plan.capture.last else 1, _Queued(datagram))
        self._pace(queued, plan.duration_s, now_s)
        if self._answering:
            allowed = self._rate.bytes_for(self.info.video, plan.capture.frame_count)
            sent = sum(map(self._size_bytes, queued))
            self._answering.offer(number % GOF_NUMBERS, answer, allowed, sent)

    def skip(self, capture: Capture, now_s: float) -> None:
        """Records a GOF that there was no time to encode. The receiver conceals it."""
        self._add_row(GofPlan(capture, 0, None, 0.0, 0), (), 0, 0.0, now_s)

    def end(self, frame_count: int, now_s: float) -> None:
        """Announces the end of a stream whose last GOF was not known to be the last."""
        capture = Capture(frame_count, 0, True, now_s)
        copies = range(_GOODBYES[1])
        goodbyes = [_Queued(_Announcing(n % self._paths, capture, True)) for n in copies]
        self._pace(goodbyes, 0.1, now_s)

    def next_send_s(self) -> float | None:
        """When `poll` next has something. None if nothing is queued."""
        return self._answered_s if self._answers else self._pacer.next_s()

    def poll(self, now_s: float) -> list[Datagram]:
        """The datagrams to send now."""
        due, self._answers = self._answers, []
        for item, gof_number, index, opens in self._pacer.take(now_s):
            if isinstance(item, _Announcing):
                due.append(
                    Datagram(item.path, self.announcement(item.capture, now_s, item.is_last))
                )
                continue
            path, data = item
            if index == 0:
                self._sent[gof_number] = []
                if len(self._sent) > max(4, round(_REMEMBERED_S / self.gof_s)):
                    del self._sent[next(iter(self._sent))]
            path = self._path_for(path, now_s)
            self._sent[gof_number].append(self.audience.logs[path].add(len(data), now_s))
            self.count_sent(data)
            if opens:
                self._add_row(*opens, now_s)
            due.append(Datagram(path, data))
        return due

    def receive(self, datagram: bytes, now_s: float) -> Message | None:
        """Acts on reports and requests, and gives any message that is about this stream."""
        message = self._rtcp.parse(datagram)
        if message is None or message.ssrc != self.packetizer.ssrc:
            return None
        if isinstance(message, Report):
            arrived = [
                (self._sent[number][index], time_s)
                for number, index, time_s in message.arrivals
                if index < len(self._sent.get(number, ()))
            ]
            self.audience.report(message, arrived, now_s)
        elif isinstance(message, Request) and self._answering:
            answers = enumerate(self._answering.answer(message))
            self._answers += [Datagram(turn % self._paths, data) for turn, data in answers]
            self._answered_s = now_s
        return message

    def count_sent(self, datagram: bytes) -> None:
        """For sender reports, which count what follows each RTP header."""
        self._packets_sent += 1
        self._payload_bytes += len(datagram) - RTP_HEADER_BYTES

    def take_rows(self) -> list[SenderRow]:
        """The rows made since the last call."""
        rows, self._rows = self._rows, []
        return rows

    def _number(self, capture: Capture) -> int:
        return capture.first_frame // self.info.coding.gof

    def _path_for(self, planned: int, now_s: float) -> int:
        """Paths take turns, unless `auto` has found that some cannot carry their share."""
        if not (self.protection.auto or self.stands_in) or self._paths == 1:
            return planned
        rates = self.audience.path_rates_bps(self.ceiling_bps, now_s)
        if min(rates) * self._paths >= min(sum(rates), self.ceiling_bps):
            return planned
        shares = [rate / sum(rates) or _TRICKLE_SHARE for rate in rates]
        credits = [a + b for a, b in zip(self._path_credits, shares, strict=True)]
        path = credits.index(max(credits))
        credits[path] -= sum(shares)
        self._path_credits = credits
        return path

    def _pace(self, queued: list[_Queued], duration_s: float, now_s: float) -> None:
        sized = [(self._size_bytes(each), each) for each in queued]
        # A budget too small for even one packet was rounded up, so that packet takes longer.
        at_ceiling_s = 8 * sum(size for size, _ in sized) / self.ceiling_bps
        self._pacer.add(sized, max(duration_s, at_ceiling_s), now_s)

    def _size_bytes(self, queued: _Queued) -> int:
        item = queued.datagram
        if isinstance(item, _Announcing):
            return self._announcement_bytes - _BYE_BYTES * (not item.is_last)
        return len(item.data)

    def announcement(self, capture: Capture, now_s: float, is_last: bool = False) -> bytes:
        end_s = capture.time_s + float(capture.frame_count / self.info.video.fps)
        timestamp = self.packetizer.timestamp(capture.first_frame + capture.frame_count)
        message = Announcement(
            self.packetizer.ssrc, timestamp, end_s + self.unix_offset_s, capture.last
        )
        sent = (self._packets_sent, self._payload_bytes)
        return self._rtcp.pack_announcement(message, *sent, now_s + self.unix_offset_s, is_last)

    def _add_row(
        self, plan: GofPlan, sent: Sequence[Datagram], effort: int, encode_s: float, now_s: float
    ) -> None:
        capture, listeners = plan.capture, self.audience.listeners(now_s)
        link = max(listeners, key=lambda each: each.loss.loss, default=None)
        path = max(link.paths, key=lambda each: each.heard_s) if link else None
        wire_bytes = sum(len(each.data) for each in sent)
        self._rows.append(
            SenderRow(
                time_s=now_s,
                ssrc=self.packetizer.ssrc,
                gof=self._number(capture),
                first_frame=capture.first_frame,
                frames=capture.frame_count,
                packets=len(sent),
                wire_bytes=wire_bytes,
                rate_bps=float(8 * wire_bytes * self.info.video.fps / capture.frame_count),
                protect=(plan.loss.low, plan.loss.high) if plan.loss else None,
                effort=effort,
                encode_s=encode_s,
                delay_s=now_s - capture.time_s,
                reported_loss=link.loss.loss if link else None,
                reported_burst_packets=link.loss.burst_packets if link else None,
                queue_s=path.control.queue_s if path else None,
                round_trip_s=path.round_trip_s if path else None,
            )
        )
