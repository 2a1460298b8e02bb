"""Sees predicted frames to the receiver: first sendings, resends, parity and probes.

It is two-way while one receiver acknowledges, and then it learns each frame's fate for certain.
"""

import math
from operator import attrgetter

from mdstream.codec.model.frame import CodedFrame
from mdstream.codec.predictive.mirror import Fate, News
from mdstream.options import Protection
from mdstream.protection.sliding_parity import WINDOW, parity_of
from mdstream.session.sending.audience import Audience
from mdstream.session.sending.frame_budget import Outlook
from mdstream.session.sending.outbox import Outbox, OutgoingFrame, OutgoingPiece
from mdstream.session.sending.path_estimate import SentPacket
from mdstream.session.sending.routes import Route, Routes
from mdstream.wire.packets import frame_packet
from mdstream.wire.packets.frame_packet import Sending
from mdstream.wire.packing.frame_packetizer import FramePacketizer
from mdstream.wire.packing.packetizer import Datagram, Packetizer
from mdstream.wire.rtcp.acknowledgement import Acknowledgement

SILENCE_S = 0.6
"""After so long without an acknowledgement, the stream goes on one-way."""
MARGIN_S = 0.002
"""A piece is not sent unless it should arrive this long before its frame closes."""
_BATCH_S, _LONGEST_BATCH_S = 0.002, 0.008
"""Packets that are due within this go together, which saves both hosts a wake-up."""
_BUSY_PACKETS_PER_S = 200
_SURELY_CLOSED_S = 0.02
_FORGET_AFTER_S = 2.0
_FAILURE_MEMORY_FRAMES = 90
_PARITY_SHARE, _ONE_WAY_PARITY_SHARE = 0.8, 0.3
"""Of the bytes set aside for loss, those that go to parity even while pieces wait."""
_LEAST_LOSS_FOR_PARITY = 0.01
_PACKED = attrgetter("packed")


