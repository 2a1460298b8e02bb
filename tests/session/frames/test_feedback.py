import math
from dataclasses import replace
from itertools import pairwise

import pytest
from pytest import approx

from mdstream.session.frames.feedback import FrameReporter
from mdstream.wire.packets.frame_packet import Probe
from mdstream.wire.rtcp.acknowledgement import Acknowledgement
from mdstream.wire.rtcp.messages import Report, Rtcp
from tests.session.fakes import announcement, packet, result
from tests.session.frames.packets import LEAD_S, piece, probe, stream_of

RTCP = Rtcp(None)


class Receiving:
    def __init__(self):
        self.stream = stream_of(piece(0))
        self.reporter = FrameReporter(self.stream, 5, RTCP)

    def get(self, *counts, after_s=0.0, wire_bytes=1000, **options):
        for count in counts:
            arrival, now_s = probe(0, count, wire_bytes=wire_bytes, **options), LEAD_S + after_s
            self.reporter.arrived(arrival, self.stream.add(arrival, now_s), now_s)
        return self

    def said(self, after_s=0.0, kind=Acknowledgement):
        messages = map(RTCP.parse, self.reporter.poll(LEAD_S + after_s))
        return [each for each in messages if isinstance(each, kind)]

    def gaps_s(self, most=999):
        """Between the acknowledgements that follow, if nothing more arrives."""
        times_s = [LEAD_S] * len(self.said())
        while len(times_s) <= most and (due_s := self.reporter.next_s()) < math.inf:
            times_s += [due_s for each in self.reporter.poll(due_s) if b"MDS1K" in each]
        return [later - each for each, later in pairwise(times_s)]


def test_nothing_is_said_until_a_packet_of_this_stream_has_been_heard():
    subject = Receiving()
    subject.reporter.arrived(packet(0), "stray", LEAD_S)
    subject.reporter.arrived(probe(99, 0), "early", LEAD_S + 1)
    assert subject.reporter.next_s() == math.inf and subject.reporter.poll(LEAD_S + 9) == []


@pytest.mark.parametrize(
    ("counts", "newest", "arrivals"),
    [
        ((7,), 7, 0b1),
        ((7, 8, 11), 11, 0b11001),
        ((7, 10, 9, 10), 10, 0b1011),
        ((2**16 - 1, 1), 1, 0b101),
        ((0, 63), 63, 1 << 63 | 1),
        ((0, 64), 64, 1),
        ((64, 1), 64, 1 << 63 | 1),
        ((64, 0), 64, 1),
        ((0, 2**15 - 1), 2**15 - 1, 1),
        ((0, 2**15), 0, 1),
    ],
)
def test_a_path_tells_of_its_newest_packet_and_of_the_63_before(counts, newest, arrivals):
    (message,) = Receiving().get(*counts).get(3, path=2, after_s=0.01).said(0.02)
    assert message.paths == (
        approx((0, newest, LEAD_S, arrivals)),
        approx((2, 3, LEAD_S + 0.01, 1)),
    )
    assert message.paths[0].arrivals == arrivals


@pytest.mark.parametrize(("after_s", "newest"), [(0.99, 500), (1.01, 9)])
def test_after_a_second_any_count_is_taken_for_the_newest(after_s, newest):
    assert (
        Receiving().get(500).get(9, after_s=after_s).said(after_s)[0].paths[0].path_count == newest
    )


def test_the_latest_checksum_goes_back_and_each_run_has_a_name_of_its_own():
    subject = Receiving().get(0)
    subject.reporter.decoded(4, replace(result(states="al"), checksum=77))
    subject.reporter.decoded(5, result())
    report, message = subject.said(kind=Report | Acknowledgement)
    assert (report.reporter, report.packets_lost, report.is_heartbeat) == (5, 1, False)
    assert message.checksum == (4, 77) and message.reporter != Receiving().get(0).said()[0].reporter


@pytest.mark.parametrize(
    ("counts", "options", "gap_s"),
    [
        ((0, 1), {}, 0.02),
        ((0, 2), {}, 0.008),
        ((0, 2, 1), {}, 0.02),
        ((0, 1), {"is_one_way": True}, 0.08),
    ],
)
def test_they_are_quick_quicker_under_loss_and_slow_if_of_no_use(counts, options, gap_s):
    subject = Receiving().get(*counts, **options)
    assert subject.gaps_s(1) == approx([gap_s]) and not subject.said(2 * gap_s - 0.001)


def test_quick_ones_take_15_percent_of_what_arrives_and_little_is_saved_up_or_owed():
    subject = Receiving().get(0, 1)
    size = len(RTCP.pack_acknowledgement(Receiving().get(0, 1).said()[0]))
    quick = math.ceil(300 / size) - 1
    assert subject.gaps_s() == approx([0.02] * quick + [0.08] * (7 - quick))
    assert subject.reporter._credit_bytes == -200
    assert Receiving().get(*range(20)).reporter._credit_bytes == 2000


def test_a_few_packets_earn_four_each_and_no_heartbeat():
    assert len(Receiving().get(*range(29)).gaps_s()) + 1 == 4 * 29


def test_in_a_stall_they_slow_down_and_then_go_on_as_a_heartbeat_of_one_a_second():
    gaps_s = Receiving().get(*range(120)).gaps_s(410)
    heartbeats_s = [min(0.25 * 1.25**step, 1) for step in range(11)]
    assert gaps_s == approx([0.02] * 13 + [0.08] * (399 - 13) + heartbeats_s)


def test_they_stop_soon_after_the_stream_has_ended():
    subject = Receiving().get(*range(40))
    subject.stream.announce(announcement(1, final=True), LEAD_S)
    assert sum(subject.gaps_s()) == approx(0.26)


def test_a_report_goes_beside_them_once_a_second():
    subject = Receiving().get(0)
    assert subject.said(kind=Report) and not subject.get(1).said(0.99, Report)
    assert subject.said(1.0, Report)[0].arrivals == ()


def test_they_are_no_closer_than_the_last_probe_asked():
    subject = Receiving().get(*range(9), wishes=Probe(0.1))
    assert subject.gaps_s(2) == approx([0.1, 0.1])
    assert subject.get(10, after_s=0.21).reporter.next_s() < LEAD_S + 0.23
