import math
from collections import Counter
from dataclasses import asdict

import pytest
from pytest import approx

from mdstream.session.gofs.receiving import ArrivedGof, IncomingGofs
from mdstream.session.receiving.playout import PlayedFrame, Playout, Waiting
from mdstream.storage.logs.rows import ReceiverRow
from tests.session.fakes import FPS, GOF, GOF_S, SSRC, VIDEO, announcement, packet, result

START_S = 100.0


def incoming(start_s=START_S):
    return IncomingGofs(packet(0), start_s)


def has_sound(stream, number):
    return True


def hold(playout, stream, number, decoded=None, certain=True):
    """Gives the time at which the GOF's first frame is due."""
    decoded = decoded or result()
    gof = ArrivedGof(
        number=number,
        frame_count=len(decoded.decoded.frames),
        packet_count=decoded.report.packet_count,
        wire_bytes=600,
        certain=certain,
    )
    playout.add(Waiting(stream=stream, gof=gof, result=decoded, decode_s=0.1, late=True))
    return stream.clock.play_s(number * GOF_S)


def frames_of(events):
    return [each for each in events if isinstance(each, PlayedFrame)]


def row_of(playout, now_s, states="aaaa"):
    hold(playout, incoming(0.0), 0, result(states=states))
    return playout.play(now_s)[0]


def test_each_frame_is_given_once_at_its_time_and_a_row_before_the_first():
    playout, decoded = Playout(Counter(), has_sound), result()
    first_s = hold(playout, incoming(), 3, decoded)
    for index, picture in enumerate(decoded.decoded.frames):
        due_s = playout.next_s()
        assert due_s == approx(first_s + index / FPS)
        assert playout.play(due_s - 0.001) == []
        *rows, played = playout.play(due_s)
        assert [type(each) for each in rows] == [ReceiverRow] * (index == 0)
        assert played.frame is picture
        assert (played.number, played.ssrc, played.video) == (3 * GOF + index, SSRC, VIDEO)
    assert playout.next_s() == math.inf


def test_a_caller_that_is_late_gets_all_that_is_due_in_order_with_no_gaps():
    playout, stream = Playout(Counter(), has_sound), incoming()
    hold(playout, stream, 0)
    due_s = hold(playout, stream, 2)
    played = frames_of(playout.play(due_s))
    assert [(each.number, each.gap_s) for each in played] == [(n, 0) for n in (0, 1, 2, 3, 8)]


@pytest.mark.parametrize(("decoded_bytes", "frozen"), [((0, 0), True), ((0, 5), False)])
@pytest.mark.parametrize("certain", [False, True])
def test_a_frame_says_whether_anything_was_decoded_or_even_sent(decoded_bytes, frozen, certain):
    playout = Playout(Counter(), has_sound)
    hold(playout, incoming(), 0, result(decoded_bytes=decoded_bytes), certain)
    played = frames_of(playout.play(200.0))
    assert {(each.frozen, each.certain) for each in played} == {(frozen, certain)}


@pytest.mark.parametrize(("later_s", "gap_s"), [(3.0, 3 - GOF_S), (0.1, 0)])
def test_the_first_frame_after_a_restart_says_how_long_nothing_was_played(later_s, gap_s):
    playout = Playout(Counter(), has_sound)
    hold(playout, incoming(), 0)
    hold(playout, incoming(START_S + later_s), 0)
    assert [each.gap_s for each in frames_of(playout.play(200.0))] == approx(
        [0] * 4 + [gap_s, 0, 0, 0]
    )


