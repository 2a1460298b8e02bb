import random
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream.options import Coding, Protection
from mdstream.protection.crc import with_crc32
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.gofs import receiving
from mdstream.session.gofs.jitter_buffer import JitterBuffer
from tests.session.field import GOF_S, SETTINGS, Heard, over, sent

BACK_WITHIN_S = 2 * GOF_S + 0.5 * GOF_S
"""Two GOFs, and the half that is allowed for decoding."""
KEY = bytes(range(32))


def test_frames_play_in_order_at_the_source_s_rate():
    heard = Heard(sent(10))
    assert heard.numbers() == list(range(80))
    assert all(abs(b - a - 1 / 30) < 0.004 for a, b in pairwise(heard.times_s))


def test_packets_are_paced_evenly_and_never_above_the_rate():
    pairs = sent(12)
    assert sum(len(data) for _, data in pairs) <= 200_000 / 8 * 12 * GOF_S
    assert max(b[0] - a[0] for a, b in pairwise(pairs)) < 1.1 * 1200 * 8 / 200_000


def test_reordered_duplicated_and_damaged_packets_are_taken_in_stride():
    heard = Heard(over(sent(30), "delay 60ms 50ms duplicate 20% corrupt 5%"))
    assert heard.numbers() == list(range(240))
    assert heard.session.dropped["duplicate"] > 10 < 2 * heard.session.dropped["damaged"]
    assert all(row.descriptions_received == 4 for row in heard.rows)


def test_a_lost_first_and_last_gof_still_give_their_frames():
    pairs = sent(6)
    heard = Heard(
        [each for each in pairs if 1.2 * GOF_S < each[0] < 5.1 * GOF_S or each[1][1] == 200]
    )
    assert heard.recorded == 48


def test_a_late_receiver_has_a_picture_within_two_gofs():
    heard = Heard(sent(30), start_s=4.0)
    assert heard.first_picture_s(4.0) < 4.0 + BACK_WITHIN_S
    assert heard.numbers() == list(range(heard.numbers()[0], 240))
    assert heard.numbers()[0] > 100


@pytest.mark.parametrize("ends", [True, False])
def test_a_restarted_sender_with_other_options_takes_over_and_timing_holds(ends):
    other = replace(SETTINGS, coding=Coding(gof=8, descriptions=2))
    heard = Heard(sent(8, ends=ends), sent(8, 7.0, size=(48, 16), seed=2, settings=other))
    assert heard.first_picture_s(7.0, width=48) < 7.0 + BACK_WITHIN_S
    assert heard.recorded == pytest.approx(7.0 * 30 + 64, abs=3)


@pytest.mark.parametrize("outage_gofs", [38, 2250])
def test_the_picture_is_back_within_two_gofs_of_an_outage(outage_gofs):
    back_s = (5 + outage_gofs) * GOF_S
    heard = Heard(sent(5, ends=False), sent(5, back_s, first_gof=5 + outage_gofs))
    assert heard.first_picture_s(back_s) < back_s + BACK_WITHIN_S
    assert heard.recorded == 8 * (10 + outage_gofs)


def test_a_sender_that_dies_leaves_no_tail_of_frozen_frames():
    assert Heard(sent(5, ends=False), linger_s=20).recorded == 40


def test_a_backlog_does_not_drag_the_receiver_back():
    pairs = [(12 + t / 1000 if 2 < t < 12 else t, data) for t, data in sent(70)]
    heard = Heard(sorted(pairs))
    assert heard.numbers() == sorted(set(heard.numbers()))
    assert heard.rows[-20].buffer_s < heard.rows[3].buffer_s + 0.15
    assert heard.recorded == 560


def test_a_second_sender_does_not_disturb_the_first():
    heard = Heard(sent(30), sent(10, 2.0, size=(48, 16), seed=2), linger_s=1.5)
    assert heard.numbers() == list(range(240))
    assert not any(each.frozen for each in heard.frames)
    assert heard.session.dropped["other_sender"] > 20


