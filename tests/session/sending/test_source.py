from dataclasses import asdict, replace

from aiortc.rtp import RtcpPacket

from mdstream.options import ChannelCode, Protection
from mdstream.session.paths.link import Readings
from mdstream.session.sending.payload import Slot
from mdstream.session.sending.source import Capture, PictureSource
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.rtcp.messages import Announcement, Rtcp
from tests.session.fakes import VIDEO

KEY = bytes(32)


def test_a_probe_says_when_and_how_it_left_and_is_stamped_with_the_newest_frame():
    source = PictureSource(VIDEO, Protection(key=KEY), 2, seed=1)
    assert (source.newest_frame, source.has_ended) == (0, False)
    source.newest_frame = 5
    datagram = source.probe(Slot(1, 9, 2.0015), 0.0)
    packet = PacketReader(KEY).read(datagram)
    assert (packet.is_probe, packet.sending) == (True, (1, 9, 2001, False))
    assert (packet.ssrc, packet.timestamp) == (source.ssrc, source.timestamp(5))


def test_a_probe_follows_the_channel_code_even_where_a_piece_would_not_fit():
    source = PictureSource(VIDEO, Protection())
    plain = source.probe(Slot(0, 0, 0.0), 0.0)
    code = ChannelCode.parse("rcpc:1/3")
    source.protection = replace(source.protection, channel_code=code, packet_size=200)
    coded = source.probe(Slot(0, 1, 0.0), 0.0)
    assert len(coded) > len(plain) and PacketReader().read(coded).is_probe


def test_new_frames_are_announced_at_most_every_two_seconds_and_only_once():
    source, found = PictureSource(VIDEO, Protection(key=KEY)), {}
    assert source.sender_report(0.0) is None
    for now_s, frame in ((1.0, 8), (2.9, 16), (3.0, None), (9.0, None)):
        source.unannounced = Capture(frame, 2, False, now_s) if frame else source.unannounced
        if datagram := source.sender_report(now_s):
            found[now_s] = Rtcp(KEY).parse(datagram)
    assert found == {
        1.0: Announcement(source.ssrc, source.timestamp(10), 1.25, False),
        3.0: Announcement(source.ssrc, source.timestamp(18), 3.15, False),
    }


def test_a_sender_report_has_the_time_of_day_and_counts_probes_too():
    source = PictureSource(VIDEO, Protection())
    source.unix_offset_s, source.unannounced = 1000.0, Capture(0, 1, False, 0.0)
    size = len(source.probe(Slot(0, 0, 0.0), 0.0))
    report, *others = RtcpPacket.parse(source.sender_report(7.0))
    assert report.sender_info.ntp_timestamp == (2_208_988_800 + 1007) << 32 and len(others) == 1
    assert (report.sender_info.packet_count, report.sender_info.octet_count) == (1, size - 12)


def test_a_row_starts_as_that_of_frames_that_are_skipped():
    source = PictureSource(VIDEO, Protection())
    row = source.row(3, Capture(12, 4, False, 1.5), Readings(0.1, 2.0, 0.3, 0.4), 2.0)()
    values = (2.0, source.ssrc, 3, 12, 4, 0, 0, 0, None, 0, 0, 0.5, 0.1, 2.0, 0.3, 0.4)
    assert tuple(asdict(row).values())[:16] == values
