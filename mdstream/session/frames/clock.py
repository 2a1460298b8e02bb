"""The sender's clock as the receiver sees it, and so when each predicted frame closes and shows.

The sender works out both times. The receiver adds the least transit that it has seen, which holds
the two clocks' offset. So whether a piece is in time depends on times of arrival alone, and a
capture replays to the same pictures.
"""

import logging
import math
from collections import deque
from statistics import median

from mdstream.session.paths.delay import WindowedLeast
from mdstream.wire.packets.frame_packet import unwrapped_s

_MOST_EXTRA_S = 2.0
_JUDGED_PIECES = 96
_LATE_SHARE = 0.25
_MARGIN_S = 0.005
_EASING_S = 0.002
_WORTH_SAYING_S = 0.02
_MOST_GAIN, _MOST_SLIP = 0.5, 0.001

logger = logging.getLogger(__name__)


class FrameClock:
    spread_limit_s = 2.0

    def __init__(self, fps: float, sent_ms: int, media_s: float, now_s: float) -> None:
        self.quickest_s, self.jitter_s = now_s - media_s, 0.0
        self.shows_s: dict[int, float] = {}
        """When to show each frame that has closed. It is kept until a while after that."""
        self.usual_show_s = self.quickest_s
        """When to show the newest frame, less its time in the video."""
        self._fps, self._followed_s = fps, now_s
        self._transit = WindowedLeast()
        self._transit.add(now_s - sent_ms / 1000, now_s)
        self.extra_s = self._said_s = 0.0
        self._overdue_s: list[float] = []
        self._decodes_s: deque[float] = deque(maxlen=15)
        self._latest_offset_s = math.inf

    @property
    def offset_s(self) -> float:
        """Added to a time in a header, it gives ours."""
        return self._transit.value + self.extra_s

    @property
    def decode_s(self) -> float:
        return median(self._decodes_s or [0.0])

    def sent_s(self, sent_ms: int, now_s: float) -> float:
        """Notes a packet, and gives when it left by the sender's clock."""
        sent_s = unwrapped_s(sent_ms, now_s - self._transit.value)
        self._transit.add(now_s - sent_s, now_s)
        spread_s = now_s - sent_s - self._transit.value
        self.jitter_s = max(spread_s, 0.99 * self.jitter_s)
        return sent_s

    def follow_video(self, media_s: float, now_s: float) -> None:
        elapsed_s, self._followed_s = now_s - self._followed_s, now_s
        least_s = self.quickest_s - _MOST_GAIN * elapsed_s
        self.quickest_s = min(
            max(now_s - media_s, least_s), self.quickest_s + _MOST_SLIP * elapsed_s
        )

    def judge(self, overdue_s: float, is_one_way: bool) -> None:
        """With no way to tell the sender that its pieces come too late, we wait longer."""
        if not is_one_way:  # A sender that hears us allows for the path itself.
            self.extra_s, self._overdue_s = 0.0, []
            return
        self._overdue_s.append(self.extra_s + overdue_s)
        if len(self._overdue_s) < _JUDGED_PIECES:
            return
        ranked, self._overdue_s = sorted(self._overdue_s, reverse=True), []
        wanted_s = min(max(ranked[_JUDGED_PIECES // 20] + _MARGIN_S, 0.0), _MOST_EXTRA_S)
        if ranked[int(_LATE_SHARE * _JUDGED_PIECES)] > self.extra_s:
            self.extra_s = wanted_s
        elif wanted_s < self.extra_s:
            self.extra_s -= min(self.extra_s - wanted_s, _EASING_S + (self.extra_s - wanted_s) / 3)
        if self.extra_s > 1.5 * self._said_s + _WORTH_SAYING_S:
            self._said_s = self.extra_s
            message = "This path cannot meet the sender's --latency; playing %.0f ms later."
            logger.warning(message, 1000 * self.extra_s)

    def play_s(self, media_s: float) -> float:
        show_s = self.shows_s.get(round(media_s * self._fps), media_s + self.usual_show_s)
        return min(show_s, media_s + self._latest_offset_s)

    def observe_decoding(self, decode_s: float) -> None:
        self._decodes_s.append(decode_s)

    def finish_by(self, media_s: float, time_s: float) -> None:
        self._latest_offset_s = time_s - media_s
