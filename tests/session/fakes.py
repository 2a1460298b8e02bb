"""Packets, reports and results that are made by hand, for a stream with GOFs of half a second."""

import struct
from fractions import Fraction

from mdstream.codec.model.gof import DecodedGof, StreamInfo
from mdstream.options import Coding
from mdstream.protection.crc import with_crc32
from mdstream.session.receiving.decode_job import DecodeResult
from mdstream.video import VideoFormat
from mdstream.wire.packets.header import GofHeader
from mdstream.wire.packets.layout import Layout, Part
from mdstream.wire.packets.packet import PAYLOAD_TYPE, RTP_CLOCK_HZ, Packet
from mdstream.wire.packets.shares import Shares
from mdstream.wire.packing.assembly import AssemblyReport
from mdstream.wire.rtcp.messages import Announcement, Arrival, Report

FPS, GOF, GOF_S = 8, 4, 0.5
VIDEO = VideoFormat(16, 16, Fraction(FPS), gray=True)
INFO = StreamInfo(VIDEO, Coding(gof=GOF, descriptions=2))
SSRC = 7
WIRE_BYTES = 150


def timestamp(frame):
    return (1000 + frame * RTP_CLOCK_HZ // FPS) % 2**32


def packet(gof, index=0, *, count=4, ssrc=SSRC, frames=GOF, last=False, paths=1, **changes):
    """One of a GOF's `count` packets. They have no parity, and bodies of 100 bytes."""
    layout = Layout(2, count, paths, (count,), (Part((100,), Shares()),))
    header = GofHeader(
        number=gof % 2**16,
        info=changes.pop("info", INFO),
        frame_count=frames,
        last=last,
        side=b"\1\2",
        layout=layout,
    )
    fields = {
        "timestamp": timestamp(gof * GOF),
        "body": bytes(100),
        "doubts": None,
        "wire_bytes": WIRE_BYTES,
        "sequence": (gof * count + index) // paths % 2**16,
    }
    return Packet(ssrc=ssrc, index=index, header=header, **fields | changes)


def announcement(frame, final=False, ssrc=SSRC, captured_unix_s=0.0):
    return Announcement(
        ssrc=ssrc, timestamp=timestamp(frame), captured_unix_s=captured_unix_s, final=final
    )


def report(time_s, *arrivals, ssrc=SSRC, reporter=1, packets=0, size_bytes=0, lost=0, bursts=0):
    return Report(
        ssrc=ssrc,
        reporter=reporter,
        packets_received=packets % 2**32,
        bytes_received=size_bytes % 2**32,
        packets_lost=lost % 2**32,
        loss_bursts=bursts % 2**32,
        time_s=time_s,
        arrivals=tuple(Arrival(*each) for each in arrivals),
    )


def result(frames=GOF, states="aaaa", decoded_bytes=(200, 200), **recovery):
    """What a decoder might make of a GOF."""
    return DecodeResult(
        decoded=DecodedGof(frames=[VIDEO.gray_frame() for _ in range(frames)], **recovery),
        report=AssemblyReport(
            packet_states=states,
            sent_bytes=(200, 200),
            usable_bytes=decoded_bytes,
            segments_failed=states.count("d"),
        ),
        decoded_bytes=decoded_bytes,
    )


def datagram(each):
    """A packet as it travels."""
    head = struct.pack("!BBHII", 0x80, PAYLOAD_TYPE, each.sequence, each.timestamp, each.ssrc)
    preface = struct.pack("!BH", each.info.version.number, each.index)
    return with_crc32(head + preface + each.header.pack() + each.body)


class Handed:
    """A camera that gives these frames at once, as just captured or as captured at `at_s`."""

    source_lead = 0

    def __init__(self, frames=(), finished=False, at_s=None):
        self._frames, self.finished, self._at_s = frames, finished, at_s

    def take(self, now_s):
        return [(each, now_s if self._at_s is None else self._at_s) for each in self._frames]
