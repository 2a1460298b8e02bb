import math

import pytest
from aiortc.rtp import RtcpPacket

from mdstream.session.receiving.reports import Reporter
from mdstream.wire.rtcp.messages import Rtcp
from tests.session.fakes import SSRC, WIRE_BYTES, packet, report

RTCP = Rtcp(None)


def reporter(*closed):
    subject = Reporter(SSRC, 1, RTCP)
    for states in closed:
        subject.closed(states)
    return subject


def standard(subject, jitter_s=0.0):
    """The part of a report that other tools read."""
    return RtcpPacket.parse(subject.report(jitter_s, 0.0))[0].reports[0]


def test_a_report_is_due_at_most_ten_times_a_second_and_only_after_a_packet():
    subject = reporter()
    assert subject.next_report_s() == math.inf
    subject.arrived(packet(0), 5.0)
    assert subject.next_report_s() <= 5
    subject.report(0.0, 5.0)
    assert subject.next_report_s() == math.inf
    subject.arrived(packet(0), 5.01)
    assert subject.next_report_s() == 5.1


def test_a_report_has_running_totals_and_the_last_eight_arrivals_since_the_one_before():
    subject = reporter()
    for number in range(10):
        subject.arrived(packet(number, 2), float(number))
    latest = [(number, 2, number) for number in range(2, 10)]
    totals = {"packets": 10, "size_bytes": 10 * WIRE_BYTES}
    assert RTCP.parse(subject.report(0.0, 10.0)) == report(10.0, *latest, **totals)
    assert RTCP.parse(subject.report(0.0, 11.0)) == report(11.0, **totals)


@pytest.mark.parametrize(
    ("closed", "lost", "bursts"),
    [(["adda", ""], 0, 0), (["arlal", "laaa"], 4, 3), (["l" * 8], 8, 2), (["l" * 9], 9, 3)],
)
def test_repaired_packets_count_as_lost_and_an_outage_as_bursts_of_four(closed, lost, bursts):
    message = RTCP.parse(reporter(*closed).report(0.0, 0.0))
    assert (message.packets_lost, message.loss_bursts) == (lost, bursts)


@pytest.mark.parametrize(
    ("closed", "fraction", "lost"), [([], 0, 0), (["ll", "alll"], 192, 5), (["l"], 255, 1)]
)
def test_other_tools_see_the_last_gofs_loss_in_256ths_and_the_total(closed, fraction, lost):
    info = standard(reporter(*closed))
    assert (info.ssrc, info.fraction_lost, info.packets_lost) == (SSRC, fraction, lost)


def test_other_tools_see_a_third_of_the_spread_as_jitter_and_no_round_trip():
    info = standard(reporter(), jitter_s=0.75)
    assert (info.jitter, info.lsr, info.dlsr) == (90_000 / 4, 0, 0)


@pytest.mark.parametrize(
    ("sequences", "highest"),
    [
        ([], 0),
        ([5, 9, 7], 9),
        ([65_534, 1, 65_535], 65_537),
        ([0, 32_767], 32_767),
        ([0, 32_768], 0),
    ],
)
def test_the_highest_sequence_number_counts_wraps_and_ignores_stragglers(sequences, highest):
    subject = reporter()
    for sequence in sequences:
        subject.note_sequence(sequence)
    assert standard(subject).highest_sequence == highest
