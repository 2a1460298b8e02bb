import math
from dataclasses import replace

import pytest
from pytest import approx

from mdstream.session.frames import receiving
from mdstream.session.frames.receiving import IncomingFrames
from mdstream.wire.rtcp.acknowledgement import Acknowledgement
from tests.session.fakes import FPS, SSRC, VIDEO, announcement, packet, timestamp
from tests.session.frames.packets import (
    DECODE_S,
    DELAY_S,
    FRAME_INFO,
    LEAD_S,
    SPAN_S,
    parity,
    piece,
    probe,
    stream_of,
    whole,
)

CLOSES_S = LEAD_S + SPAN_S
"""When frame 0 closes, by the receiver's clock."""
OTHER_INFO = replace(FRAME_INFO, video=replace(VIDEO, width=32))


def word(stream, now_s=LEAD_S):
    return stream.acknowledgement(1, None, (), now_s)


def states(gof):
    return gof.assembly.finish()[1].packet_states


def test_a_frame_closes_as_soon_as_it_is_whole_and_otherwise_at_its_deadline():
    stream = stream_of(piece(0))
    assert stream.next_close_s() == approx(CLOSES_S) and stream.has_newer()
    stream.add(piece(0, 1), LEAD_S)
    assert stream.next_close_s() == -math.inf
    assert states(stream.close()) == "aa" and not stream.has_newer()


def test_a_closed_frame_tells_how_it_came_and_is_shown_after_its_time_to_decode():
    stream = stream_of(piece(0, 0, 3, path_count=0), piece(0, 2, 3, path_count=3, is_resent=True))
    gof = stream.close()
    assert (gof.number, gof.frame_count, gof.packet_count, states(gof)) == (0, 1, 3, "alr")
    assert (gof.mode, gof.packets_resent, gof.wire_bytes) == ("two-way", 1, 200)
    assert (gof.round_trip_s, gof.path_counts) == (0.04, (4, 2))
    assert stream.play_s(0) == approx(CLOSES_S + DECODE_S)
    assert stream.captured_s(gof, 9.0) == approx(CLOSES_S + DECODE_S - DELAY_S)
    stream.add(piece(1, 0, 3, is_one_way=True, round_trip_ms=0, delay_ms=280), LEAD_S + 1 / FPS)
    gof = stream.close()
    assert (gof.mode, gof.round_trip_s, gof.wire_bytes, stream.delay_s) == (
        "one-way",
        None,
        100,
        0.28,
    )


def test_a_frame_that_has_not_closed_is_expected_to_show_as_the_newest_does():
    assert IncomingFrames(piece(8), LEAD_S + 1).play_s(16) == approx(CLOSES_S + 2)
    stream = stream_of(piece(8), piece(9, closes_s=9 / FPS + 0.2))
    assert stream.play_s(16) == approx(LEAD_S + 2.2) and stream.clock.quickest_s == LEAD_S


@pytest.mark.parametrize(("listened_s", "first"), [(0.0, 4), (0.6, 0)])
def test_one_who_was_listening_has_lost_the_start_and_any_other_has_joined_late(listened_s, first):
    assert stream_of(piece(4), listened_s=listened_s).close().number == first
    assert IncomingFrames(piece(4), LEAD_S).is_joined_late


def test_a_stream_that_is_handed_over_starts_at_the_frame_that_it_is_told():
    stream = stream_of(piece(4))
    stream.start_at(3)
    assert (stream.close().number, stream.close().assembly is not None) == (3, True)


@pytest.mark.parametrize(
    ("arrival", "after_s", "outcome"),
    [
        (piece(0, 1), SPAN_S - 0.001, "accepted"),
        (piece(0, 1), SPAN_S + 0.001, "late"),
        (piece(0), 0, "duplicate"),
        (piece(0), 1, "duplicate"),
        (piece(0, 0, serial=9), 0, "stray"),
        (piece(0, 1, round_trip_ms=1), 0, "stray"),
        (piece(1, timestamp=timestamp(2)), 0.2, "stray"),
        (piece(1, info=OTHER_INFO), 0.2, "stray"),
        (piece(1, info=replace(FRAME_INFO)), 0.2, "accepted"),
        (packet(0), 0, "stray"),
        (piece(32, sent_s=0), 0, "accepted"),
        (piece(33, sent_s=0), 0, "early"),
        (piece(1, closes_s=9), 1 / FPS + DELAY_S + 0.001, "late"),
        (probe(0, 1), 0, "accepted"),
    ],
)
def test_what_becomes_of_a_packet(arrival, after_s, outcome):
    assert stream_of(piece(0)).add(arrival, LEAD_S + after_s) == outcome


