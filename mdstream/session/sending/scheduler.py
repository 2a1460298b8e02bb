"""Decides what is sent next, and on which path. It knows nothing of what the packets hold.

Payloads go in order of priority, and all count against one ceiling and one estimate of each path.
A path whose state is in doubt gets probes, and a stalled link gets nothing else.
"""

import math

from mdstream.session.paths.controller import NewController, RateLimits
from mdstream.session.paths.link import Link
from mdstream.session.paths.queue_model import QueueModel
from mdstream.session.paths.receivers import Receivers
from mdstream.session.paths.selection import PathSelector
from mdstream.session.sending.pacer import Pacer
from mdstream.session.sending.payload import ControlPackets, Offer, Payload, Slot
from mdstream.session.sending.probing import ProbeTimer
from mdstream.wire.packets.packet import Datagram
from mdstream.wire.rtcp.acknowledgement import Acknowledgement
from mdstream.wire.rtcp.messages import Message, Report, probe_name


class Scheduler:
    def __init__(
        self,
        paths: int,
        limits: RateLimits,
        control: ControlPackets,
        new_controller: NewController = QueueModel,
    ) -> None:
        self._receivers = Receivers(paths, limits, new_controller)
        self._selector = PathSelector(limits.latency_s)
        self.link = Link(self._receivers, self._selector)
        self._pacer = Pacer(self._receivers, self._selector)
        self._control, self._logs = control, self._receivers.logs
        self._payloads: list[Payload] = []
        self.next_send_s = math.inf
        """When the last `poll` would next have had something. Any news may bring that forward."""
        self._probes, self._is_idle = ProbeTimer(self._receivers), True

    def add(self, payload: Payload) -> None:
        self._payloads = sorted([*self._payloads, payload], key=lambda each: each.priority)

    def hear(self, message: Message, now_s: float) -> None:
        if isinstance(message, Report | Acknowledgement):
            self._receivers.hear(message, now_s)
        for payload in self._payloads:
            payload.hear(message, now_s)

    def poll(self, now_s: float) -> list[Datagram]:
        """The datagrams to send now. It also sets `next_send_s`."""
        self._receivers.review(now_s)
        due, (probe_s, path) = [], self._next_probe()
        if self._is_idle:
            self._pacer.resume(now_s)
        if probe_s <= now_s:
            self._probes.sent(path, now_s)
            slot, interval_s = self._slot(path, now_s), self._receivers.feedback_interval_s
            offer = Offer(name=probe_name(path, slot.number))
            due.append(self._record(offer, slot, self._control.probe(slot, interval_s)))
        while ready := self._first_ready(now_s, self._selector.shape.batch_s if due else 0.0):
            payload, offer, slot = ready
            if (data := payload.take(slot)) and not slot.is_withheld:
                due.append(self._record(offer, slot, data))
        if due and (report := self._control.sender_report(now_s)):
            self._pacer.spend(len(report), now_s)
            due.append(Datagram(due[-1].path, report))
            self._first_ready(now_s, 0.0)
        self.next_send_s = min(self.next_send_s, self._next_probe()[0] if due else probe_s)
        return due

    def _first_ready(self, now_s: float, batch_s: float) -> tuple[Payload, Offer, Slot] | None:
        """If no offer may leave now, it notes when the soonest may."""
        self.next_send_s, self._is_idle, pacer = math.inf, True, self._pacer
        for payload in self._payloads:
            if not (offer := payload.offer(now_s)):
                continue
            if offer.due_s is not None:
                if offer.due_s <= now_s:
                    path = pacer.path_in_turn(offer.turn, offer.is_numbered, now_s)
                    is_stalled = self._receivers.stalled is not None
                    return payload, offer, self._slot(path, now_s, withheld=is_stalled)
                self.next_send_s = min(self.next_send_s, offer.due_s)
            elif route := pacer.route(now_s):
                path, ready_s, usable = route
                if ready_s <= now_s + batch_s:
                    return payload, offer, self._slot(path, now_s, pacer.lateness_s(usable))
                self.next_send_s, self._is_idle = min(self.next_send_s, ready_s), False
        return None

    def _slot(self, path: int, now_s: float, late_s: float = 0.0, withheld: bool = False) -> Slot:
        return Slot(path, self._logs[path].newest.number + 1, now_s, late_s, withheld)

    def _record(self, offer: Offer, slot: Slot, data: bytes) -> Datagram:
        self._pacer.spend(len(data), slot.time_s, slot.path)
        if offer.is_numbered:
            self._logs[slot.path].add(len(data), slot.time_s, offer.name)
        else:
            self._logs[slot.path].total_bytes += len(data)
        return Datagram(slot.path, data)

    def _next_probe(self) -> tuple[float, int]:
        due_s, path = (math.inf, 0) if self._control.has_ended else self._probes.next()
        return max(due_s, self._pacer.free_s), path