class Courier:
    def __init__(
        self, audience: Audience, routes: Routes, gofs: Packetizer, protection: Protection
    ) -> None:
        self.packetizer = FramePacketizer(gofs.framer, protection)
        self.outbox = Outbox()
        self.expect(Outlook(0.0, 0.0, 1.0, 1.0, 1.0, math.inf, protection.packet_size))
        self.newest_number = 0
        self.failures = 0.0
        """The share of recent frames at which loss began to spoil the picture."""
        self.is_stranger = False
        """Set when nothing is known of the receiver's pictures. The caller clears it."""
        self.hopeful_until_s = math.inf
        """Until then, no acknowledgement can be expected yet."""
        self._audience, self._routes, self._timestamp = audience, routes, gofs.timestamp
        self._fates: dict[int, Fate] = {}
        self._latest: Acknowledgement | None = None
        self._next_number = self._parity_key = 0
        self._parity_credit, self._reviewed_s = 0.0, -math.inf
        self._is_idle, self._has_lost_track, self._was_whole = True, False, True

    @property
    def is_two_way(self) -> bool:
        return self._routes.partner is not None

    def is_one_way(self, now_s: float) -> bool:
        """Whether it is so, and not merely waiting for its first acknowledgement."""
        if self._routes.partner:
            return False
        return now_s > self.hopeful_until_s or len(self._audience.listeners(now_s)) > 1

    def expect(self, outlook: Outlook) -> None:
        """Sends by this view of the link from now on."""
        self.outlook = outlook
        self._last_chance_s = outlook.round_s + 3 * MARGIN_S
        """A piece that is sent so soon before its frame closes will not be sent again."""
        self._batch_s = min(max(outlook.span_s / 30, _BATCH_S), _LONGEST_BATCH_S)
        if outlook.rate_bps < _BUSY_PACKETS_PER_S * 8 * outlook.packet_bytes:
            self._batch_s = _BATCH_S  # A pair of packets blurs the delays that show a short queue.

    def add(
        self, number: int, coded: CodedFrame, pieces: list[tuple[bytes, int]], closes_s: float
    ) -> OutgoingFrame:
        lengths = tuple(map(len, coded.descriptions))
        frame = OutgoingFrame(number, self._timestamp(number), lengths, closes_s)
        self.outbox.add(frame, pieces)
        self._next_number = number + 1
        self.newest_number = max(self.newest_number, number)
        self._parity_credit = max(self._parity_credit, 0.0)
        return frame

    def hear(self, message: Acknowledgement, now_s: float) -> bool:
        """True if it is news from the one receiver."""
        if not (listener := self._audience.hear(message, now_s)):
            return False
        self._routes.hear(message, listener, now_s)
        self._choose_partner(now_s)
        if listener is not self._routes.partner:
            return False
        self._latest = message
        self.outbox.acknowledge(message)
        self.outbox.find_losses(list(map(self._routes.judged, range(len(listener.paths)))))
        return True

    def news(self) -> News:
        """What has been learnt since the last call."""
        frames, fates, self._fates = self.outbox.frames, self._fates, {}
        for frame in frames:
            fates[frame.number] = frame.fate(self._is_coming)
        settled_before = frames[0].number if frames else self._next_number
        return News(fates, settled_before, self._latest.checksum if self._latest else None)

    def review(self, now_s: float) -> None:
        """Follows who is listening, and settles the frames of which no more will be learnt."""
        if now_s < self._reviewed_s + _BATCH_S:
            return
        self._reviewed_s = now_s
        self._choose_partner(now_s)
        self.outbox.give_up(now_s)
        while self.outbox.frames:
            frame = self.outbox.frames[0]
            is_known = self._is_known(frame)
            if not is_known and (
                now_s < frame.closes_s or now_s < frame.closes_s + self._patience_s(now_s)
            ):
                break
            self.outbox.drop_oldest()
            is_coming = (lambda _: False) if is_known else self._is_coming
            self._fates[frame.number] = frame.fate(is_coming)
            self._has_lost_track |= not is_known
            if is_known:
                has_failed, self._was_whole = self._was_whole and not frame.is_whole, frame.is_whole
                self.failures += (has_failed - self.failures) / _FAILURE_MEMORY_FRAMES

    def next_send_s(self, now_s: float) -> float:
        """When `poll` next has something to do, unless an acknowledgement comes first."""
        wake_s = self._routes.next_probe()[0]
        if self._has_something() and (route := self._routes.choose(now_s)):
            return min(wake_s, route.ready_s)
        return min(wake_s, now_s + self.outlook.frame_s) if self.outbox.frames else wake_s

    def poll(self, now_s: float) -> list[Datagram]:
        self.review(now_s)
        routes, due = self._routes, []
        path = routes.take_probe(now_s)
        if self._is_idle:
            routes.wake(now_s)
        if path is not None:
            probe = frame_packet.probe_message(self._sending(path, now_s))
            due.append(self._send(path, probe, None, now_s)[0])
        while route := routes.choose(now_s) if self._has_something() else None:
            if route.ready_s > now_s + (self._batch_s if due else 0.0):
                break
            self.outbox.give_up(now_s + routes.least_lateness_s(route.usable) + MARGIN_S)
            if datagram := self._next_datagram(route, now_s):
                due.append(datagram)
        self._is_idle = route is None
        return due

    def _has_something(self) -> bool:
        if self.outbox.peek():
            return True
        within_s = math.inf if self.outlook.needs_parity else self._last_chance_s
        return self._may_send_parity() and self.outbox.is_any_at_risk(within_s)

    def _patience_s(self, now_s: float) -> float:
        """How long after a frame closes its fate may yet be told."""
        return _FORGET_AFTER_S if self.is_two_way else SILENCE_S * (not self.is_one_way(now_s))

    def _choose_partner(self, now_s: float) -> None:
        listeners, before = self._audience.listeners(now_s), self._routes.partner
        if listeners == ([before] if before else []):
            return
        is_measured = len(listeners) == 1 and any(each.newest for each in listeners[0].paths)
        partner = self._routes.partner = listeners[0] if is_measured else None
        if partner is not before:
            self._latest = None
            self._has_lost_track |= before is not None
            self.is_stranger |= partner is not None and self._has_lost_track

    def _is_known(self, frame: OutgoingFrame) -> bool:
        return self._latest is not None and (
            frame.is_whole
            or frame.number < self._latest.closed_before
            or frame.closes_s + _SURELY_CLOSED_S < self._routes.closing_s
        )

    def _is_coming(self, piece: OutgoingPiece) -> bool:
        covered = piece.covered
        return covered is not None and covered.number > self._routes.judged(covered.path)

    def _next_datagram(self, route: Route, now_s: float) -> Datagram | None:
        piece, sending, outlook = self.outbox.peek(), self._sending(route.path, now_s), self.outlook
        is_parity_due = piece is None or self._parity_credit >= len(piece.packed)
        if is_parity_due and (serials := self._serials_for_parity()):
            return self._send_parity(serials, sending, now_s)
        if piece is None:
            return None
        is_resent = piece.sent is not None
        message = frame_packet.piece_message(sending, piece.serial, piece.packed, is_resent)
        datagram, sent = self._send(route.path, message, piece.frame, now_s)
        self.outbox.sent(sent)
        piece.frame.resent += is_resent
        if outlook.needs_parity and piece.frame.closes_s - now_s < self._last_chance_s:
            self._parity_credit = min(self._parity_credit, 2 * outlook.packet_bytes)
            # Parity that waits covers more, but only while its pieces are within one window.
            share = min(max(outlook.span_packets / WINDOW, _ONE_WAY_PARITY_SHARE), 1.0)
            share = _PARITY_SHARE if self.is_two_way else share
            self._parity_credit += share * (1 / outlook.useful_share - 1) * len(piece.packed)
        return datagram

    def _may_send_parity(self) -> bool:
        outlook = self.outlook
        if outlook.loss < _LEAST_LOSS_FOR_PARITY:
            return False
        return self._parity_credit >= -outlook.rate_bps / 8 * outlook.frame_s

    def _serials_for_parity(self) -> list[int]:
        """Parity is for last chances, and then for others while the link would be idle."""
        if not self._may_send_parity():
            return []
        serials = self.outbox.at_risk(self._last_chance_s)
        if serials or not self.outlook.needs_parity or self.outbox.peek():
            return serials
        return self.outbox.at_risk()

    def _send_parity(self, serials: list[int], sending: Sending, now_s: float) -> Datagram:
        self._parity_key = key = (self._parity_key + 1) % WINDOW
        pieces = self.outbox.in_flight(serials)
        parity = parity_of(key, dict(zip(serials, map(_PACKED, pieces), strict=True)))
        message = frame_packet.parity_message(sending, key, serials, parity)
        datagram, sent = self._send(sending.path, message, pieces[-1].frame, now_s)
        for piece in pieces:
            piece.covered = sent
        pieces[-1].frame.parities += 1
        self._parity_credit -= len(parity)
        return datagram

    def _sending(self, path: int, now_s: float) -> Sending:
        count = self._audience.logs[path].newest.number + 1
        return Sending(path, count, math.floor(1000 * now_s), self.is_one_way(now_s))

    def _send(
        self, path: int, message: bytes, frame: OutgoingFrame | None, now_s: float
    ) -> tuple[Datagram, SentPacket]:
        timestamp = frame.timestamp if frame else self._timestamp(self.newest_number)
        data = self.packetizer.datagram(path, timestamp, message)
        if frame:
            frame.wire_bytes += len(data)
        return Datagram(path, data), self._routes.sent(path, len(data), now_s)