@pytest.mark.parametrize(("number", "is_heard"), [(1, True), (0, False)])
def test_a_packet_that_is_over_25_seconds_old_is_no_sign_of_life(number, is_heard):
    stream = stream_of(piece(25 * FPS))
    assert stream.add(piece(number), LEAD_S + 26) == "late"
    assert (stream.heard_s == LEAD_S + 26) == is_heard


def test_after_the_end_later_frames_are_strays_and_nothing_more_closes():
    stream = stream_of(*whole(0))
    stream.announce(announcement(2, final=True), LEAD_S + 0.2)
    assert stream.add(piece(2), LEAD_S + 0.25) == "stray"
    stream.close()
    assert stream.next_close_s() == approx(CLOSES_S + 1 / FPS)
    assert stream.close().certain and stream.next_close_s() == math.inf


def test_a_stream_that_is_draining_closes_what_it_has_at_once():
    stream = stream_of(piece(0))
    stream.drain(LEAD_S)
    assert stream.next_close_s() == -math.inf


def test_parity_restores_a_lost_piece_even_of_a_frame_that_was_never_heard_of():
    pieces = [*whole(0), piece(1, 0, 1, serial=2)]
    stream = stream_of(*pieces[:2], parity(*pieces))
    assert [states(stream.close()) for _ in range(2)] == ["aa", "r"]
    assert word(stream).held == 0b111


@pytest.mark.parametrize("wrong", [piece(1, serial=1, info=OTHER_INFO), piece(99, serial=1)])
def test_a_restored_piece_must_fit_the_stream_like_any_other(wrong):
    stream = stream_of(piece(0))
    stream.add(replace(parity(piece(0), wrong), timestamp=timestamp(0)), LEAD_S)
    assert word(stream).held == 0b1


def test_an_acknowledgement_lists_what_came_in_time_and_says_what_has_closed():
    stream = stream_of(piece(0, serial=5), piece(1, 1, serial=8))
    stream.clock.observe_decoding(0.004)
    expected = Acknowledgement(SSRC, 3, LEAD_S + 0.3, 300, 0.004, 1, (1, 2), 5, 0b1001, ("told",))
    assert stream.acknowledgement(3, (1, 2), ("told",), LEAD_S + 0.3) == expected
    assert word(stream, LEAD_S + 9).closed_before == 2


def test_the_horizon_follows_eight_frames_behind():
    assert [word(stream_of(*whole(*range(count)))).horizon for count in (8, 9, 10)] == [0, 2, 4]


def test_a_frame_that_the_sender_skipped_closes_at_once_with_no_packets():
    stream = stream_of(*whole(0), piece(2, serial=2))
    stream.close()
    assert stream.next_close_s() == -math.inf
    gof = stream.close()
    assert (gof.number, gof.frame_count, gof.packet_count, gof.assembly) == (1, 1, 0, None)
    assert (gof.mode, gof.certain) == ("two-way", True)


@pytest.mark.parametrize(("later_s", "first_s"), [(0.3, 0.1), (0.9, 0.9 - 2 * 2 / FPS)])
def test_lost_frames_close_evenly_between_their_neighbours(later_s, first_s):
    stream = stream_of(*whole(0), piece(3, closes_s=SPAN_S + later_s, delay_ms=2000, sent_s=0.1))
    stream.close()
    assert stream.next_close_s() == approx(CLOSES_S + first_s)
    stream.close()
    assert stream.play_s(1) == approx(CLOSES_S + first_s + DECODE_S)


@pytest.mark.parametrize(("serial", "count"), [(7, 3), (1, 0), (999, 2 * 2 + 8)])
def test_lost_frames_share_the_serial_numbers_that_are_missing(serial, count):
    stream = stream_of(*whole(0), piece(3, 2, 3, serial=serial + 2, sent_s=0.1))
    assert [stream.close().packet_count for _ in range(2)] == [2, count]


