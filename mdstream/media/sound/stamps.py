"""Tells a gap in a source's sound from a timestamp that is wrong.

Both are a step forward. But a container keeps sound beside the pictures that it goes with, so
after a true gap the pictures have moved on as well, and the timestamps never come back. A packet
whose timestamp is wrong loses it, and so follows the one before.
"""

import math
from collections import deque

from mdstream.media.sound.samples import CodedSound

_LEAST_STEP_S = 0.1
_LEAD_MARGIN_S = 0.3
"""Sound may be this much further ahead of the pictures than it has lately been."""
_FIRST_LEAD_S = 2.0
"""How far ahead of the pictures the first sound may be. MPEG-TS allows one second."""
_LEADS_KEPT = 50
_MOST_DOUBTED = 100
"""After so many packets with no evidence against it, a step is believed."""


class StampChecker:
    def __init__(self) -> None:
        self._picture_s = -math.inf
        self._end_s = -math.inf
        """Of the last packet whose timestamp was believed."""
        self._leads_s: deque[float] = deque(maxlen=_LEADS_KEPT)
        self._doubted: list[CodedSound] = []
        """From a step forward on, until the next picture shows whether it is true."""

    def picture(self, time_s: float) -> list[CodedSound]:
        """Notes a picture's packet. Like `sound`, it gives what can now go on."""
        self._picture_s = time_s
        doubted, self._doubted = self._doubted, []
        return [self._judge(each, self._is_doubtful(each)) for each in doubted]

    def sound(self, sound: CodedSound) -> list[CodedSound]:
        if sound.time_s is not None and sound.time_s < self._doubted_s:
            # The timestamps have come back, so those that went ahead of this one were wrong.
            doubted, self._doubted, now_s = self._doubted, [], sound.time_s
            judged = [self._judge(each, (each.time_s or now_s) > now_s) for each in doubted]
            return judged + self.sound(sound)
        if not (self._doubted or self._is_doubtful(sound)):
            return [self._believe(sound)]
        self._doubted.append(sound)
        return self.flush() if len(self._doubted) > _MOST_DOUBTED else []

    def flush(self) -> list[CodedSound]:
        doubted, self._doubted = self._doubted, []
        return [*map(self._believe, doubted)]

    @property
    def _doubted_s(self) -> float:
        """The last timestamp that is in doubt."""
        stamps_s = (each.time_s for each in reversed(self._doubted))
        return next((each for each in stamps_s if each is not None), -math.inf)

    def _judge(self, sound: CodedSound, is_wrong: bool) -> CodedSound:
        return self._refuse(sound) if is_wrong else self._believe(sound)

    def _is_doubtful(self, sound: CodedSound) -> bool:
        if sound.time_s is None or sound.time_s < self._end_s + _LEAST_STEP_S:
            return False
        most_s = max(0.0, *self._leads_s) + _LEAD_MARGIN_S if self._leads_s else _FIRST_LEAD_S
        return sound.time_s > self._picture_s + most_s

    def _believe(self, sound: CodedSound) -> CodedSound:
        if sound.time_s is not None:
            self._end_s = sound.time_s + (sound.packet.duration or 0) * sound.tick_s
            if self._picture_s > -math.inf:
                self._leads_s.append(sound.time_s - self._picture_s)
        return sound

    def _refuse(self, sound: CodedSound) -> CodedSound:
        sound.packet.pts = sound.packet.dts = None
        if self._end_s == -math.inf < self._picture_s:  # There is no sound for it to follow.
            sound.packet.pts, self._end_s = round(self._picture_s / sound.tick_s), self._picture_s
        return sound
