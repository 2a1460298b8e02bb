import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mdstream.options import Coding
from mdstream.session.gofs import receiving
from mdstream.session.gofs.receiving import IncomingGofs
from mdstream.wire.packets.packet import Doubts
from tests.session.fakes import GOF, GOF_S, INFO, WIRE_BYTES, announcement, packet, timestamp
from tests.session.frames.packets import piece, probe

START_S = 100.0


def on_time_s(each):
    return START_S + GOF_S * each.gof_number + each.frame_count / 8 * each.index / each.packet_count


def stream_of(*packets):
    stream = IncomingGofs(packets[0], on_time_s(packets[0]))
    for each in packets:
        assert stream.add(each, on_time_s(each)) == "accepted"
    return stream


def whole(gof, **options):
    return [packet(gof, index, **options) for index in range(4)]


def test_a_packet_is_taken_to_be_sent_at_its_even_place_in_its_gofs_time():
    assert packet(0, 3, frames=2).sending_offset_s == 0.25 * 3 / 4


def test_a_packet_costs_its_body_its_doubts_and_an_overhead():
    trust, soft = np.zeros(100, np.uint8), np.zeros(80, np.float32)
    doubts = [None, Doubts(trust, 0, None), Doubts(trust, 0, soft)]
    assert [packet(0, doubts=each).memory_bytes for each in doubts] == [500, 600, 600 + 320]


@pytest.mark.parametrize(
    ("gof", "listened", "first"), [(1, (), 1), (4, (1.9,), 4), (4, (2.0,), 0), (21, (60.0,), 21)]
)
def test_a_stream_that_began_while_we_listened_has_lost_its_start(gof, listened, first):
    assert IncomingGofs(packet(gof), START_S, *listened).close().number == first


@pytest.mark.parametrize("frame", [38, 45, 40 + 8 * 86_400 * 3])
def test_a_timestamp_gives_its_frame_through_any_number_of_wraps(frame):
    assert stream_of(packet(10)).frame_at(timestamp(frame), START_S + frame / 8 + 60) == frame


def test_a_stream_joined_after_hours_still_tells_how_often_its_timestamps_wrapped():
    stream = IncomingGofs(packet(60_000), 5.0)
    assert stream.frame_at(timestamp(60_001 * GOF), 5.5) == 60_001 * GOF


def test_a_packet_is_expected_as_soon_as_the_quickest_would_have_come():
    assert stream_of(packet(1)).expected_s(packet(6, 2), 999.0) == approx(on_time_s(packet(6, 2)))


def test_only_frames_beyond_all_that_were_heard_of_are_news():
    stream = stream_of(packet(0), packet(2))
    assert [stream.is_news(packet(gof), START_S) for gof in (1, 2, 3)] == [False, False, True]


def test_a_whole_gof_closes_at_once_with_all_that_came():
    stream = stream_of(*whole(3))
    assert (stream.next_close_s(), stream.has_newer()) == (-math.inf, True)
    gof = stream.close()
    assert (gof.number, gof.frame_count, gof.packet_count, gof.certain) == (3, GOF, 4, True)
    assert (gof.wire_bytes, gof.assembly.complete) == (4 * WIRE_BYTES, True)
    assert not stream.has_newer()


def test_a_gof_with_gaps_closes_at_its_deadline_once_a_later_one_is_heard():
    stream = stream_of(packet(2), packet(3))
    assert stream.next_close_s() == stream.clock.deadline_s(3 * GOF_S)


@pytest.mark.parametrize(("count", "wait_s"), [(8, 3 * GOF_S / 8), (200, 0.02)])
def test_a_gof_whose_packets_are_still_coming_waits_for_three_more_up_to_a_limit(count, wait_s):
    stream = stream_of(packet(0, count=count))
    assert stream.next_close_s() == stream.clock.deadline_s(GOF_S)
    stream.add(packet(0, 1, count=count), START_S + 2.2)
    assert stream.next_close_s() == approx(START_S + 2.2 + wait_s)
    stream.add(packet(0, 2, count=count), START_S + 3)
    assert stream.next_close_s() == stream.clock.deadline_s(GOF_S) + 2


def test_in_silence_a_gof_waits_two_seconds_more_and_may_never_have_been_sent():
    stream = stream_of(*whole(0))
    stream.close()
    assert stream.next_close_s() == stream.clock.deadline_s(2 * GOF_S) + 2
    gof = stream.close()
    assert (gof.number, gof.frame_count, gof.packet_count) == (1, GOF, 4)
    assert (gof.assembly, gof.certain) == (None, False)


