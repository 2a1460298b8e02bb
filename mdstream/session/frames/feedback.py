"""A stream of predicted frames gets acknowledgements, at a pace that the way back can bear."""

import math
import random

from mdstream.session.frames.receiving import IncomingFrames
from mdstream.session.receiving.decode_job import DecodeResult
from mdstream.session.receiving.incoming import AnyPacket, Outcome
from mdstream.session.receiving.reports import Reporter
from mdstream.wire.packets.frame_packet import COUNTS, FramePacket
from mdstream.wire.rtcp.acknowledgement import PATH_BITS, PathArrivals, interval_s
from mdstream.wire.rtcp.messages import Rtcp

_SHARE, _MOST_CREDIT_BYTES, _MOST_DEBT_BYTES = 0.15, 2000, 200
"""Quick acknowledgements take at most this share of the bytes that arrive."""
_BUSY_S, _SLOW_INTERVAL_S = 0.25, 0.08
_PER_PACKET, _MOST_OWED = 4, 400
"""Each packet earns so many acknowledgements. When they are spent, only the heartbeat is left."""
_STALE_PATH_S = 1.0


class FrameReporter(Reporter):
    _stream: IncomingFrames

    def __init__(self, stream: IncomingFrames, author: int, rtcp: Rtcp) -> None:
        super().__init__(stream, author, rtcp)
        # A new name for each run tells the sender that we have none of its pictures.
        self._name = random.getrandbits(32)
        self._checksum: tuple[int, int] | None = None
        self._paths: dict[int, PathArrivals] = {}
        self._is_lossy = False
        self._acknowledged_s, self._credit_bytes, self._owed = -math.inf, 0.0, 0

    def arrived(self, packet: AnyPacket, outcome: Outcome, now_s: float) -> None:
        super().arrived(packet, outcome, now_s)
        if self._stream.heard_s != now_s or not isinstance(packet, FramePacket):
            return
        self._credit_bytes = min(
            self._credit_bytes + _SHARE * packet.wire_bytes, _MOST_CREDIT_BYTES
        )
        self._owed = min(self._owed + _PER_PACKET, _MOST_OWED)
        path, count, _, _ = packet.sending
        known = self._paths.get(path)
        behind = (known.path_count - count) % COUNTS if known else COUNTS - PATH_BITS
        if known and behind < PATH_BITS:
            self._paths[path] = known._replace(arrivals=known.arrivals | 1 << behind)
        elif not known or behind > COUNTS // 2 or now_s - known.arrived_s > _STALE_PATH_S:
            earlier = known.arrivals << min(COUNTS - behind, PATH_BITS) if known else 0
            self._paths[path] = PathArrivals(path, count, now_s, earlier % (1 << PATH_BITS) | 1)
        self._is_lossy = any(each.arrivals & each.arrivals + 1 for each in self._paths.values())

    def decoded(self, number: int, result: DecodeResult) -> None:
        super().decoded(number, result)
        if result.checksum is not None:
            self._checksum = (number, result.checksum)

    def next_s(self) -> float:
        return min(self._next_report_s(), self._next_acknowledgement_s())

    def poll(self, now_s: float) -> list[bytes]:
        due = super().poll(now_s)
        if self._next_acknowledgement_s() <= now_s:
            paths = tuple(self._paths.values())
            message = self._stream.acknowledgement(self._name, self._checksum, paths, now_s)
            due.append(self._rtcp.pack_acknowledgement(message))
            if not self._owed:
                self._slow_the_heartbeat()
            self._acknowledged_s, self._owed = now_s, max(self._owed - 1, 0)
            self._credit_bytes = max(self._credit_bytes - len(due[-1]), -_MOST_DEBT_BYTES)
        return due

    def _next_acknowledgement_s(self) -> float:
        stream, last_s = self._stream, self._acknowledged_s
        is_busy = last_s - stream.heard_s < _BUSY_S
        if not self._owed or (stream.ended and not is_busy):
            return self._heartbeat_after(last_s)
        is_quick = is_busy and self._credit_bytes > 0 and not stream.is_one_way
        wanted_s = interval_s(stream.delay_s, self._is_lossy) if is_quick else _SLOW_INTERVAL_S
        return last_s + max(wanted_s, stream.feedback_interval_s)