def test_while_nothing_comes_frames_wait_half_a_second_more_and_may_not_exist():
    stream = stream_of(*whole(0))
    stream.close()
    assert stream.packet_interval_s == 1 / FPS / 2 == stream_of(piece(0)).packet_interval_s / 2
    assert stream.next_close_s() == approx(CLOSES_S + 1 / FPS + 0.5)
    gof = stream.close()
    assert (gof.certain, gof.packet_count) == (False, 2)
    assert stream_of(piece(1), listened_s=9).next_close_s() == approx(CLOSES_S)


@pytest.mark.parametrize(("announced", "due_s"), [(1, LEAD_S + 3.5), (2, CLOSES_S + 1 / FPS + 0.5)])
def test_a_sender_that_is_heard_is_waited_for_until_it_has_the_frame(announced, due_s):
    stream = stream_of(*whole(0))
    stream.close()
    stream.add(probe(0, 2), LEAD_S + 3)
    stream.announce(announcement(announced), LEAD_S + 3)
    assert stream.next_close_s() == approx(due_s)


def test_a_frame_that_came_too_late_still_times_the_frames_after_it():
    stream = stream_of(*whole(0))
    stream.close(), stream.close()
    assert stream.add(piece(1, 0, 5, closes_s=0.4), LEAD_S + 2) == "late"
    stream.add(piece(0, serial=99, closes_s=0.1), LEAD_S + 2)
    assert stream.close().packet_count == 5
    assert stream.play_s(2) == approx(LEAD_S + 0.4 + 1 / FPS + DECODE_S)


@pytest.mark.parametrize(
    ("seconds", "is_late", "rewinds"), [(1.1, 0, True), (0.9, 0, False), (2, 1, False)]
)
def test_a_source_that_paused_is_followed_once_its_frames_have_been_behind_for_a_second(
    seconds, is_late, rewinds
):
    stream = stream_of(*whole(0))
    for _ in range(40):
        stream.close()
    for number, sent_s in ((1, 5), (2, 5 + seconds)):
        late = piece(number, sent_s=sent_s, closes_s=sent_s + SPAN_S - is_late)
        stream.add(late, LEAD_S + sent_s)
    assert stream.close().number == (2 if rewinds else 40)


def test_held_bytes_are_bounded_and_are_freed_as_frames_close(monkeypatch):
    monkeypatch.setattr(receiving, "MAX_HELD_BYTES", 2 * (400 + len(piece(1).content.packed)))
    stream = stream_of(*whole(1))
    assert stream.add(piece(2), LEAD_S + 0.25) == "limit"
    stream.close()
    assert [stream.add(each, LEAD_S + 0.4) for each in whole(2, 3)] == ["accepted"] * 2 + [
        "limit"
    ] * 2


@pytest.mark.parametrize(("serial", "outcome"), [(9000 - 4096, "accepted"), (9000 - 4097, "limit")])
def test_a_serial_number_far_behind_the_horizon_is_refused(serial, outcome):
    stream = stream_of(piece(0, serial=9000), piece(1, serial=9002))
    assert stream.add(piece(0, 1, serial=9001), LEAD_S + 0.13) == "accepted"
    stream = stream_of(piece(1, serial=9000), listened_s=9)
    assert stream.add(piece(0, serial=serial), LEAD_S + 0.13) == outcome


def test_only_pieces_that_come_by_themselves_show_that_a_one_way_stream_is_too_late():
    for is_resent, extra_s in ((False, 0.055), (True, 0)):
        stream = stream_of(piece(0, 0, 99, is_one_way=True))
        for place in range(1, 97):
            stream.add(piece(0, place, 99, is_one_way=True, is_resent=is_resent), CLOSES_S + 0.05)
        assert stream.clock.extra_s == approx(extra_s)


def test_the_times_of_old_frames_are_not_kept_for_ever():
    stream = stream_of(*whole(0))
    for _ in range(50):
        stream.close()
    assert list(stream.clock.shows_s) == list(range(34, 50))


def test_lost_frames_are_timed_and_counted_alike_later_in_a_stream():
    stream = stream_of(*whole(8), piece(11, serial=24, closes_s=1.3 + SPAN_S, sent_s=1.3))
    stream.close()
    assert stream.next_close_s() == approx(CLOSES_S + 1.1) and stream.close().packet_count == 3


def test_every_resend_is_counted_and_a_piece_that_came_by_parity_is_none():
    pieces = [piece(0, place, 5, is_resent=0 < place < 4) for place in range(5)]
    assert stream_of(*pieces[:4], parity(*pieces)).close().packets_resent == 3