@pytest.mark.parametrize("paths", [1, 2])
@pytest.mark.parametrize(("sent_between", "count"), [(0, 0), (4, 4)])
@pytest.mark.parametrize("run_on", [0, 100])
def test_a_gof_is_lost_unless_sequence_numbers_run_on_past_it(paths, sent_between, count, run_on):
    first = (run_on - 4 // paths) % 2**16
    stream = stream_of(
        packet(0, 1, paths=paths, sequence=first + 1 // paths),
        packet(2, 3, paths=paths, sequence=run_on + sent_between + 3 // paths),
        packet(3, 0, paths=paths, sequence=999),
    )
    stream.close()
    gof = stream.close()
    assert (gof.number, gof.frame_count, gof.packet_count, gof.certain) == (1, GOF, count, True)


def test_only_whole_length_gofs_set_the_interval_between_packets():
    stream = stream_of(packet(0), packet(1, count=10), packet(2, count=2, frames=1))
    assert stream.packet_interval_s == GOF_S / 10


@pytest.mark.parametrize(
    "stray",
    [
        packet(1, timestamp=timestamp(GOF + 1)),
        packet(1, info=replace(INFO, coding=Coding(gof=GOF, descriptions=4))),
        packet(0, 1, count=5),
    ],
    ids=["between GOFs", "other options", "other header"],
)
def test_a_packet_that_does_not_fit_the_stream_is_stray(stray):
    stream = stream_of(packet(0), packet(0, 2, info=replace(INFO)))
    heard_s = stream.heard_s
    assert (stream.add(stray, START_S + 0.5), stream.heard_s) == ("stray", heard_s)


@pytest.mark.parametrize(("gof", "outcome"), [(8, "accepted"), (9, "early")])
def test_a_packet_more_than_four_seconds_before_its_time_is_early(gof, outcome):
    assert stream_of(packet(0)).add(packet(gof), START_S) == outcome


def test_a_copy_is_a_duplicate_whether_its_gof_is_open_or_closed():
    stream = stream_of(packet(0))
    assert stream.add(packet(0), START_S) == "duplicate"
    stream.close()
    outcomes = [stream.add(packet(0, index), START_S + 1) for index in (0, 1, 1)]
    assert outcomes == ["duplicate", "late", "duplicate"]


def test_closed_gofs_are_remembered_for_ten_seconds():
    stream = stream_of(packet(0), packet(1))
    for _ in range(21):
        stream.close()
    assert [stream.add(packet(gof), START_S + 1) for gof in (0, 1)] == ["late", "duplicate"]


@pytest.mark.parametrize(("lag_s", "is_heeded"), [(2.0, True), (2.1, False)])
def test_a_late_packet_lengthens_the_wait_unless_it_is_of_a_backlog(lag_s, is_heeded):
    stream = stream_of(packet(0))
    stream.close()
    now_s = on_time_s(packet(0, 1)) + lag_s
    assert stream.add(packet(0, 1), now_s) == "late"
    assert (stream.heard_s, stream.clock.jitter_s) == ((now_s, 2) if is_heeded else (START_S, 0))


@pytest.mark.parametrize(("limit", "value"), [("MAX_OPEN_GOFS", 2), ("MAX_HELD_BYTES", 1000)])
def test_what_is_held_is_limited_and_closing_makes_room(limit, value, monkeypatch):
    monkeypatch.setattr(receiving, limit, value)
    stream = stream_of(packet(0), packet(1))
    assert stream.add(packet(2), START_S + 1) == "limit"
    stream.close()
    assert [stream.add(packet(gof), START_S + 1) for gof in (2, 3)] == ["accepted", "limit"]


def test_the_last_gof_ends_the_stream_and_nothing_may_follow_it():
    stream = stream_of(packet(0, frames=2, last=True), packet(0, 1, frames=2, last=True))
    assert (stream.ended, stream.finished) == (True, False)
    assert stream.add(packet(1), START_S + 0.5) == "stray"
    stream.announce(announcement(8), START_S + 0.5)
    stream.close()
    assert (stream.finished, stream.next_close_s()) == (True, math.inf)


@pytest.mark.parametrize(("frames", "count"), [(1, 1), (3, 3)])
def test_a_goodbye_gives_the_length_and_deadline_of_a_last_gof_that_was_lost(frames, count):
    stream = stream_of(packet(2))
    stream.announce(announcement(3 * GOF + frames, final=True), START_S + 2)
    stream.close()
    assert stream.next_close_s() == stream.clock.deadline_s(3 * GOF_S + frames / 8)
    gof = stream.close()
    assert (gof.frame_count, gof.packet_count, gof.certain) == (frames, count, True)
    assert stream.finished


@pytest.mark.parametrize(
    ("frame", "ended"), [(GOF - 1, False), (GOF, True), (48, True), (49, False)]
)
def test_a_goodbye_counts_unless_it_is_before_known_frames_or_six_seconds_ahead(frame, ended):
    stream = stream_of(packet(0))
    stream.announce(announcement(frame, final=True), START_S)
    assert stream.ended == ended


def test_a_goodbye_counts_however_late_it_comes():
    stream = stream_of(packet(0))
    stream.announce(announcement(GOF, final=True), START_S + 60)
    assert stream.ended


def test_closing_a_gof_frees_the_bytes_of_all_its_packets(monkeypatch):
    monkeypatch.setattr(receiving, "MAX_HELD_BYTES", 5 * packet(0).memory_bytes)
    stream = stream_of(*whole(0), packet(1))
    stream.close()
    outcomes = [stream.add(each, START_S + 1) for each in [*whole(2), packet(3)]]
    assert outcomes == ["accepted"] * 4 + ["limit"]


def test_the_newest_announcement_gives_the_time_of_capture():
    stream, offsets_s = stream_of(packet(0)), []
    assert stream.capture_offset_s is None
    for frame, unix_s in [(0, 400.0), (8, 501.0), (4, 900.0), (8, 601.0)]:
        stream.announce(announcement(frame, captured_unix_s=unix_s), START_S + 1)
        offsets_s.append(stream.capture_offset_s)
    assert offsets_s == [400, 500, 500, 600]


def test_a_draining_stream_closes_all_that_it_knows_at_once_and_plays_it_in_time():
    stream = stream_of(packet(0), packet(1))
    stream.drain(START_S + 0.75)
    assert stream.clock.play_s(2 * GOF_S) == START_S + 0.75
    for _ in range(2):
        assert stream.next_close_s() == -math.inf
        stream.close()
    assert stream.finished


def test_a_probe_is_accepted_and_any_other_packet_of_predicted_frames_is_a_stray():
    stream = stream_of(packet(0))
    assert [stream.add(each, START_S + 1) for each in (probe(0, 0), piece(0))] == [
        "accepted",
        "stray",
    ]
    assert stream.heard_s == START_S
