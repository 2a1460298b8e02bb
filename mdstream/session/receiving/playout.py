"""Holds decoded GOFs, and gives out each frame at its time, with a row for each GOF."""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from mdstream.session.receiving.decode_job import DecodeResult
from mdstream.session.receiving.incoming import ArrivedGof, Incoming
from mdstream.storage.logs.rows import ReceiverRow
from mdstream.video import Frame, VideoFormat

_HOST_DROP_MEMORY_S = 10.0


@dataclass(frozen=True, eq=False)
class PlayedFrame:
    """A frame, at its time to be shown. Its planes may be shared, so copy before changing them."""

    frame: Frame
    video: VideoFormat
    ssrc: int
    number: int
    """The source's frame number."""
    frozen: bool
    """Nothing of its GOF was decoded, so it repeats an earlier frame."""
    certain: bool
    """False while all is silent, when the sender may have stopped before this frame."""
    gap_s: float = 0.0
    """On the first frame after a sender's restart, how long nothing was played."""


Event: TypeAlias = PlayedFrame | ReceiverRow


@dataclass
class Waiting:
    """A decoded GOF, and how many of its frames have been played."""

    stream: Incoming
    gof: ArrivedGof
    result: DecodeResult
    decode_s: float
    late: bool
    is_blank: bool = False
    """Whether its decoder has yet to make any picture."""
    played: int = 0

    @property
    def number(self) -> int:
        return self.gof.number * self.stream.gof + self.played

    @property
    def due_s(self) -> float:
        return self.stream.play_s(self.number)


class Playout:
    def __init__(self, dropped: Counter[str], has_sound: Callable[[Incoming, int], bool]) -> None:
        """Each row tells what has been added to `dropped` since the last.

        `has_sound` says whether all the sound of a stream's frame has come.
        """
        self.is_early, self._has_sound = False, has_sound
        self.waiting: deque[Waiting] = deque()
        self._dropped, self._dropped_before = dropped, dict[str, int]()
        self._host_drops, self._host_dropped_s = 0, -math.inf
        self._stream: Incoming | None = None
        self._shown: tuple[int, Frame] | None = None
        self._shown_until_s = 0.0

    def add(self, decoded: Waiting) -> None:
        self.waiting.append(decoded)

    def note_host_drops(self, count: int, now_s: float) -> None:
        """The host cannot tell whose they were, so they explain the next packets found missing."""
        self._host_drops += count
        self._host_dropped_s = now_s

    def next_s(self) -> float:
        if not self.waiting:
            return math.inf
        head = self.waiting[0]
        # The frames of a GOF come all at once, so they keep their times.
        is_early = self.is_early and head.stream.gof == 1
        return -math.inf if is_early and self._has_sound(head.stream, head.number) else head.due_s

    def play(self, now_s: float, unix_offset_s: float = 0.0) -> list[Event]:
        events: list[Event] = []
        while self.next_s() <= now_s:
            head = self.waiting[0]
            due_s = head.due_s
            stream, frames = head.stream, head.result.decoded.frames
            if not head.played:
                events.append(self._row(head, now_s, unix_offset_s))
            before = self._stream
            goes_on = before is not None and before.ended and before.ssrc == stream.ssrc
            restarted = before is not None and before is not stream and not goes_on
            if not (head.is_blank and self._shown and self._shown[0] == stream.ssrc):
                self._shown = (stream.ssrc, frames[head.played])
            events.append(
                PlayedFrame(
                    self._shown[1],
                    stream.info.video,
                    stream.ssrc,
                    head.number,
                    frozen=not any(head.result.decoded_bytes),
                    certain=head.gof.certain,
                    gap_s=max(due_s - self._shown_until_s, 0.0) if restarted else 0.0,
                )
            )
            self._stream, self._shown_until_s = stream, due_s + 1 / stream.fps
            head.played += 1
            if head.played == len(frames):
                self.waiting.popleft()
        return events

    def _row(self, head: Waiting, now_s: float, unix_offset_s: float) -> ReceiverRow:
        stream, gof, result = head.stream, head.gof, head.result
        report, decoded = result.report, result.decoded
        missing = report.packet_count - report.packets_received
        self._host_drops *= now_s - self._host_dropped_s < _HOST_DROP_MEMORY_S
        host_drops = min(missing, self._host_drops)
        self._host_drops -= host_drops
        before, self._dropped_before = self._dropped_before, dict(self._dropped)
        more = ((reason, count - before.get(reason, 0)) for reason, count in self._dropped.items())
        start_s, duration_s = head.number / stream.fps, gof.frame_count / stream.fps
        captured_s = stream.captured_s(gof, unix_offset_s)
        return ReceiverRow(
            time_s=now_s,
            ssrc=stream.ssrc,
            gof=gof.number,
            first_frame=head.number,
            frames=gof.frame_count,
            duration_s=duration_s,
            packets=report.packet_count,
            packets_received=report.packets_received,
            packets_repaired=report.packets_repaired,
            packets_lost=missing - host_drops,
            packet_states=report.packet_states,
            wire_bytes=gof.wire_bytes,
            rate_bps=8 * gof.wire_bytes / duration_s,
            sent_bytes=report.sent_bytes,
            decoded_bytes=result.decoded_bytes,
            descriptions_received=sum(map(bool, result.decoded_bytes)),
            segments_failed=report.segments_failed,
            roots_recovered=decoded.roots_recovered,
            recovered_descriptions=tuple(index + 1 for index in decoded.recovered_descriptions),
            host_drops=host_drops,
            dropped={reason: count for reason, count in more if count},
            jitter_s=stream.clock.jitter_s,
            buffer_s=now_s - (start_s + duration_s + stream.clock.quickest_s),
            delay_s=None if captured_s is None else now_s - captured_s,
            decode_s=head.decode_s,
            late=head.late,
            mode=gof.mode,
            packets_resent=gof.packets_resent,
            round_trip_s=gof.round_trip_s,
            path_packets=gof.path_counts[0],
            path_lost=gof.path_counts[1],
        )
