import math
from dataclasses import replace

import pytest
from aiortc.rtp import RtcpPacket
from pytest import approx

from mdstream.session.gofs.feedback import GofReporter
from mdstream.session.gofs.receiving import IncomingGofs
from mdstream.wire.rtcp.messages import Rtcp, probe_name
from tests.session.fakes import GOF, SSRC, WIRE_BYTES, announcement, packet, report, result
from tests.session.frames.packets import piece, probe

RTCP = Rtcp(None)


def reporter(packets=0):
    subject = GofReporter(IncomingGofs(packet(0), 0.0), 1, RTCP)
    for number in range(packets):
        subject.arrived(packet(number, 2), "accepted", float(number))
    return subject


def said(subject, now_s):
    return [RTCP.parse(each) for each in subject.poll(now_s)]


def test_a_report_is_due_at_most_ten_times_a_second_and_only_after_a_packet():
    subject = reporter()
    assert subject.next_s() == math.inf
    subject.arrived(packet(0), "accepted", 5.0)
    assert said(subject, 5.0) and subject.next_s() == math.inf
    subject.arrived(packet(0), "late", 5.01)
    assert subject.next_s() == 5.1 and not said(subject, 5.09)
    assert said(subject, 5.1)[0].arrivals == ((0, 0, 5.01),)


def test_a_report_has_running_totals_and_the_last_eight_arrivals_since_the_one_before():
    subject, latest = reporter(10), [(number, 2, number) for number in range(2, 10)]
    for unused in ((packet(0), "duplicate"), (piece(0), "stray")):
        subject.arrived(*unused, 9.5)
    totals = {"packets": 10, "size_bytes": 10 * WIRE_BYTES}
    able = {"takes_frames": True, "takes_late_pieces": True}
    assert said(subject, 10.0) == [replace(report(10.0, *latest, **totals), **able)]
    subject.arrived(probe(0, 2**16 - 1, path=3), "accepted", 11.0)
    assert said(subject, 11.0)[0].arrivals == ((*probe_name(3, -1), 11.0),)


@pytest.mark.parametrize(
    ("closed", "lost", "bursts"),
    [(["adda", ""], 0, 0), (["arlal", "laaa"], 4, 3), (["l" * 8], 8, 2), (["l" * 9], 9, 3)],
)
def test_repaired_packets_count_as_lost_and_an_outage_as_bursts_of_four(closed, lost, bursts):
    subject = reporter(1)
    for states in closed:
        subject.decoded(0, result(states=states))
    (message,) = said(subject, 0.0)
    assert (message.packets_lost, message.loss_bursts) == (lost, bursts)


def test_the_standard_block_is_of_all_that_was_heard():
    subject = reporter(1)
    subject.heard(announcement(0), 1.0)
    for index, now_s in ((0, 1.0), (1, 1.0), (2, 1.016)):
        subject.heard(packet(0, index, paths=2, sequence=5 + index), now_s)
    block = RtcpPacket.parse(subject.poll(3.0)[0])[0].reports[0]
    assert (block.ssrc, block.highest_sequence, block.packets_lost) == (SSRC, 7, 1)
    assert (block.dlsr, block.jitter) == (2 * 65536, approx(90, abs=1))


def test_when_nothing_comes_a_heartbeat_goes_on_ever_more_slowly_until_a_packet_does():
    subject, times_s = reporter(30), [40.0]
    assert not said(subject, 40.0)[0].is_heartbeat
    for _ in range(9):
        times_s.append(subject.next_s())
        (message,) = said(subject, times_s[-1])
        assert (message.is_heartbeat, message.arrivals) == (True, ())
    assert times_s[-1] - 40 == approx(sum(min(0.25 * 1.25**step, 1) for step in range(9)))
    subject.arrived(packet(0), "late", 50.0)
    assert not said(subject, 50.0)[0].is_heartbeat and subject.next_s() == 50.25


def test_there_is_no_heartbeat_after_a_few_packets_or_after_the_end():
    few, ended = reporter(29), reporter(30)
    ended._stream.announce(announcement(GOF, final=True), 0.5)
    assert all(said(each, 40.0) and each.next_s() == math.inf for each in (few, ended))
