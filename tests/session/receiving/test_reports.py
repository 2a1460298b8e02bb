import math
from dataclasses import replace

import pytest
from aiortc.rtp import RtcpPacket

from mdstream.session.receiving.reports import ReceptionStatistics, Reporter
from mdstream.wire.rtcp.messages import Rtcp
from tests.session.fakes import SSRC, WIRE_BYTES, announcement, packet, report

RTCP = Rtcp(None)


def reporter(*closed):
    subject = Reporter(SSRC, 1, RTCP)
    for states in closed:
        subject.closed(states)
    return subject


def statistics(*sequences):
    subject = ReceptionStatistics()
    for sequence in sequences:
        subject.arrived(0, sequence, 0, 0.0)
    return subject


def test_a_report_is_due_at_most_ten_times_a_second_and_only_after_a_packet():
    subject = reporter()
    assert subject.next_report_s() == math.inf
    subject.arrived(packet(0), 5.0)
    assert subject.next_report_s() <= 5
    subject.report(5.0)
    assert subject.next_report_s() == math.inf
    subject.arrived(packet(0), 5.01)
    assert subject.next_report_s() == 5.1


def test_a_report_has_running_totals_and_the_last_eight_arrivals_since_the_one_before():
    subject = reporter()
    for number in range(10):
        subject.arrived(packet(number, 2), float(number))
    latest = [(number, 2, number) for number in range(2, 10)]
    totals = {"packets": 10, "size_bytes": 10 * WIRE_BYTES}
    assert RTCP.parse(subject.report(10.0)) == replace(
        report(10.0, *latest, **totals), takes_frames=True
    )
    assert RTCP.parse(subject.report(11.0)).arrivals == ()


@pytest.mark.parametrize(
    ("closed", "lost", "bursts"),
    [(["adda", ""], 0, 0), (["arlal", "laaa"], 4, 3), (["l" * 8], 8, 2), (["l" * 9], 9, 3)],
)
def test_repaired_packets_count_as_lost_and_an_outage_as_bursts_of_four(closed, lost, bursts):
    message = RTCP.parse(reporter(*closed).report(0.0))
    assert (message.packets_lost, message.loss_bursts) == (lost, bursts)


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
    subject = reporter()
    subject.statistics.announced(RTCP.parse(datagram), 100.0)
    block = RtcpPacket.parse(subject.report(105.25))[0].reports[0]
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
