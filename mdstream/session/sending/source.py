"""The picture's one RTP source, with its sender reports, its probes and its rows for the log."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mdstream.options import MAX_PACKET_BYTES, Protection
from mdstream.session.paths.link import Readings
from mdstream.session.sending.payload import Slot
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import VideoFormat
from mdstream.wire.packets.frame_packet import Probe, Sending, probe_message
from mdstream.wire.packets.packet import RTP_HEADER_BYTES
from mdstream.wire.packing.frame_packetizer import FramePacketizer
from mdstream.wire.packing.rtp_source import RtpSource
from mdstream.wire.rtcp.messages import Announcement, Rtcp

ANNOUNCE_EVERY_S = 2.0
GOODBYES = 6
"""The end of a stream is announced so many times."""


class Capture(NamedTuple):
    """Frames that are coded together, and when the first of them was captured."""

    first_frame: int
    frame_count: int
    last: bool
    time_s: float


class PictureSource(RtpSource):
    def __init__(
        self, video: VideoFormat, protection: Protection, paths: int = 1, seed: int | None = None
    ) -> None:
        super().__init__(video.fps, paths, seed)
        self.video, self.protection, self.has_ended = video, protection, False
        self.unix_offset_s = 0.0
        """The time of day, less the session's clock."""
        self.newest_frame = 0
        self.grace_s = 0.0
        """What probes ask the receiver to allow for late pieces."""
        self.unannounced: Capture | None = None
        """Frames to announce in the next sender report, for a payload that plans none itself."""
        self._rtcp, self._announced_s = Rtcp(protection.key), -math.inf
        self._packets = self._payload_bytes = 0
        self._prober: tuple[Protection, FramePacketizer] | None = None

    def count(self, datagram: bytes) -> bytes:
        """Counts an RTP packet as it leaves, for the sender reports."""
        self._packets += 1
        self._payload_bytes += len(datagram) - RTP_HEADER_BYTES
        return datagram

    def probe(self, slot: Slot, feedback_interval_s: float) -> bytes:
        if not self._prober or self._prober[0] is not self.protection:
            roomy = replace(self.protection, packet_size=MAX_PACKET_BYTES)
            self._prober = (self.protection, FramePacketizer(self, roomy))
        sending = Sending.at(slot.path, slot.number, slot.time_s, False)
        message = probe_message(sending, Probe(feedback_interval_s, self.grace_s))
        timestamp = self.timestamp(self.newest_frame)
        return self.count(self._prober[1].datagram(slot.path, timestamp, message))

    def sender_report(self, now_s: float) -> bytes | None:
        if not self.unannounced or now_s - self._announced_s < ANNOUNCE_EVERY_S:
            return None
        capture, self.unannounced, self._announced_s = self.unannounced, None, now_s
        return self.announcement(capture, now_s)

    def announcement(self, capture: Capture, now_s: float, says_bye: bool = False) -> bytes:
        """A sender report that says how far the frames reach."""
        end_s = capture.time_s + float(capture.frame_count / self.video.fps)
        timestamp = self.timestamp(capture.first_frame + capture.frame_count)
        message = Announcement(self.ssrc, timestamp, end_s + self.unix_offset_s, capture.last)
        sent = (self._packets, self._payload_bytes)
        return self._rtcp.pack_announcement(message, *sent, now_s + self.unix_offset_s, says_bye)

    def row(
        self, number: int, capture: Capture, readings: Readings, now_s: float
    ) -> partial[SenderRow]:
        """The row of frames that are skipped. For others, call it with what was sent."""
        return partial(
            SenderRow,
            time_s=now_s,
            ssrc=self.ssrc,
            gof=number,
            first_frame=capture.first_frame,
            frames=capture.frame_count,
            packets=0,
            wire_bytes=0,
            rate_bps=0.0,
            protect=None,
            effort=0,
            encode_s=0.0,
            delay_s=now_s - capture.time_s,
            **readings._asdict(),
        )