def test_a_row_tells_what_became_of_its_gof():
    playout, stream = Playout(Counter(), has_sound), incoming()
    decoded = result(2, "aadrll", (0, 70), roots_recovered=9, recovered_descriptions=(0,))
    hold(playout, stream, 3, decoded)
    expected = {
        "time_s": 110,
        "ssrc": SSRC,
        "gof": 3,
        "first_frame": 12,
        "frames": 2,
        "duration_s": 0.25,
        "packets": 6,
        "packets_received": 3,
        "packets_repaired": 1,
        "packets_lost": 3,
        "packet_states": "aadrll",
        "wire_bytes": 600,
        "rate_bps": 8 * 600 / 0.25,
        "sent_bytes": (200, 200),
        "decoded_bytes": (0, 70),
        "descriptions_received": 1,
        "segments_failed": 1,
        "roots_recovered": 9,
        "recovered_descriptions": (1,),
        "host_drops": 0,
        "jitter_s": 0,
        "buffer_s": 110 - (START_S + 3 * GOF_S + 0.25),
        "delay_s": None,
        "decode_s": 0.1,
        "late": True,
    }
    row = asdict(playout.play(110.0)[0])
    assert {name: row[name] for name in expected} == expected


@pytest.mark.parametrize("unix_offset_s", [0.0, 5000.0])
def test_the_delay_runs_from_capture_by_the_two_hosts_times_of_day(unix_offset_s):
    playout, stream = Playout(Counter(), has_sound), incoming()
    stream.announce(announcement(3 * GOF, captured_unix_s=unix_offset_s + 101), START_S + 2)
    hold(playout, stream, 3)
    assert playout.play(110.0, unix_offset_s)[0].delay_s == 9


def test_a_row_counts_the_datagrams_dropped_since_the_row_before():
    playout = Playout(dropped := Counter(), has_sound)
    dropped.update(late=2, stray=1)
    assert row_of(playout, 9.0).dropped == {"late": 2, "stray": 1}
    dropped.update(late=3)
    assert row_of(playout, 9.0).dropped == {"late": 3}


def test_the_hosts_drops_explain_the_next_packets_found_missing():
    playout = Playout(Counter(), has_sound)
    playout.note_host_drops(1, 20.0)
    playout.note_host_drops(2, 20.0)
    rows = [row_of(playout, 21.0, states) for states in ("aaaa", "aarl", "alll", "aaal")]
    assert [(row.host_drops, row.packets_lost) for row in rows] == [(0, 0), (2, 0), (1, 2), (0, 1)]


@pytest.mark.parametrize(("now_s", "host_drops"), [(29.9, 1), (30.0, 0)])
def test_host_drops_that_explain_nothing_for_ten_seconds_are_forgotten(now_s, host_drops):
    playout = Playout(Counter(), has_sound)
    playout.note_host_drops(1, 20.0)
    assert row_of(playout, now_s, "aaal").host_drops == host_drops


def test_a_row_of_a_predicted_frame_tells_of_its_resends_and_its_paths():
    playout = Playout(Counter(), has_sound)
    told = {"mode": "two-way", "packets_resent": 2, "round_trip_s": 0.04}
    playout.add(
        Waiting(incoming(), ArrivedGof(0, 4, 4, path_counts=(9, 3), **told), result(), 0, False)
    )
    row = asdict(playout.play(200.0)[0])
    assert row.items() >= (told | {"path_packets": 9, "path_lost": 3}).items()


@pytest.mark.parametrize(("ssrc", "goes_on"), [(SSRC, True), (SSRC + 1, False)])
def test_a_change_of_kind_leaves_no_gap_and_keeps_the_picture_until_there_is_a_new_one(
    ssrc, goes_on
):
    playout, old, last, blank = Playout(Counter(), has_sound), incoming(), result(), result()
    old.ended = True
    hold(playout, old, 0, last)
    new = IncomingGofs(packet(0, ssrc=ssrc), START_S + 3)
    playout.add(Waiting(new, ArrivedGof(0, 4, 4), blank, 0, False, is_blank=True))
    first = frames_of(playout.play(200.0))[4]
    assert (first.gap_s == 0, first.frame is last.decoded.frames[-1]) == (goes_on, goes_on)


@pytest.mark.parametrize(
    ("gof", "is_whole", "is_due"), [(1, True, True), (1, False, False), (4, True, False)]
)
def test_early_a_lone_frame_is_due_once_its_sound_has_come(gof, is_whole, is_due):
    playout, stream = Playout(Counter(), lambda *_: is_whole), incoming()
    hold(playout, stream, 0)
    playout.is_early, stream.gof = True, gof
    assert bool(playout.play(0.0)) == is_due
