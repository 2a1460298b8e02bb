"""Makes the acknowledgements of a stream of predicted frames, at a pace that the way back can bear.

They go on for a while when nothing arrives, which tells the sender that the stall is on its side.
"""

import math
import random

from mdstream.session.receiving.frames import IncomingFrames
from mdstream.wire.packets.frame_packet import COUNTS, FramePacket
from mdstream.wire.rtcp.acknowledgement import PATH_BITS, Acknowledgement, PathArrivals, interval_s
from mdstream.wire.rtcp.messages import Rtcp

_SHARE = 0.15
"""Of the bytes that arrive, the most that go back, beyond a heartbeat."""
_MOST_CREDIT_BYTES = 2000
_BUSY_S = 0.25
_HEARTBEAT_S = 0.08
_PER_PACKET, _MOST_OWED = 4, 400
"""How many may follow each packet, and any silence. So a forged packet draws no flood."""


class Acknowledger:
    def __init__(self, stream: IncomingFrames, rtcp: Rtcp) -> None:
        self.checksum: tuple[int, int] | None = None
        self._stream, self._rtcp = stream, rtcp
        # A new name for each run tells the sender that we have none of its pictures.
        self._reporter = random.getrandbits(32)
        self._paths: dict[int, PathArrivals] = {}
        self._lossy_paths: set[int] = set()
        """Those with a gap among their latest arrivals."""
        self._sent_s, self._credit_bytes, self._owed = -math.inf, 0.0, 0

    def arrived(self, packet: FramePacket, now_s: float) -> None:
        self._credit_bytes = min(
            self._credit_bytes + _SHARE * packet.wire_bytes, _MOST_CREDIT_BYTES
        )
        self._owed = min(self._owed + _PER_PACKET, _MOST_OWED)
        path, count, _, _ = packet.sending
        known = self._paths.get(path)
        behind = (known.path_count - count) % COUNTS if known else COUNTS - PATH_BITS
        if known and behind < PATH_BITS:
            self._note(known._replace(arrivals=known.arrivals | 1 << behind))
        elif not known or behind > COUNTS // 2 or now_s - known.arrived_s > 1.0:
            earlier = known.arrivals << min(COUNTS - behind, PATH_BITS) if known else 0
            self._note(PathArrivals(path, count, now_s, earlier % (1 << PATH_BITS) | 1))

    def next_s(self) -> float:
        stream, silent_s = self._stream, self._sent_s - self._stream.heard_s
        if not self._owed or (stream.ended and silent_s > _BUSY_S):
            return math.inf
        if silent_s < _BUSY_S and self._credit_bytes > 0 and not stream.is_one_way:
            return self._sent_s + interval_s(stream.delay_s, bool(self._lossy_paths))
        return self._sent_s + _HEARTBEAT_S

    def acknowledgement(self, now_s: float) -> bytes:
        stream, clock = self._stream, self._stream.clock
        stream.seal(now_s)
        datagram = self._rtcp.pack_acknowledgement(
            Acknowledgement(
                stream.ssrc,
                self._reporter,
                now_s,
                round(1000 * (now_s - clock.offset_s)),
                clock.decode_s,
                stream.closed_before,
                self.checksum,
                stream.horizon,
                stream.held,
                tuple(self._paths.values()),
            )
        )
        self._sent_s, self._credit_bytes = now_s, max(self._credit_bytes - len(datagram), -200.0)
        self._owed -= 1
        return datagram

    def _note(self, told: PathArrivals) -> None:
        self._paths[told.path] = told
        if told.arrivals & told.arrivals + 1:
            self._lossy_paths.add(told.path)
        else:
            self._lossy_paths.discard(told.path)