@pytest.mark.parametrize("what", ["GOF numbers", "timestamps"])
def test_counters_wrap(what):
    start = int.from_bytes(sent(1)[0][1][4:8])
    first_gof = (1 << 16 if what == "GOF numbers" else ((1 << 32) - start) // 24_000) - 4
    heard = Heard(sent(8, first_gof=first_gof))
    assert [b - a for a, b in pairwise(heard.numbers())] == [1] * 63
    assert not any(each.frozen for each in heard.frames)


def test_sequence_numbers_are_free_to_wrap():
    def renumbered(index, data):
        return with_crc32(data[:2] + ((65_520 + index) % 65_536).to_bytes(2) + data[4:-4])

    pairs = [
        (t, renumbered(i, data) if data[1] != 200 else data) for i, (t, data) in enumerate(sent(8))
    ]
    heard = Heard(pairs)
    assert heard.numbers() == list(range(64))
    assert not sum(row.packets_lost for row in heard.rows)


@pytest.mark.parametrize("drift", [200e-6, -200e-6])
def test_clocks_200_ppm_apart_keep_the_delay_bounded_for_a_day(drift):
    clock, delays_s = JitterBuffer(0.5, 0.0, 0.0), []
    for media_s in range(86_400):
        now_s = media_s * (1 + drift)
        clock.observe(now_s - media_s, now_s)
        clock.advance(now_s)
        delays_s.append(clock.play_s(media_s) - now_s)
    assert 0.7 < min(delays_s) <= max(delays_s) < 0.9


@pytest.mark.parametrize("speed", [1.01, 0.99])
def test_the_whole_receiver_follows_a_drift_fifty_times_that(speed):
    heard = Heard(sent(250, speed=speed))
    assert heard.numbers() == list(range(2000))
    assert max(row.buffer_s for row in heard.rows) < 0.35
    assert not sum(row.packets_lost for row in heard.rows)


def test_the_playout_delay_follows_the_jitter():
    pairs = sent(110)
    rough = over([each for each in pairs if 5 < each[0] < 15], "delay 150ms 150ms")
    rows = Heard(rough, [each for each in pairs if not 5 < each[0] < 15]).rows
    assert rows[50].buffer_s > rows[10].buffer_s + 0.15
    assert rows[-1].buffer_s < rows[10].buffer_s + 0.05


def test_the_host_s_own_drops_are_counted_apart():
    session, pairs = ReceiverSession(), sent(1)
    for time_s, data in pairs[:2] + pairs[5:]:
        session.receive(data, time_s)
    session.note_host_drops(1, 0.3)
    session.finish(0.3)
    row = next(session.run_until(0.3))
    assert (row.host_drops, row.packets_lost + 1) == (1, row.packets - row.packets_received)


def test_open_gofs_are_limited(monkeypatch):
    monkeypatch.setattr(receiving, "MAX_OPEN_GOFS", 2)
    session = ReceiverSession()
    for _, data in sent(4):
        session.receive(data, 0.0)
    assert session.dropped["limit"] > 5


@given(st.integers(0, 2**32))
def test_stray_truncated_and_random_datagrams_are_counted_and_dropped(seed):
    rng, pairs = random.Random(seed), sent(2)
    junk = [
        (t, rng.choice([rng.randbytes(rng.randrange(1400)), data[: rng.randrange(60)]]))
        for t, data in pairs
    ]
    heard = Heard(pairs, junk, linger_s=1)
    assert heard.numbers() == list(range(16))
    assert heard.session.dropped.total() == len(junk)


def test_with_a_key_only_fresh_authentic_packets_count():
    keyed = replace(SETTINGS, protection=Protection(key=KEY))
    pairs = sent(8, settings=keyed)
    heard = Heard(
        pairs, [(t + 0.05, data) for t, data in pairs], sent(8, seed=2), key=KEY, start_s=0.7
    )
    assert heard.numbers()[-1] == 63
    assert heard.session.dropped["replayed"] > 10 < heard.session.dropped["unauthenticated"]
    assert not Heard(pairs, key=bytes(32)).frames


def shifted(pairs, by_s):
    return [(time_s + by_s, data) for time_s, data in pairs]


@pytest.mark.parametrize("held_up", [False, True], ids=["replayed", "held up"])
def test_a_replaced_streams_old_packets_never_take_over(held_up):
    old = sent(16, ends=False)
    first, stale = (old[: len(old) // 2], old[len(old) // 2 :]) if held_up else (old, old)
    new = sent(8, 5.0, size=(48, 16), seed=2, ends=False)
    heard = Heard(first, new, shifted(stale, 9.0))
    assert {
        each.video.width for each, t in zip(heard.frames, heard.times_s, strict=True) if t > 7
    } == {48}


def test_a_replaced_sender_that_is_still_alive_comes_back():
    alive = [each for each in sent(60, ends=False) if not 2 < each[0] < 9]
    heard = Heard(alive, sent(8, 4.0, size=(48, 16), seed=2))
    assert heard.first_picture_s(4.0, width=48) < 5
    assert heard.first_picture_s(9.0, width=32) < 9 + BACK_WITHIN_S


def test_a_replay_of_the_streams_own_past_is_not_played_again():
    pairs = sent(20, ends=False)
    assert Heard(pairs, shifted(pairs, 20.0)).numbers() == list(range(160))


def test_a_sender_whose_timing_has_slipped_takes_over_from_itself():
    pairs = [(t + 10 * (t > 3), data) for t, data in sent(40)]
    assert Heard(pairs).first_picture_s(13.0) < 15.5


def test_gofs_that_the_sender_skipped_are_not_blamed_on_the_link():
    def row_for_gof_3(pairs):
        return Heard([each for each in pairs if each[1][1] != 200]).rows[3]

    lost = [each for each in sent(8) if each[1][15:17] != (3).to_bytes(2)]
    assert row_for_gof_3(lost).packets_lost > 0
    skipped = row_for_gof_3(sent(8, skipped={3}))
    assert (skipped.packets, skipped.packets_lost, skipped.descriptions_received) == (0, 0, 0)


@pytest.mark.parametrize(("most_bytes", "hints"), [(500, 1), (1500, 0)])
def test_a_path_that_passes_only_short_datagrams_gets_a_hint(most_bytes, hints, caplog):
    Heard([each for each in sent(40) if len(each[1]) <= most_bytes])
    assert caplog.text.count("--packet-size") == hints
