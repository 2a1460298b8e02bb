"""Decides when packets that do not belong to the current stream should replace it.

A sender that restarts has a new SSRC, and takes over as soon as the old one is silent. A second
sender, heard while the first was sending, has to wait much longer. A sender whose own timing has
jumped takes over from itself, once its packets prove to be a steady stream and not a backlog.
Nothing from the past takes over: neither frames that were already heard, nor what a stream sent
before it was replaced.
"""

from collections import deque
from dataclasses import dataclass, field

from mdstream.session.receiving.incoming import AnyPacket, Incoming
from mdstream.wire.packets.packet import RTP_CLOCK_HZ, TIMESTAMPS

RESTART_SILENCE_S = 0.3
SECOND_SENDER_SILENCE_S = 5.0
_SILENT_PACKETS = 8
_OVERLAP_S = 0.5
_STEADY_S = 1.0
_STEADY_DRIFT = 0.15
_KEPT_S = 1.0
_MAX_CANDIDATES = 4
_MAX_REPLACED = 64
_MAX_KEPT_BYTES = 8 << 20


@dataclass
class _Candidate:
    first_heard_s: float
    packets: deque[tuple[AnyPacket, float]] = field(default_factory=deque)
    kept_bytes: int = 0

    def add(self, packet: AnyPacket, now_s: float) -> int:
        """Keeps the packet, and says how many old ones made way for it."""
        self.packets.append((packet, now_s))
        self.kept_bytes += packet.memory_bytes
        count = len(self.packets)
        while self.kept_bytes > _MAX_KEPT_BYTES or (
            len(self.packets) > 2 and now_s - self.packets[1][1] > _KEPT_S
        ):
            self.kept_bytes -= self.packets.popleft()[0].memory_bytes
        return count - len(self.packets)

    def is_steady(self) -> bool:
        """Whether its packets come no faster than they were sent."""
        (old, old_s), (new, new_s) = self.packets[0], self.packets[-1]
        media_s = (new.timestamp - old.timestamp) % TIMESTAMPS / RTP_CLOCK_HZ
        gained_s = media_s + new.sending_offset_s - old.sending_offset_s - (new_s - old_s)
        waited = new_s - self.first_heard_s >= _STEADY_S
        return waited and gained_s < _STEADY_DRIFT * (new_s - old_s)


class Takeover:
    def __init__(self) -> None:
        self._candidates: dict[int, _Candidate] = {}
        self._replaced: dict[int, tuple[Incoming, float]] = {}

    def offer(self, packet: AnyPacket, now_s: float) -> int:
        """Keeps a packet in case its stream takes over. Gives the number of packets dropped."""
        if packet.ssrc in self._replaced:
            old, replaced_s = self._replaced[packet.ssrc]
            if old.ended or old.expected_s(packet, now_s) <= replaced_s:
                return 1
        dropped = 0
        candidate = self._candidates.pop(packet.ssrc, None)
        if candidate and now_s - candidate.packets[-1][1] > SECOND_SENDER_SILENCE_S:
            dropped, candidate = len(candidate.packets), None
        candidate = self._candidates[packet.ssrc] = candidate or _Candidate(now_s)
        if len(self._candidates) > _MAX_CANDIDATES:
            dropped += len(self._candidates.pop(next(iter(self._candidates))).packets)
        return dropped + candidate.add(packet, now_s)

    def forget(self, ssrc: int) -> None:
        """Notes that a stream is keeping to its timing after all."""
        self._candidates.pop(ssrc, None)

    def successor(self, current: Incoming, now_s: float) -> list[tuple[AnyPacket, float]]:
        """The packets, with their times, of the stream that should take over now, if any."""
        if not self._candidates:
            return []
        silence_s = now_s - current.heard_s
        if silence_s < max(RESTART_SILENCE_S, _SILENT_PACKETS * current.packet_interval_s):
            return []
        for ssrc, candidate in reversed(self._candidates.items()):
            newest, newest_s = candidate.packets[-1]
            if newest_s <= current.heard_s:
                continue
            if ssrc == current.ssrc:
                early = newest_s < current.expected_s(newest, now_s)
                ready = not current.ended and (early or candidate.is_steady())
            else:
                is_second = candidate.first_heard_s < current.heard_s - _OVERLAP_S
                ready = current.ended or not is_second or silence_s >= SECOND_SENDER_SILENCE_S
                ready = ready and now_s - newest_s <= SECOND_SENDER_SILENCE_S
            if ready:
                self._note_replacement(current, ssrc, now_s)
                return list(self._candidates.pop(ssrc).packets)
        return []

    def _note_replacement(self, old: Incoming, new_ssrc: int, now_s: float) -> None:
        self._replaced[old.ssrc] = (old, now_s)
        self._replaced.pop(new_ssrc, None)
        if len(self._replaced) > _MAX_REPLACED:
            del self._replaced[next(iter(self._replaced))]
