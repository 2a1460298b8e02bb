"""Pieces that come after their frame was shown."""

import math
import sys

import pytest
from pytest import approx

from mdstream.session.frames import late_repair
from mdstream.session.frames.late_repair import LateRepair
from mdstream.wire.packets.frame_packet import Probe
from tests.session.fakes import FPS
from tests.session.frames.packets import LEAD_S, SPAN_S, piece, probe, stream_of, whole

CLOSES_S, GRACE_S = LEAD_S + SPAN_S, 0.2


def graced(*packets):
    """Frame 0 has one of its two pieces."""
    return stream_of(piece(0), probe(0, 50, Probe(grace_s=GRACE_S)), *packets)


def word(stream, now_s):
    message = stream.acknowledgement(1, None, (), now_s)
    return message.closed_before, message.held


def revised(gof):
    return [(e.header.number, e.finish()[1].packet_states) for e in gof.revisions.assemblies]


def test_a_late_piece_is_not_shown_but_revises_its_frame_for_the_next():
    stream = graced(*whole(1))
    assert word(stream, CLOSES_S + 0.01) == (0, 0b1101)
    assert stream.add(piece(0, 1), CLOSES_S + 0.05) == "accepted"
    shown, following = stream.close(), stream.close()
    assert shown.assembly.finish()[1].packet_states == "al" and shown.revisions == ((), 0)
    assert revised(following) == [(0, "aa")] and following.revisions.final_before == 2
    assert word(stream, CLOSES_S + 0.06) == (2, 0b1111)


def test_a_whole_frame_waits_for_that_but_not_beyond_its_own_deadline():
    stream = graced(*whole(1, 2))
    stream.close()
    assert stream.next_close_s() == approx(CLOSES_S + 1 / FPS)
    assert stream.close().revisions == ((), 0)
    assert stream.next_close_s() == approx(CLOSES_S + GRACE_S)
    assert stream.close().revisions == ((), 3)


@pytest.mark.parametrize(("late_s", "outcome"), [(0.19, "accepted"), (0.21, "late")])
def test_the_grace_ends(late_s, outcome):
    stream = graced()
    assert stream.add(piece(0, 1), CLOSES_S + late_s) == outcome
    assert word(stream, CLOSES_S + 0.22) == (1, 0b11 if outcome == "accepted" else 0b01)


def test_a_frame_that_came_only_late_and_in_part_is_revised_when_its_grace_ends():
    stream = graced(piece(0, 1), *whole(2), piece(3))
    for outcome in ("accepted", "duplicate"):
        assert stream.add(piece(1), CLOSES_S + 1 / FPS + 0.01) == outcome
    assert stream.add(piece(1, 1, delay_ms=299), CLOSES_S + 1 / FPS + 0.01) == "stray"
    gofs = [stream.close() for _ in range(4)]
    assert gofs[1].assembly is None and list(map(revised, gofs)) == [[], [], [], [(1, "al")]]


@pytest.mark.parametrize("ending", [probe(0, 51), piece(1, is_one_way=True)])
def test_there_is_none_unless_a_two_way_sender_goes_on_asking(ending):
    assert graced(ending).add(piece(0, 1), CLOSES_S + 0.01) == "late"


@pytest.mark.parametrize(("pixels", "kept"), [(100, 24), (1920 * 1080, 2), (3840 * 2160, 0)])
def test_few_large_frames_are_kept(pixels, kept):
    subject = LateRepair(pixels)
    subject.grace_s = math.inf
    for number in range(30):
        subject.keep(number, None, 0.0)
    subject.expire(30, 0.0)
    assert subject.take(29).final_before == 30 - kept < sys.maxsize


def test_late_bytes_are_bounded(monkeypatch):
    monkeypatch.setattr(late_repair, "_MOST_BYTES", 100)
    stream = stream_of(piece(0, 0, 9), probe(0, 50, Probe(grace_s=GRACE_S)))
    outcomes = [stream.add(piece(0, place, 9), CLOSES_S + 0.01) for place in (1, 2, 3)]
    assert outcomes == ["accepted", "accepted", "limit"]
