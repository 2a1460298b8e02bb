"""The receiving end: takes any datagram, and gives frames and sound. It has no socket or clock.

The caller gives datagrams to `receive`. Then, and at `next_wake_s`, it runs the `next_job` and
gives the result to `decoded`, shows what `play` gives, and sends any `feedback` back. It takes
each frame's sound from `sound`.
"""

import math
import random
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.gof import MoreWanted
from mdstream.codec.workers import thread_count
from mdstream.options import Decoding
from mdstream.session.ends.chooser import RECEIVED_KINDS
from mdstream.session.receiving.decode_job import DecodeJob, DecodeResult
from mdstream.session.receiving.decode_queue import DecodeQueue
from mdstream.session.receiving.incoming import Incoming
from mdstream.session.receiving.intake import Drops, Intake
from mdstream.session.receiving.payload import IncomingPayload
from mdstream.session.receiving.playout import Event, Playout
from mdstream.session.receiving.streams import Resources, Streams
from mdstream.session.sound.receiving import IncomingSound
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.rtcp.messages import Rtcp

POLL_S = 0.1
"""Run at least so often during a stream: silence can be what lets a new sender take over."""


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
        """A stream that would need more than `memory_bytes` is refused."""
        self.lose: frozenset[int] = frozenset()
        """Descriptions to throw away, counted from 0, to show what their loss does."""
        self.dropped = drops = Drops()
        author, rtcp = random.getrandbits(32), Rtcp(key)
        host = Resources(thread_count(threads), memory_bytes)
        self._streams = streams = Streams(RECEIVED_KINDS, author, rtcp, drops, host)
        self.sound = IncomingSound(streams.current, author, rtcp)
        self._playout = Playout(drops, self.sound.is_whole)
        self.decoding = decoding or Decoding()
        self._decoder = DecodeQueue(streams, self._playout, author, rtcp)
        self._payloads: list[IncomingPayload] = [self._decoder, streams, self.sound]
        self._intake = Intake(
            PacketReader(key, self.decoding.list_size), rtcp, drops, self._payloads
        )
        streams.start_s = start_s

    @property
    def decoding(self) -> Decoding:
        """It may be changed between GOFs, but for `list_size`."""
        return self._decoding

    @decoding.setter
    def decoding(self, decoding: Decoding) -> None:
        self._decoding = decoding
        self._playout.is_early = self._streams.plays_early = decoding.playout == "early"

    @property
    def stream(self) -> Incoming | None:
        """The stream that is being received."""
        return self._streams.current()

    @property
    def heard_s(self) -> float | None:
        """When a packet of any stream's picture last arrived."""
        return self._streams.heard_s

    @property
    def is_ending(self) -> bool:
        """Whether no more frames are expected than those that are on their way to the screen."""
        return self._streams.is_finishing or bool(self.stream and self.stream.ended)

    @property
    def ended(self) -> bool:
        """Whether all is played of a stream that has announced its end, or since `finish`."""
        are_closed = all(each.incoming.finished for each in self._streams.active)
        return self.is_ending and are_closed and self._decoder.is_idle

    def listen_from(self, now_s: float) -> None:
        """A stream that began after this time has lost its start. Any other is joined late."""
        self._streams.start_s = now_s

    def note_host_drops(self, count: int, now_s: float) -> None:
        """Counts datagrams that this host's own socket had no room for."""
        self._playout.note_host_drops(count, now_s)

    def receive(
        self, datagram: bytes, now_s: float, soft: NDArray[np.float32] | None = None
    ) -> bool:
        """Takes any datagram. True if it is of the current stream, whose source gets feedback."""
        return self._intake.receive(datagram, now_s, soft)

    def next_job(self, now_s: float) -> DecodeJob | None:
        """The next GOF to decode, if its time has come. Jobs run one at a time."""
        self._streams.advance(now_s)
        return self._decoder.next_job(self.decoding, self.lose, now_s)

    def decoded(self, result: DecodeResult | MoreWanted, now_s: float) -> None:
        """Takes the result of the job that `next_job` gave."""
        self._decoder.decoded(result, now_s)

    def play(self, now_s: float, unix_offset_s: float = 0.0) -> list[Event]:
        """The frames that are due, each GOF's row before its first."""
        self._streams.advance(now_s)
        return self._playout.play(now_s, unix_offset_s)

    def run_until(self, now_s: float) -> Iterator[Event]:
        """Decodes and plays all that is due, in no time. This is for a virtual clock."""
        while True:
            if job := self.next_job(now_s):
                self.decoded(job.run(), now_s)
            yield from (events := self.play(now_s))
            if not (job or events):  # Playing makes room for further jobs.
                return

    def feedback(self, now_s: float) -> list[bytes]:
        """The datagrams to send back now."""
        return [datagram for each in self._payloads for datagram in each.feedback(now_s)]

    def next_wake_s(self) -> float:
        """When there is next something to do, if no datagram comes first. It may be infinite."""
        feedback_s = [each.next_feedback_s() for each in self._payloads]
        return min(self._decoder.next_job_s(), self._playout.next_s(), *feedback_s)

    def finish(self, now_s: float) -> None:
        """Expects no more datagrams. All that has arrived is now due."""
        self._streams.finish(now_s)
