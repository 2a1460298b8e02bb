"""The picture as the scheduler sees it: one payload, whichever kind carries it at the time."""

import math

from mdstream.options import Settings
from mdstream.session.ends.chooser import Chooser
from mdstream.session.sending.encoder_queue import EncoderQueue, Job
from mdstream.session.sending.payload import Offer, Payload, Priority, Slot
from mdstream.session.sending.source import GOODBYES, Capture, PictureSource
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame
from mdstream.wire.rtcp.messages import Message

_GOODBYES_S = 0.1


class OutgoingPicture:
    priority = Priority.PICTURE

    def __init__(self, chooser: Chooser, source: PictureSource) -> None:
        self.frame_count = 0
        self._chooser, self._source, self._payloads = chooser, source, chooser.payloads
        self._frame_s = float(1 / source.video.fps)
        self._encoder = EncoderQueue(float(source.video.fps))
        self._group: list[tuple[Frame, float]] = []
        self._offering: Payload | None = None
        self._new_settings: Settings | None = None
        self._goodbyes_s: list[float] = []

    @property
    def has_ended(self) -> bool:
        return self._encoder.has_ended

    @property
    def is_finished(self) -> bool:
        """Whether all has been sent, and the end announced."""
        is_announced = self._source.has_ended or not self.frame_count
        return is_announced and self._is_drained() and not self._goodbyes_s

    def change(self, settings: Settings) -> None:
        self._chooser.follow(settings)
        self._new_settings = settings

    def add(self, frame: Frame, captured_s: float, now_s: float) -> None:
        self._chooser.choose(self.frame_count, now_s)
        self._group.append((frame, captured_s))
        self.frame_count += 1
        self._queue_groups(now_s)

    def end(self, now_s: float) -> None:
        self._encoder.has_ended = True
        self._queue_groups(now_s)

    def next_job(self, now_s: float) -> Job | None:
        if self._new_settings and not self._encoder.is_coding:
            settings, self._new_settings = self._new_settings, None
            self._source.protection = settings.protection
            for payload in self._payloads:
                payload.change(settings)
        return self._encoder.next_job(now_s)

    def next_wake_s(self, now_s: float) -> float:
        """Frames that are on their way pass their deadlines, even if nothing else happens."""
        is_busy = any(each.is_busy() for each in self._payloads)
        return min(self._encoder.held_until_s, now_s + self._frame_s if is_busy else math.inf)

    def take_rows(self) -> list[SenderRow]:
        return [row for each in reversed(self._payloads) for row in each.take_rows()]

    def offer(self, now_s: float) -> Offer | None:
        for payload in self._payloads:
            if offer := payload.offer(now_s):
                self._offering = payload
                return offer
        self._offering = None
        if (
            self.has_ended
            and self.frame_count
            and not self._source.has_ended
            and self._is_drained()
        ):
            self._source.has_ended = True
            self._goodbyes_s = [now_s + _GOODBYES_S * n / GOODBYES for n in range(GOODBYES)]
        left = self._goodbyes_s
        return Offer(left[0], len(left), is_numbered=False) if left else None

    def take(self, slot: Slot) -> bytes | None:
        if self._offering:
            return self._offering.take(slot)
        end = Capture(self.frame_count, 0, True, self._goodbyes_s.pop(0))
        return self._source.announcement(end, slot.time_s, says_bye=True)

    def hear(self, message: Message, now_s: float) -> None:
        for payload in self._payloads:
            payload.hear(message, now_s)

    def _is_drained(self) -> bool:
        is_coded = self._encoder.has_taken_all() and not self._encoder.is_coding
        return is_coded and not any(each.is_busy() for each in self._payloads)

    def _queue_groups(self, now_s: float) -> None:
        payload = self._chooser.current
        while len(self._group) >= (1 if self.has_ended else payload.group_frames):
            first, group = self.frame_count - len(self._group), self._group[: payload.group_frames]
            del self._group[: len(group)]
            capture = Capture(first, len(group), False, group[0][1])
            self._encoder.add(payload, capture, [frame for frame, _ in group], now_s)
