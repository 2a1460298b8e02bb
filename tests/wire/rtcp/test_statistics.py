import pytest
from aiortc.rtp import RtcpPacket

from mdstream.wire.rtcp.messages import Rtcp
from mdstream.wire.rtcp.statistics import ReceptionStatistics
from tests.session.fakes import SSRC, announcement

RTCP = Rtcp(None)


def statistics(*sequences):
    subject = ReceptionStatistics()
    for sequence in sequences:
        subject.arrived(0, sequence, 0, 0.0)
    return subject


def test_the_fraction_lost_is_of_the_interval_and_the_total_of_the_run():
    """RFC 3550, appendix A.3. Duplicates count as received."""
    subject = statistics(10, 11, 14, 17)
    block = subject.block(SSRC, 0.0)
    assert (block.ssrc, block.fraction_lost, block.packets_lost) == (SSRC, 128, 4)
    for sequence in (18, 18, 19):
        subject.arrived(0, sequence, 0, 0.0)
    block = subject.block(SSRC, 0.0)
    assert (block.fraction_lost, block.packets_lost) == (0, 3)


def test_jitter_is_the_running_mean_of_section_6_4_1():
    subject = ReceptionStatistics()
    for sequence, (timestamp, time_s) in enumerate([(2**32 - 900, 0.0), (0, 0.026), (900, 0.036)]):
        subject.arrived(0, sequence, timestamp, time_s)
    assert subject.block(SSRC, 1.0).jitter == int(1440 / 16 * 15 / 16)


def test_lsr_and_dlsr_are_those_of_the_rfcs_figure_2():
    sent_s = 0xB44DB705 - 2_208_988_800 + 0.125
    datagram = RTCP.pack_announcement(announcement(0), 0, 0, sent_s, False)
    assert RtcpPacket.parse(datagram)[0].sender_info.ntp_timestamp == 0xB44DB705_20000000
    subject = statistics()
    subject.announced(RTCP.parse(datagram), 100.0)
    block = subject.block(SSRC, 105.25)
    assert (block.lsr, block.dlsr) == (0xB705_2000, 0x0005_4000)


@pytest.mark.parametrize(
    ("sequences", "highest"),
    [
        ([], 0),
        ([5, 9, 7], 9),
        ([65_534, 1, 65_535], 65_537),
        ([0, 2999], 2999),
        ([0, 3000], 0),
        ([0, 3000, 3001], 3001),
    ],
)
def test_the_highest_sequence_number_follows_appendix_a_1(sequences, highest):
    assert statistics(*sequences).block(SSRC, 0.0).highest_sequence == highest


def test_a_second_paths_own_numbering_is_left_out():
    subject = statistics(5)
    subject.arrived(1, 900, 0, 0.0)
    assert subject.block(SSRC, 0.0).packets_lost == 0
