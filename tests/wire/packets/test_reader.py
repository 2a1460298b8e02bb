import copy
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdstream.codec.model.gof import StreamInfo
from mdstream.options import ChannelCode, Coding, Protection
from mdstream.protection.crc import with_crc32
from mdstream.video import VideoFormat
from mdstream.wire.packets.packet import Rejection
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packing.assembly import GofAssembly
from mdstream.wire.packing.packetizer import Packetizer
from mdstream.wire.packing.rtp_source import RtpSource
from tests.wire.streams import flipped, random_gof, send

HEADER_START = 15  # After the RTP header, the version and the index.
DATAGRAM = send(6000, uneven=True, descriptions=4)[1][1]


def with_header(**layout_changes):
    packet = PacketReader().read(DATAGRAM)
    header = replace(packet.header, layout=replace(packet.header.layout, **layout_changes))
    return with_crc32(DATAGRAM[:HEADER_START] + header.pack() + packet.body)


@pytest.mark.parametrize(
    "info",
    [
        StreamInfo(VideoFormat(1, 1, gray=True), Coding(gof=1, descriptions=1, motion=False)),
        StreamInfo(VideoFormat(1920, 1080, Fraction(30000, 1001), False, True, 1, 1, 1), Coding()),
        StreamInfo(
            VideoFormat(
                2304, 4096, Fraction(239_999, 1001), False, True, 9, 9, 16, Fraction(40, 33)
            ),
            Coding(32, 256, "block", "predict6", False, "escot", "rbio6.8", (128, 4), True),
            split_bits=True,
        ),
    ],
)
def test_any_one_packet_says_what_the_stream_is_and_where_it_belongs(info):
    protection = Protection(channel_code=ChannelCode("headers" if info.split_bits else "none"))
    source = RtpSource(info.video.fps)
    packetizer = Packetizer(info, protection, source)
    gof = replace(random_gof(info, 9000, frame_count=1), side=bytes(range(15)))
    datagrams = packetizer.packetize(gof, 77, 5, 5000, protection.loss, last=False)
    packet = PacketReader().read(datagrams[-1].data)
    assert (packet.info, packet.header.side, packet.frame_count) == (info, gof.side, 1)
    assert (packet.gof_number, packet.index) == (77, len(datagrams) - 1)
    assert (packet.ssrc, packet.timestamp) == (source.ssrc, source.timestamp(5))
    assert (packet.packet_count, packet.wire_bytes) == (len(datagrams), len(datagrams[-1].data))


def test_a_flipped_bit_anywhere_is_damage():
    reader = PacketReader()
    for bit in range(0, 8 * len(DATAGRAM), 7):
        datagram = (int.from_bytes(DATAGRAM) ^ (1 << bit)).to_bytes(len(DATAGRAM))
        assert reader.read(datagram).reason == "damaged"


def test_truncated_and_random_datagrams_are_rejected():
    reader, rng = PacketReader(), np.random.default_rng(0)
    for size in [*range(60), 1199, 65_000]:
        for datagram in (DATAGRAM[:size], rng.bytes(size), b"\x80\x7f" + rng.bytes(size)):
            assert datagram == DATAGRAM or reader.read(datagram).reason in ("stray", "damaged")


def test_a_later_version_is_named():
    rejection = PacketReader().read(with_crc32(DATAGRAM[:12] + b"\x03" + DATAGRAM[13:-4]))
    assert rejection.reason == "version" and "version 3" in rejection.message


@pytest.mark.parametrize("changes", [{"packet_count": 2**30}, {"packet_count": 30_720}])
def test_a_header_that_asks_for_too_much_is_refused(changes):
    assert PacketReader().read(with_header(**changes)).reason == "limit"


def test_a_frame_size_past_the_limit_is_refused():
    packet = copy.deepcopy(PacketReader().read(DATAGRAM))
    object.__setattr__(packet.info.video, "width", 4096)
    object.__setattr__(packet.info.video, "height", 4096)
    datagram = with_crc32(DATAGRAM[:HEADER_START] + packet.header.pack() + packet.body)
    assert PacketReader().read(datagram).reason == "limit"


@pytest.mark.parametrize("changes", [{"packet_count": 257}, {"ks": (200,)}, {"segment_phase": 3}])
def test_a_layout_that_contradicts_itself_is_refused(changes):
    assert PacketReader().read(with_header(**changes)).reason == "stray"


@settings(max_examples=200)
@given(seed=st.integers(0, 2**32), size=st.sampled_from([20, 40, 200, len(DATAGRAM) - 4]))
def test_any_header_under_a_valid_crc_is_rejected_or_assembles(seed, size):
    changed = flipped(DATAGRAM[12:45], np.random.default_rng(seed), 0.008)
    result = PacketReader().read(with_crc32((DATAGRAM[:12] + changed + DATAGRAM[45:])[:size]))
    if not isinstance(result, Rejection):
        received, report = GofAssembly(result).finish()
        assert len(received.descriptions) == result.info.coding.descriptions
        assert report.packets_received == 1


@pytest.mark.parametrize("coding", [Coding(coder="escot"), Coding(motion=False)])
def test_version_2_with_a_method_that_it_lacks_is_refused(coding):
    packet = PacketReader().read(DATAGRAM)
    header = replace(packet.header, info=replace(packet.info, coding=coding)).pack()
    first, second = (
        PacketReader().read(with_crc32(DATAGRAM[:12] + version + bytes(2) + header + packet.body))
        for version in (b"\1", b"\2")
    )
    assert first.info.coding == coding and second.reason == "stray"
