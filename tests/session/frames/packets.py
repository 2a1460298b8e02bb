"""Packets of predicted frames that are made by hand. The stream has eight frames a second."""

from dataclasses import replace

from mdstream.codec.model.frame import FrameSide
from mdstream.codec.model.versions import VERSION_2
from mdstream.options import Coding
from mdstream.protection.sliding_parity import parity_of
from mdstream.session.frames.receiving import IncomingFrames
from mdstream.wire.packets.frame_packet import (
    COUNTS,
    FrameHeader,
    FramePacket,
    Parity,
    Piece,
    Probe,
    Sending,
    pack_piece,
)
from tests.session.fakes import FPS, INFO, SSRC, timestamp

FRAME_INFO = replace(INFO, coding=Coding(1), version=VERSION_2, is_predicted=True)
LEAD_S = 50.0
"""A packet arrives this long after it left, by the two clocks."""
SPAN_S, DECODE_S, DELAY_S = 0.25, 0.01, 0.3
"""A frame is captured and sent at its time in the video, and closes `SPAN_S` later."""


def piece(number, place=0, count=2, serial=None, **changes):
    """Unless `serial` is given, every frame has had `count` pieces."""
    sent_s = changes.pop("sent_s", number / FPS)
    header = FrameHeader(
        changes.pop("info", FRAME_INFO),
        number,
        round(1000 * changes.pop("closes_s", number / FPS + SPAN_S)) % COUNTS,
        round(1000 * DECODE_S),
        changes.pop("delay_ms", round(1000 * DELAY_S)),
        changes.pop("round_trip_ms", 40),
        False,
        count,
        FrameSide((1,), 20, 3, 1),
    )
    data = bytes([place % 256]) * 50
    content = Piece(header, place, data, pack_piece(header.packer()(count), place, data))
    serial = number * count + place if serial is None else serial
    return packet(content, number, serial, sent_s, **changes)


def packet(content, number, serial, sent_s, path=0, path_count=None, is_one_way=False, **changes):
    count = serial if path_count is None else path_count
    sending = Sending(path, count % COUNTS, round(1000 * sent_s) % COUNTS, is_one_way)
    fields = {"timestamp": timestamp(number), "is_resent": False, "wire_bytes": 100, "sequence": 0}
    return FramePacket(
        SSRC, sending=sending, serial=serial % COUNTS, content=content, **fields | changes
    )


def probe(number, path_count, wishes=Probe(), **changes):  # noqa: B008
    return packet(wishes, number, 0, number / FPS, path_count=path_count, **changes)


def parity(*pieces, key=3):
    first, number = pieces[0].serial, pieces[-1].content.header.number
    data = parity_of(key, {each.serial: each.content.packed for each in pieces})
    return packet(
        Parity(key, [e.serial - first for e in pieces], data), number, first, number / FPS
    )


def on_time_s(each):
    return LEAD_S + each.sending.sent_ms / 1000


def stream_of(*packets, listened_s=0.0):
    stream = IncomingFrames(packets[0], on_time_s(packets[0]), listened_s)
    for each in packets:
        assert stream.add(each, on_time_s(each)) == "accepted"
    return stream


def whole(*numbers):
    return [piece(number, place) for number in numbers for place in range(2)]
