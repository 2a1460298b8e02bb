"""Closes GOFs in order, has them decoded one at a time, and hands them to the playout."""

import logging
import math
from dataclasses import replace

from mdstream.codec.model.gof import MoreWanted
from mdstream.options import Decoding
from mdstream.session.effort import EffortGovernor
from mdstream.session.receiving.decode_job import DecodeJob, DecodeResult
from mdstream.session.receiving.playout import Playout, Waiting
from mdstream.session.receiving.requests import Asking
from mdstream.session.receiving.streams import Stream, Streams
from mdstream.wire.packets.packet import GOF_NUMBERS
from mdstream.wire.rtcp.messages import Answer, Rtcp

_DECODED_SHARES = (0.25, 0.5, 1.0)
_MOST_WAITING_GOFS = 2
_ASKING_SHARE = 0.8
"""A decoder may ask for more during this share of a GOF's time, since the next GOF must wait."""
_SKIP_AFTER_S = 1.0

logger = logging.getLogger(__name__)


class DecodeQueue:
    """It is also the payload that asks the sender for more of a GOF, and takes the answers."""

    arrival_types: tuple[type, ...] = (Answer,)

    def __init__(self, streams: Streams, playout: Playout, author: int, rtcp: Rtcp) -> None:
        self._streams, self._playout, self._author, self._rtcp = streams, playout, author, rtcp
        levels = [f"using {share:.0%} of each description" for share in _DECODED_SHARES]
        self._governor = EffortGovernor("Decoding", levels)
        self._running: tuple[Stream, DecodeJob, float] | None = None
        self._asking: Asking | None = None  # It exists while the running job waits for answers.
        self._work_s = 0.0

    @property
    def is_idle(self) -> bool:
        return not (self._running or self._playout.waiting)

    def next_job_s(self) -> float:
        if self._asking:
            return self._asking.ready_s(self._streams.is_finishing)
        is_full = len(self._playout.waiting) > _MOST_WAITING_GOFS
        if self._running or is_full or not self._streams.active:
            return math.inf
        return self._streams.active[0].incoming.next_close_s()

    def next_job(self, decoding: Decoding, lose: frozenset[int], now_s: float) -> DecodeJob | None:
        if self.next_job_s() > now_s:
            return None
        has_time = not self._streams.is_finishing
        if self._running and self._asking:
            may_ask = self._asking.may_ask(now_s) and has_time
            self._asking.wait_for_decoder()
            self._work_s -= now_s
            return replace(self._running[1], answers=tuple(self._asking.answers), may_ask=may_ask)
        stream = self._streams.active[0]
        incoming, gof = stream.incoming, stream.incoming.close()
        behind_s = now_s - incoming.play_s(gof.number * incoming.gof)
        skips = behind_s > max(_SKIP_AFTER_S, 2 * incoming.gof_s) and incoming.has_newer()
        skips = skips and stream.has_started and gof.assembly is not None and has_time
        if skips and not stream.is_skipping:
            logger.warning("Playout is %.1f s behind; skipping GOFs to catch up.", behind_s)
        stream.is_skipping = skips
        share = _DECODED_SHARES[self._governor.level if stream.decoder.is_self_contained else -1]
        share *= stream.size_bytes > 0 and not skips
        job = DecodeJob(stream.decoder, gof, decoding, share, lose, may_ask=has_time)
        self._running, self._work_s = (stream, job, now_s), -now_s
        return job

    def decoded(self, result: DecodeResult | MoreWanted, now_s: float) -> None:
        assert self._running
        stream, job, started_s = self._running
        incoming, gof, decode_s = stream.incoming, job.gof, now_s - started_s
        self._work_s += now_s
        if isinstance(result, MoreWanted):
            until_s = started_s + _ASKING_SHARE * incoming.gof_s
            self._asking = self._asking or Asking(incoming.ssrc, gof.number % GOF_NUMBERS, until_s)
            self._asking.ask(*result.args)
            return
        self._running = self._asking = None
        stream.reporter.decoded(gof.number, result)
        is_late, stands_alone = False, job.decoder.is_self_contained
        if gof.assembly is not None:
            is_late = now_s - incoming.play_s(gof.number * incoming.gof) > 1 / incoming.fps
            is_late = is_late and stream.has_started and not self._streams.is_finishing
            if job.share:
                incoming.clock.observe_decoding(decode_s)
            if job.share and stream.has_started and stands_alone:
                self._governor.record(self._work_s, incoming.gof_s)
            stream.has_started, gof.assembly = True, None
        stream.has_picture |= any(result.decoded_bytes)
        # Until an intra frame comes, one who joins late has nothing to show.
        if stream.has_picture or stands_alone or not incoming.is_joined_late:
            self._playout.add(
                Waiting(incoming, gof, result, decode_s, is_late, not stream.has_picture)
            )

    def receive(self, arrival: Answer, now_s: float) -> bool:
        if self._asking:
            self._asking.hear(arrival, now_s)
        return False

    def next_feedback_s(self) -> float:
        return -math.inf if self._asking and self._asking.unsent else math.inf

    def feedback(self, now_s: float) -> list[bytes]:
        if not (self._asking and (request := self._asking.unsent)):
            return []
        self._asking.unsent = None
        return [self._rtcp.pack_request(request, self._author)]
