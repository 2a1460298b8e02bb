"""The one place that knows which payload carries the picture: GOFs, or predicted frames.

With `--latency` it is always frames, and with options that only GOFs have it is always GOFs.
Otherwise it is frames while one receiver acknowledges them. The receiver follows the packets.
"""

import logging

from mdstream.options import DEFAULT_LATENCY_S, Settings
from mdstream.session.frames.decoding import FrameJobDecoder
from mdstream.session.frames.feedback import FrameReporter
from mdstream.session.frames.receiving import IncomingFrames
from mdstream.session.frames.sending import FrameSender
from mdstream.session.gofs.coder import NewGofCoder
from mdstream.session.gofs.decoding import GofJobDecoder
from mdstream.session.gofs.feedback import GofReporter
from mdstream.session.gofs.receiving import IncomingGofs
from mdstream.session.gofs.sending import GofSender
from mdstream.session.paths.link import Link
from mdstream.session.paths.receiver import REPORT_SILENCE_S
from mdstream.session.receiving.streams import Kind
from mdstream.session.sending.picture import PicturePayload
from mdstream.session.sending.source import PictureSource
from mdstream.wire.packets.frame_packet import FramePacket
from mdstream.wire.packets.packet import Packet

RECEIVED_KINDS = {
    Packet: Kind(IncomingGofs, GofReporter, GofJobDecoder),
    FramePacket: Kind(IncomingFrames, FrameReporter, FrameJobDecoder),
}

_FIRST_FEEDBACK_S = 1.0
_STEADY_REPORTS_S = 1.0
"""Of several receivers, one is heard first. So one that seems alone must stay so for this long."""

logger = logging.getLogger(__name__)


class Chooser:
    def __init__(
        self,
        settings: Settings,
        source: PictureSource,
        link: Link,
        threads: int | None,
        new_gof_coder: NewGofCoder,
    ) -> None:
        self._source, self._link, self._threads = source, link, threads
        self._gofs = GofSender(settings, source, link, threads, new_gof_coder)
        self._frames: FrameSender | None = None
        self.payloads: list[PicturePayload] = [self._gofs]
        """Those that have been used. Each waits until those before it have nothing to send."""
        self.current: PicturePayload = self._gofs
        self._switched_s, self._was_shared = 0.0, False
        self._gof_s = float(settings.coding.gof / source.video.fps)
        self.follow(settings)
        if settings.predicts:
            self._start_frames(0.0)

    @property
    def least_delay_s(self) -> float:
        """The least time from capture to screen."""
        settings = self._settings
        return (settings.latency_s or DEFAULT_LATENCY_S) if settings.predicts else 2 * self._gof_s

    def sending_s(self) -> float:
        return self.current.sending_s()

    def follow(self, settings: Settings) -> None:
        self._settings, self._gofs.may_protect_more = settings, settings.predicts

    def choose(self, frame: int, now_s: float) -> None:
        """Call it before each frame."""
        settings, receivers = self._settings, self._link.receivers(now_s)
        if frame == 0:
            self._switched_s = now_s
        if self.current is self._gofs:
            is_alone = receivers.capable_since_s <= now_s - _STEADY_REPORTS_S * self._was_shared
            if settings.predicts and (settings.latency_s is not None or is_alone):
                self._switched_s = now_s
                self._start_frames(1.3 * self._gof_s + 0.1)  # The last GOF is still to be sent.
        elif frame % self._gofs.group_frames == 0:
            is_shared = receivers.size > 1
            is_unheard = now_s - receivers.heard_s > REPORT_SILENCE_S and not receivers.size
            is_unheard &= now_s - self._switched_s > _FIRST_FEEDBACK_S
            if not settings.predicts or (settings.latency_s is None and (is_shared or is_unheard)):
                self.current, self._was_shared = self._gofs, is_shared
                if settings.predicts:
                    cause = "Several receivers report" if is_shared else "No reports arrive"
                    logger.info("%s; sending one-way, in GOFs.", cause)

    def _start_frames(self, backlog_s: float) -> None:
        if not self._frames:
            self._frames = FrameSender(self._settings, self._source, self._link, self._threads)
            self.payloads.append(self._frames)
        self._frames.start(backlog_s)
        self.current = self._frames
