"""The sending end of predicted frames: plans each one, and sees its pieces to the receiver.

It is two-way while one receiver acknowledges. Otherwise it sends parity, and intra frames to heal.
"""

import math
from dataclasses import dataclass, replace

from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.versions import VERSION_2
from mdstream.codec.predictive.encoder import FrameGoal
from mdstream.codec.predictive.mirror import Encoded, Fate, News
from mdstream.options import DEFAULT_LATENCY_S, Default, Settings
from mdstream.protection.sliding_parity import WINDOW, parity_of
from mdstream.session.sending.audience import Audience, Listener
from mdstream.session.sending.frame_budget import Outlook
from mdstream.session.sending.latency import LatencyBudget
from mdstream.session.sending.outbox import Outbox, OutgoingFrame, OutgoingPiece
from mdstream.session.sending.path_estimate import SentPacket
from mdstream.session.sending.rate_control import RateControl
from mdstream.session.sending.routes import Routes
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import VideoFormat
from mdstream.wire.limits import MAX_FRAME_PIECES
from mdstream.wire.packets import frame_packet
from mdstream.wire.packets.frame_packet import COUNTS, MOST_DELAY_MS, FrameHeader, Sending
from mdstream.wire.packing import frame_packetizer
from mdstream.wire.packing.frame_packetizer import PIECE_HEADER_BYTES, FramePacketizer
from mdstream.wire.packing.packetizer import Datagram, Packetizer
from mdstream.wire.rtcp.acknowledgement import Acknowledgement, interval_s

_SILENCE_S = 0.6
_JOIN_WITHIN_S = 0.95
_REFRESH_RANGE_S = (0.5, 0.9)
_MARGIN_S = 0.002
_HELD_SHARE = 0.7
_LEAST_FRAME_BYTES = 60
_PROBE_BYTES = 22
_FORGET_AFTER_S = 2.0
_FAILURE_MEMORY_FRAMES = 90
_WARY_SPOILT_SHARE = 0.25
_SPLIT_FAILURES = 0.1
_PARITY_SHARE = 0.8
_TYPICAL_INTRA_PLACE = 1


@dataclass(frozen=True)
class FramePlan:
    number: int
    captured_s: float
    closes_s: float
    news: News
    goal: FrameGoal | None
    """None for an intra frame."""
    intra_goal: FrameGoal
    is_wary: bool
    packet_bytes: int


