from fractions import Fraction

import numpy as np
import pytest
from aiortc.rtp import RtpPacket, is_rtcp
from hypothesis import given, settings
from hypothesis import strategies as st

from mdstream.codec.rate.allocation import Allocation
from mdstream.errors import UsageError
from mdstream.options import ChannelCode, LossRange, Protection
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packing.packetizer import Packetizer
from mdstream.wire.packing.rtp_source import RtpSource
from tests.wire.streams import assert_prefixes, random_gof, receive, send, stream_info

CODES = [
    ChannelCode(),
    ChannelCode("crc"),
    ChannelCode("rcpc", (Fraction(1, 2),)),
    ChannelCode("uep", (Fraction(4, 5), Fraction(4, 7), Fraction(2, 3))),
    ChannelCode("headers"),
]


@settings(max_examples=120)
@given(
    code=st.sampled_from(CODES),
    loss=st.sampled_from([None, LossRange(), LossRange(0, 0.8)]),
    descriptions=st.sampled_from([3, 4, 10, 16, 256]),
    packet_size=st.sampled_from([200, 333, 1200, 9000]),
    paths=st.integers(1, 3),
    extra_bytes=st.one_of(st.integers(0, 700), st.integers(0, 30_000)),
    uneven=st.booleans(),
)
def test_every_budget_is_kept_and_a_clean_link_delivers_all_that_was_sent(
    code, loss, descriptions, packet_size, paths, extra_bytes, uneven
):
    protection = Protection(loss, channel_code=code, packet_size=packet_size)
    least = Packetizer(
        stream_info(descriptions, code.splits_bits), protection, RtpSource(30, paths, 1)
    )
    budget = least.min_wire_bytes + extra_bytes
    gof, datagrams = send(budget, loss, descriptions, code, paths, uneven, packet_size=packet_size)
    assert sum(map(len, datagrams)) <= budget
    assert max(map(len, datagrams)) <= packet_size
    received, report = receive(datagrams)
    assert report.usable_bytes == report.sent_bytes
    assert sum(report.sent_bytes) > 0
    assert (received.frame_count, received.side) == (16, gof.side)
    for index, sent in enumerate(gof.descriptions):
        assert sent.data.startswith(received.descriptions[index][: len(sent.data)])
        if code.splits_bits:
            assert sent.tolerant.startswith(received.tolerant[index][: len(sent.tolerant)])


@pytest.mark.parametrize("budget", [3000, 50_000, 460_000])
def test_the_budget_is_nearly_filled_and_headers_take_under_three_percent(budget):
    _, datagrams = send(budget, None)
    assert sum(map(len, datagrams)) > 0.995 * budget
    assert sum(receive(datagrams)[1].sent_bytes) > 0.968 * budget


@pytest.mark.parametrize("loss", [None, LossRange(), LossRange(0, 0.8)])
def test_the_source_target_is_within_a_tenth_of_what_is_then_sent(loss):
    target = Packetizer(stream_info(), Protection(loss), RtpSource(30)).source_target(100_000, loss)
    assert sum(receive(send(100_000, loss)[1])[1].sent_bytes) == pytest.approx(target, rel=0.1)


def test_a_lossless_gof_is_sent_whole_in_few_bytes_and_does_not_lower_the_next_target():
    info, loss = stream_info(), LossRange()
    packetizer = Packetizer(info, Protection(), RtpSource(30))
    target, gof = packetizer.source_target(200_000, loss), random_gof(info, 4000, uneven=True)
    datagrams = [each.data for each in packetizer.packetize(gof, 0, 0, 200_000, loss, False)]
    assert sum(map(len, datagrams)) < 25_000
    for prefix, sent in zip(receive(datagrams)[0].descriptions, gof.descriptions, strict=True):
        assert prefix.startswith(sent.data)
    assert packetizer.source_target(200_000, loss) == target


def test_busier_descriptions_get_more_bytes():
    gof, datagrams = send(100_000, uneven=True)
    received, report = receive(datagrams)
    assert_prefixes(received, gof)
    best = Allocation(gof.descriptions).shares(sum(report.sent_bytes))
    assert best[-1] > 3 * best[0]
    assert np.abs(best - report.sent_bytes).sum() < 0.15 * best.sum()


def test_each_path_is_an_unbroken_rtp_sequence_with_a_marker_at_each_gofs_end():
    info = stream_info()
    packetizer = Packetizer(info, Protection(), source := RtpSource(30, 2, seed=5))
    gof = random_gof(info, 20_000)
    sent = [packetizer.packetize(gof, n, 16 * n, 9000, LossRange(), False) for n in range(2)]
    for path in range(2):
        packets = [RtpPacket.parse(d.data) for each in sent for d in each if d.path == path]
        assert set(np.diff([packet.sequence_number for packet in packets]) % 2**16) == {1}
        assert (packets[-1].timestamp - packets[0].timestamp) % 2**32 == 16 * 3000
        assert sum(packet.marker for packet in packets) == 2 and packets[-1].marker
        assert {packet.ssrc for packet in packets} == {source.ssrc}
    assert not any(is_rtcp(datagram.data) for datagram in sent[0])


def test_gof_numbers_and_timestamps_wrap():
    info = stream_info()
    packetizer = Packetizer(info, Protection(None), source := RtpSource(30))
    gof = random_gof(info, 2000, frame_count=5)
    datagram = packetizer.packetize(gof, 2**16 + 7, 2**32 + 1, 1000, None, last=True)[0]
    packet = PacketReader().read(datagram.data)
    assert (packet.gof_number, packet.frame_count, packet.last) == (7, 5, True)
    assert packet.timestamp == source.timestamp(1)


def test_a_seed_repeats_a_run_and_no_seed_does_not():
    assert send(5000)[1] == send(5000)[1]
    assert len({RtpSource(30).ssrc for _ in range(3)}) == 3


@pytest.mark.parametrize(("budget", "advice"), [(30, "raise the rate"), (2**26, "lower the rate")])
def test_a_budget_out_of_range_is_refused(budget, advice):
    with pytest.raises(UsageError, match=advice):
        Packetizer(stream_info(), Protection(), RtpSource(30)).source_target(budget, None)


@pytest.mark.parametrize(
    ("protection", "paths", "cause"),
    [
        (Protection(), 9, "1 to 8 paths"),
        (Protection(None), 5, "--descriptions 5 or more"),
        (Protection(channel_code=CODES[1], key=bytes(32)), 1, "rcpc:RATE with a key"),
        (Protection(key=b""), 1, "32 bytes"),
        (
            Protection(None, False, ChannelCode("rcpc", (Fraction(1, 3),)), 200, bytes(32)),
            1,
            "room",
        ),
    ],
)
def test_options_that_cannot_work_are_refused(protection, paths, cause):
    with pytest.raises(UsageError, match=cause):
        Packetizer(stream_info(4), protection, RtpSource(30, paths))


@pytest.mark.parametrize("fps", [Fraction(30), Fraction(24000, 1001), Fraction(32), Fraction(7, 3)])
def test_a_timestamp_is_the_nearest_tick(fps):
    source = RtpSource(fps, seed=1)
    for frame in (*range(9), 10**7 + 1):
        ticks = source.timestamp(frame) - source.timestamp(0)
        assert ticks % 2**32 == round(frame * 90_000 / fps) % 2**32