class FrameSender:
    def __init__(
        self, video: VideoFormat, settings: Settings, packetizer: Packetizer, paths: int
    ) -> None:
        self.protection, self.descriptions = settings.protection, settings.coding.descriptions
        self.latency_s = latency_s = settings.latency_s or DEFAULT_LATENCY_S
        self.info = StreamInfo(video, replace(settings.coding, gof=1), version=VERSION_2)
        self._frame_s, ceiling_bps = float(1 / video.fps), settings.rate.bps(video)
        self.audience = Audience(paths, lambda: RateControl(ceiling_bps, latency_s), _SILENCE_S)
        self.budget = LatencyBudget(latency_s, self._frame_s)
        self.rows: list[SenderRow] = []
        self._routes = Routes(self.audience, ceiling_bps, latency_s)
        self._gofs, self._packetizer = (
            packetizer,
            FramePacketizer(packetizer.framer, self.protection),
        )
        self._outbox = Outbox()
        self._outlook = self._look_ahead(0.0)
        self._pending_rows: dict[int, SenderRow] = {}
        self._fates: dict[int, Fate] = {}
        self._checksum: tuple[int, int] | None = None
        self._reporter: int | None = None
        self._resumed_s: float | None = None
        self._has_settled = False
        self._next_number = self._newest_number = self._closed_before = self._place = (
            self._parity_key
        ) = 0
        self._intra_s = self._coded_s = self._closes_s = self._stalled_s = -math.inf
        self._needs_intra = self._is_idle = True
        self._failures = self._parity_credit = 0.0

    @property
    def is_two_way(self) -> bool:
        return self._routes.partner is not None

    @property
    def is_busy(self) -> bool:
        """Whether any frame may still need sending."""
        frames = self._outbox.frames
        return any(not (e.is_given_up or e.is_whole) for e in frames)

    def was_shared(self, now_s: float) -> bool:
        return len(self.audience.listeners(now_s)) > 1

    def is_stale(self, captured_s: float, now_s: float) -> bool:
        """Whether a frame has waited so long for the encoder that a newer one should go first."""
        if now_s - self._stalled_s < self.budget.delay_s:
            return False
        return now_s - captured_s - self.budget.backlog_s > self.budget.delay_s / 3

    def is_worth_holding(self, captured_s: float, now_s: float) -> bool:
        """Whether the link is stalled, and the frame could still be in time if it cleared."""
        self._review(now_s)
        if not self.is_two_way or self._routes.usable(now_s):
            return False
        self._stalled_s = now_s
        return now_s - captured_s < _HELD_SHARE * self.budget.closing_s

    def take_rows(self) -> list[SenderRow]:
        rows, self.rows = self.rows, []
        return rows

    def finish(self) -> None:
        while self._outbox.frames:
            self._finish_row(self._outbox.frames.popleft())
        self.rows += [self._pending_rows.pop(each) for each in sorted(self._pending_rows)]

    def resume(self, backlog_s: float, now_s: float) -> None:
        """Starts afresh after GOFs, which will hold the link for `backlog_s` more."""
        self._needs_intra, self.budget.backlog_s = True, backlog_s
        self._resumed_s = None

    def plan(self, number: int, captured_s: float, effort: int, now_s: float) -> FramePlan | None:
        """None if the frame is better skipped than queued."""
        if self._resumed_s is None:
            self._resumed_s = now_s + self.budget.backlog_s
        self._review(now_s)
        budget, routes, paths = self.budget, self._routes, self._routes.usable(now_s)
        budget.advance(min((routes.lateness_s(each, True) for each in paths), default=None))
        captured_s = budget.smoothed(captured_s)
        outlook = self._outlook = self._look_ahead(now_s)
        is_too_soon = captured_s - self._coded_s < (budget.decode_s or 0.0)
        if not outlook.rate_bps or is_too_soon:
            return None
        closes_s = max(captured_s + budget.closing_s, self._closes_s)
        lateness_s = routes.lateness_s(paths[0]) if paths else 0.0
        left_s = closes_s - lateness_s - _MARGIN_S - now_s - budget.encode_s
        self._outbox.peek()
        backlog_s = 8 * self._outbox.waiting_bytes / outlook.rate_bps / outlook.useful_share
        backlog_s = max(backlog_s - budget.encode_s - budget.backlog_s, 0.0)
        backlog_s += routes.excess_s(now_s)
        left_s = max(
            left_s - budget.backlog_s, self._frame_s / 4 * (lateness_s < left_s + self._frame_s)
        )
        goal, intra_goal = (
            self._goal(*outlook.frame_bytes(place, backlog_s, left_s), effort, place is None)
            for place in (self._place, None)
        )
        if goal is None or intra_goal is None:
            return None
        least_s, most_s = _REFRESH_RANGE_S
        refresh_s = min(max(_JOIN_WITHIN_S - budget.delay_s, least_s), most_s)
        is_refresh_due = self._is_blind(now_s) and captured_s - self._intra_s >= refresh_s
        spoilt_frames = outlook.span_s / self._frame_s
        is_wary = self.is_two_way and self._failures * spoilt_frames > _WARY_SPOILT_SHARE
        goal = None if self._needs_intra or is_refresh_due else goal
        self._needs_intra = False
        return FramePlan(
            number,
            captured_s,
            closes_s,
            self._news(),
            goal,
            intra_goal,
            is_wary,
            outlook.packet_bytes,
        )

    def enqueue(self, plan: FramePlan, encoded: Encoded, encode_s: float, now_s: float) -> None:
        budget, coded, rate_bps = self.budget, encoded.frame, self._outlook.rate_bps
        budget.encoded(encode_s)
        # A frame that took long to code is better late than lost.
        sending_s = 8 * (self._outbox.waiting_bytes + coded.size_bytes) / rate_bps
        closes_s = max(plan.closes_s, now_s + min(sending_s, self._frame_s) + 2 * _MARGIN_S)
        room = self._packetizer.piece_room(
            max(plan.packet_bytes, self._packetizer.least_packet_bytes)
        )
        decode_ms = round(1000 * budget.allowance_s)
        delay_s = closes_s + budget.crossing_s + budget.allowance_s - plan.captured_s
        paths = self._routes.usable(now_s)
        header = FrameHeader(
            self.info,
            plan.number,
            round(1000 * closes_s) % COUNTS,
            decode_ms,
            min(round(1000 * delay_s), MOST_DELAY_MS),
            min(math.ceil(1000 * paths[0].round_trip_s), MOST_DELAY_MS) if paths else 0,
            encoded.is_checked,
            MAX_FRAME_PIECES,
            coded.side,
        )
        # With the most turns, the header is at its longest.
        room -= len(frame_packet.pack_piece(header.pack(), MAX_FRAME_PIECES, b""))
        header = replace(header, turns=frame_packetizer.turns_for(coded, max(room, 1)))
        packed, shares = header.pack(), frame_packetizer.cut(coded, header.turns)
        pieces = [(frame_packet.pack_piece(packed, i, e), len(e)) for i, e in enumerate(shares)]
        self._outbox.add(OutgoingFrame(header, closes_s), pieces)
        self._next_number, self._closes_s, self._coded_s = (
            plan.number + 1,
            closes_s,
            plan.captured_s,
        )
        self._newest_number = max(self._newest_number, plan.number)
        self._place += 1
        self._parity_credit = max(self._parity_credit, 0.0)
        if not coded.side.distances:
            self._intra_s, self._place = plan.captured_s, _TYPICAL_INTRA_PLACE
        row = self._row(plan.number, plan.captured_s, now_s)
        self._pending_rows[plan.number] = replace(
            row, effort=plan.intra_goal.effort, encode_s=encode_s, latency_s=delay_s
        )

    def skip(self, number: int, captured_s: float, now_s: float) -> None:
        self._pending_rows[number] = self._row(number, captured_s, now_s)
        self._newest_number = max(self._newest_number, number)

    def spend(self, size_bytes: int, now_s: float) -> None:
        """Counts RTCP against the rate."""
        self._routes.spend(size_bytes, now_s)

    def hear(self, message: Acknowledgement, now_s: float) -> None:
        if not (listener := self.audience.hear(message, now_s)):
            return
        self._routes.hear(message, listener, now_s)
        self._choose_partner(now_s)
        if listener is not self._routes.partner:
            return
        self._outbox.acknowledge(message)
        self._outbox.find_losses(self._routes.is_judged)
        self._closed_before, self._checksum = message.closed_before, message.checksum
        self.budget.decode_s = message.decode_s
        self.budget.crossing_s = self._routes.crossing_s()

    def next_send_s(self, now_s: float) -> float:
        """When `poll` next has something to do, unless an acknowledgement comes first."""
        route = self._routes.choose(self._outlook.packet_bytes, now_s)
        wake_s = self._routes.next_probe()[0]
        if route and (self._outbox.peek() or self._parity_pieces()):
            return min(wake_s, route.ready_s)
        return min(wake_s, now_s + self._frame_s) if self._outbox.frames else wake_s

    def poll(self, now_s: float) -> list[Datagram]:
        self._review(now_s)
        routes, due = self._routes, []
        probe_s, path = routes.next_probe()
        if probe_s <= now_s:
            if self._is_idle:
                routes.wake(now_s)
            routes.probed(path, now_s)
            message = frame_packet.probe_message(self._sending(path, now_s))
            due.append(self._send(path, message, None, now_s)[0])
        while (
            route := routes.choose(self._outlook.packet_bytes, now_s)
        ) and route.ready_s <= now_s:
            self._outbox.give_up(now_s + min(route.lateness_s, self._lasting_s(now_s)) + _MARGIN_S)
            if self._is_idle:
                routes.wake(now_s)
            datagram = self._next_datagram(route.path, now_s)
            self._is_idle = datagram is None
            if datagram is None:
                break
            due.append(datagram)
        self._is_idle |= route is None
        return due

    def _lasting_s(self, now_s: float) -> float:
        return min((self._routes.lateness_s(e) for e in self._routes.usable(now_s)), default=0.0)

    def _next_datagram(self, path: int, now_s: float) -> Datagram | None:
        piece, sending = self._outbox.peek(), self._sending(path, now_s)
        is_parity_due = piece is None or self._parity_credit >= len(piece.packed)
        if is_parity_due and (pieces := self._parity_pieces()):
            return self._send_parity(pieces, sending, now_s)
        if piece is None:
            return None
        is_resent = piece.sent is not None
        message = frame_packet.piece_message(sending, piece.serial, piece.packed, is_resent)
        datagram, sent = self._send(path, message, piece.frame, now_s)
        self._outbox.sent(sent)
        piece.frame.resent += is_resent
        outlook = self._outlook
        if piece.frame.closes_s - now_s < self._last_chance_s and outlook.needs_parity:
            ratio = _PARITY_SHARE * (1 / outlook.useful_share - 1)
            self._parity_credit = min(self._parity_credit, 2 * outlook.packet_bytes)
            self._parity_credit += ratio * len(piece.packed)
        return datagram

    @property
    def _last_chance_s(self) -> float:
        """A piece that is sent so soon before its frame closes will not be sent again."""
        return self._outlook.round_s + 3 * _MARGIN_S

    def _parity_pieces(self) -> list[OutgoingPiece]:
        """Parity is for last chances, and then for others while the link would be idle."""
        outlook = self._outlook
        if outlook.loss < 0.01 or self._parity_credit < -outlook.rate_bps / 8 * self._frame_s:
            return []
        pieces = self._outbox.at_risk(self._last_chance_s)
        if pieces or not outlook.needs_parity or self._outbox.peek():
            return pieces
        return self._outbox.at_risk()

    def _send_parity(self, pieces: list[OutgoingPiece], sending: Sending, now_s: float) -> Datagram:
        self._parity_key = key = (self._parity_key + 1) % WINDOW
        parity = parity_of(key, {each.serial: each.packed for each in pieces})
        message = frame_packet.parity_message(sending, key, [e.serial for e in pieces], parity)
        datagram, sent = self._send(sending.path, message, pieces[-1].frame, now_s)
        for piece in pieces:
            piece.covered = sent
        pieces[-1].frame.parities += 1
        self._parity_credit -= len(parity)
        return datagram

    def _sending(self, path: int, now_s: float) -> Sending:
        is_one_way = len(self.audience.listeners(now_s)) > 1 or self._is_blind(now_s)
        count = self.audience.logs[path].newest.number + 1
        return Sending(path, count, math.floor(1000 * now_s), is_one_way)

    def _send(
        self, path: int, message: bytes, frame: OutgoingFrame | None, now_s: float
    ) -> tuple[Datagram, SentPacket]:
        timestamp = self._gofs.timestamp(frame.header.number if frame else self._newest_number)
        data = self._packetizer.datagram(path, timestamp, message)
        if frame:
            frame.wire_bytes += len(data)
        return Datagram(path, data), self._routes.sent(path, len(data), now_s)

    def _is_blind(self, now_s: float) -> bool:
        """Whether it is one-way, and not merely waiting for its first acknowledgement."""
        return (
            not self.is_two_way
            and self._resumed_s is not None
            and now_s - self._resumed_s > _SILENCE_S
        )

    def _choose_partner(self, now_s: float) -> None:
        listeners = self.audience.listeners(now_s)
        is_measured = len(listeners) == 1 and any(each.newest for each in listeners[0].paths)
        partner: Listener | None = listeners[0] if is_measured else None
        if partner and partner is not self._routes.partner:
            # Unless it has been there from the start, nothing is known of its pictures.
            self._needs_intra |= self._reporter is not None or self._has_settled
            self._reporter = partner.reporter
            self._closed_before, self._checksum = 0, None
        self._routes.partner = partner

    def _review(self, now_s: float) -> None:
        """Follows who is listening, and settles the frames of which no more will be learnt."""
        self._choose_partner(now_s)
        frames = self._outbox.frames
        self._outbox.give_up(now_s)
        while frames:
            frame = frames[0]
            is_closed = self.is_two_way and frame.header.number < self._closed_before
            is_known = is_closed or (self.is_two_way and frame.is_whole)
            patience_s = (
                _FORGET_AFTER_S if self.is_two_way else _SILENCE_S * (not self._is_blind(now_s))
            )
            if not is_known and now_s < frame.closes_s + patience_s:
                break
            self._outbox.give_up(
                frame.closes_s + 1e-9 if not frame.is_whole and not frame.is_given_up else -math.inf
            )
            frames.popleft()
            self._fates[frame.header.number] = frame.fate(
                (lambda _: False) if is_known else self._is_coming
            )
            self._has_settled |= not is_known
            if is_known:
                self._failures += ((not frame.is_whole) - self._failures) / _FAILURE_MEMORY_FRAMES
            self._finish_row(frame)
        end = frames[0].header.number if frames else math.inf
        for number in [each for each in sorted(self._pending_rows) if each < end]:
            self.rows.append(self._pending_rows.pop(number))

    def _is_coming(self, piece: OutgoingPiece) -> bool:
        if not piece.frame.is_given_up:
            return True
        return piece.covered is not None and not self._routes.is_judged(piece.covered)

    def _news(self) -> News:
        frames, fates, self._fates = self._outbox.frames, self._fates, {}
        fates.update((each.header.number, each.fate(self._is_coming)) for each in frames)
        settled_before = frames[0].header.number if frames else self._next_number
        return News(fates, settled_before, self._checksum if self.is_two_way else None)

    def _look_ahead(self, now_s: float) -> Outlook:
        budget, paths = self.budget, self._routes.usable(now_s)
        span_s = budget.closing_s - budget.backlog_s - budget.encode_s - _MARGIN_S
        if paths:
            best = paths[0]
            rates = [each.control.rate_bps for each in paths]
            loss = (
                best.loss.loss
                if rates[0] >= self._routes.rate_bps(now_s)
                else (
                    sum(e.loss.loss * rate for e, rate in zip(paths, rates, strict=True))
                    / sum(rates)
                )
            )
            burst, lateness_s = best.loss.burst_packets, self._routes.lateness_s(best, True)
            # An acknowledgement may be lost as well as a piece.
            waiting_s = interval_s(budget.delay_s) * (0.5 + 4 * loss)
            round_s = best.least_round_trip.value + 2 * lateness_s + best.reordering_s + waiting_s
            span_s -= lateness_s
        else:
            usual = self.protection.loss
            heard = [p.loss.loss for each in self.audience.listeners(now_s) for p in each.paths]
            loss = max([usual.high if usual else 0.0, *heard])
            burst, round_s = usual.burst_packets if usual else 1.0, math.inf
        return Outlook(
            self._routes.rate_bps(now_s),
            loss,
            burst,
            self._frame_s * budget.pace,
            max(span_s, 0.005),
            max(round_s, 0.005),
            self.protection.packet_size,
            any(each.control.is_limiting for each in paths),
        )

    def _goal(self, target: int, most: int, effort: int, is_intra: bool) -> FrameGoal | None:
        """From bytes on the wire to bytes of picture. None if that leaves too few."""
        packetizer, descriptions = self._packetizer, self.descriptions
        packet_bytes = max(self._outlook.packet_bytes, packetizer.least_packet_bytes)
        room = packetizer.piece_room(packet_bytes) - PIECE_HEADER_BYTES
        if isinstance(descriptions, Default):
            is_worth_it = self._failures > _SPLIT_FAILURES and target > 2 * packet_bytes
            descriptions = 4 if is_worth_it else 1
        framing = packet_bytes - frame_packet.MOST_PREFIX_BYTES + 7
        overhead = (PIECE_HEADER_BYTES + 24) * max(descriptions - target / packet_bytes, 0.5)
        target, most = (int((each - overhead) * room / framing) for each in (target, most))
        limit = room * (MAX_FRAME_PIECES // 2 // descriptions) * descriptions // 2
        if target < _LEAST_FRAME_BYTES:
            return None
        return FrameGoal(min(target, limit // 2), min(most, limit), int(descriptions), effort)

    def _row(self, number: int, captured_s: float, now_s: float) -> SenderRow:
        paths = self._routes.partner.paths if self._routes.partner else []
        path = max(paths, key=lambda each: each.heard_s, default=None)
        return SenderRow(
            time_s=now_s,
            ssrc=self._gofs.ssrc,
            gof=number,
            first_frame=number,
            frames=1,
            packets=0,
            wire_bytes=0,
            rate_bps=0.0,
            protect=(self._outlook.loss * self.is_two_way, self._outlook.loss),
            effort=0,
            encode_s=0.0,
            delay_s=now_s - captured_s,
            reported_loss=path.loss.loss if path else None,
            reported_burst_packets=path.loss.burst_packets if path else None,
            queue_s=path.control.queue_s if path else None,
            round_trip_s=path.round_trip_s if path else None,
            mode="two-way" if self.is_two_way else "one-way",
        )

    def _finish_row(self, frame: OutgoingFrame) -> None:
        number = frame.header.number
        self._pending_rows[number] = replace(
            self._pending_rows[number],
            packets=len(frame.pieces),
            wire_bytes=frame.wire_bytes,
            rate_bps=8 * frame.wire_bytes / self._frame_s,
            packets_resent=frame.resent,
            parity_packets=frame.parities,
        )
