"""Whole streams of predicted frames, from capture to screen."""

import logging
from dataclasses import replace
from itertools import groupby
from statistics import fmean

import pytest

import mdstream
from mdstream.options import ChannelCode, Coding, Protection, Settings
from mdstream.wire.rtcp.acknowledgement import Acknowledgement
from mdstream.wire.rtcp.messages import Rtcp
from tests.session.rig import CLOCKS_AHEAD_S, FPS, VIDEO, Rig, settings
from tests.videos import same_frames

NEAR = "delay 20ms"
DEAD = "loss 100%"
both_kinds = pytest.mark.parametrize("latency_s", [0.3, None])


@pytest.fixture(autouse=True)
def log(caplog):
    caplog.set_level(logging.INFO, "mdstream")
    return caplog


def modes(rows):
    return [mode for mode, _ in groupby(row.mode for row in rows)]


@pytest.mark.parametrize(("latency_s", "expected_s"), [(0.08, 0.08), (None, 0.4), (2, 2)])
def test_every_frame_is_shown_at_the_latency_and_the_rows_say_so(latency_s, expected_s):
    rig = Rig(settings(latency_s=latency_s)).run(2).end()
    viewer = rig.viewer
    assert [each.number for _, each in viewer.pictures()] == list(range(2 * FPS))
    assert viewer.delays_s()[10:] == pytest.approx([expected_s] * 50, abs=0.005)
    assert viewer.rows[-1].delay_s == pytest.approx(expected_s, abs=0.005)
    assert viewer.rows[-1].round_trip_s == pytest.approx(0.04, abs=0.003)
    assert [row.first_frame for row in rig.rows] == list(range(2 * FPS))
    assert viewer.session.ended and rig.sender.is_finished


def test_a_latency_that_the_path_cannot_meet_is_raised_with_one_warning(log):
    rig = Rig(settings(latency_s=0.05), "delay 150ms").run(4)
    assert len(rig.viewer.pictures(3)) >= FPS - 1
    assert 0.15 < max(rig.viewer.delays_s(3)) < 0.22
    assert log.text.count("cannot meet") == 1


def test_on_a_one_way_link_the_receiver_waits_longer_by_itself(log):
    rig = Rig(settings(400, 0.06)).change("delay 100ms 70ms", DEAD).run(5)
    assert len(rig.viewer.pictures(4)) >= FPS - 1
    assert "playing" in log.text


def test_resends_keep_the_picture_within_the_rate():
    # One run's PSNR varies by up to 4 dB with which packets are lost.
    runs = [Rig(None, f"{NEAR} loss 20% seed {seed}").run(5) for seed in range(1, 9)]
    assert sum(each.viewer.psnr(2) for each in runs) / len(runs) > Rig().run(5).viewer.psnr(2) - 3
    for lossy in runs:
        assert sum(row.packets_resent for row in lossy.viewer.rows) > 15
        assert lossy.sent_kbits(0, 5) < 203 and lossy.peak_kbits() < 245


def test_parity_stands_in_where_no_resend_can_arrive_in_time():
    far = "delay 150ms loss 15%"
    two_way = Rig(settings(400, 0.38), far).run(6)
    one_way = Rig(settings(400, 0.38 - 0.125)).change(far, DEAD).run(6)
    assert sum(row.packets_repaired - row.packets_resent for row in two_way.viewer.rows) > 30
    assert two_way.viewer.psnr(2) > one_way.viewer.psnr(2)


@pytest.mark.parametrize("descriptions", [1, 4])
def test_loss_both_ways_spoils_frames_but_the_ends_never_differ(descriptions, log):
    given = settings(300, 0.1, coding=Coding(descriptions=descriptions))
    rig = Rig(given, f"{NEAR} loss gemodel 12% 25%").run(10).change(NEAR).run(2)
    assert sum("l" in row.packet_states for row in rig.viewer.rows) > 10
    assert any(row.roots_recovered for row in rig.viewer.rows) == (descriptions > 1)
    assert "differs" not in log.text
    assert rig.viewer.psnr(11) > 30


def test_ends_that_do_differ_notice_and_recover(log):
    rig = Rig().run(1)
    decoder = rig.viewer.session._streams.active[-1].decoder._decoder
    for picture in decoder._pictures.values():
        picture.planes[0][:] = 0
    rig.run(2)
    assert log.text.count("differs") == 1
    assert rig.viewer.psnr(1.2, 1.4) < 20 and rig.viewer.psnr(2) > 32


@both_kinds
@pytest.mark.parametrize("back", [DEAD, "loss 0%"])
@pytest.mark.parametrize("outage_s", [0.4, 1.2, 3.3, 70])
def test_there_is_a_picture_within_a_second_of_an_outage(latency_s, back, outage_s):
    rig = Rig(settings(latency_s=latency_s)).run(1).change(DEAD, back)
    if outage_s > 10:  # Past the wrap of the clocks in headers, without coding all of it.
        rig.run(3).skip_frames(round((outage_s - 4) * FPS / 16) * 16)
        outage_s = 1
    end_s = rig.run(outage_s).now_s
    rig.change(NEAR).run(2)
    assert rig.viewer.first_good_s(end_s + 0.3, 24) < end_s + 1
    assert rig.sent_kbits(end_s, end_s + 0.5) < 230
    numbers = [each.number for _, each in rig.viewer.played]
    assert numbers == list(range(len(numbers)))


@both_kinds
@pytest.mark.parametrize("viewers", [0, 1])
def test_a_receiver_that_joins_late_or_restarts_has_a_picture_within_a_second(latency_s, viewers):
    rig = Rig(settings(latency_s=latency_s), viewers=viewers).run(2.2)
    rig.viewers.clear()
    viewer = rig.join()
    rig.run(2.5)
    assert viewer.first_good_s(0) < 3.2 and viewer.rows[-1].mode == "two-way"
    assert rig.peak_kbits() < 245


@pytest.mark.parametrize(
    ("latency_s", "between"), [(0.3, ["one-way"]), (None, ["one-way", "gofs"])]
)
def test_it_goes_on_one_way_while_the_way_back_is_down(latency_s, between):
    rig = Rig(settings(latency_s=latency_s)).run(1).change(NEAR, DEAD).run(10).change(NEAR).run(4)
    assert modes(rig.viewer.rows) == ["two-way", *between, "two-way"]
    assert rig.sent_kbits(2, 3) < 70 and rig.sent_kbits(10, 11) > 180
    assert rig.viewer.psnr(10, 11) > 26
    assert max(rig.viewer.delays_s(14.5)) < (latency_s or 0.4) + 0.01
    rig.end()
    assert [e.number for _, e in rig.viewer.played] == list(range(rig.sender.frame_count))


def test_with_no_way_back_the_default_is_gofs_at_the_full_rate():
    rig = Rig(settings(latency_s=None)).change(NEAR, DEAD).run(4).end()
    assert modes(rig.rows) == ["one-way", "gofs"]
    assert rig.rows[-1].protect == (0, 0.2) and rig.sent_kbits(2, 4) > 190
    assert [each.number for _, each in rig.viewer.pictures(2)][-1] == 4 * FPS - 1


@pytest.mark.parametrize(("latency_s", "shared"), [(0.3, "one-way"), (None, "gofs")])
def test_several_receivers_get_a_one_way_stream_until_one_is_left(latency_s, shared):
    rig = Rig(settings(latency_s=latency_s)).run(1)
    rig.join()
    rig.run(4)
    assert all(each.rows[-1].mode == shared and each.psnr(4) > 26 for each in rig.viewers)
    rig.viewers.pop(0)
    assert rig.run(5).viewer.rows[-1].mode == "two-way"


@pytest.mark.parametrize("code", ["none", "crc", "rcpc:2/3", "uep:4/5,4/7,2/3", "headers"])
def test_channel_codes_and_keys_work(code):
    key = bytes(32) if code in ("none", "rcpc:2/3") else None
    protection = Protection(channel_code=ChannelCode.parse(code), packet_size=600, key=key)
    rig = Rig(settings(400, protection=protection), f"{NEAR} corrupt 20%").run(2)
    assert rig.viewer.psnr(1) > 30 and rig.viewer.rows[-1].mode == "two-way"
    assert bool(rig.viewer.session.dropped["damaged"]) == (code in ("none", "crc"))
    assert max(len(data) for *_, data in rig.sent) <= 600


@pytest.mark.parametrize("key", [None, bytes(32)])
def test_forged_acknowledgements_cannot_raise_the_rate_and_with_a_key_do_nothing(key):
    def run(is_attacked):
        rig, plain = Rig(settings(protection=Protection(key=key))).run(1), Rtcp(None)
        messages = (Rtcp(key).parse(data) for _, data in reversed(rig.viewer.feedback))
        last = next(each for each in messages if isinstance(each, Acknowledgement))
        for step in range(200):
            count = rig.sender._scheduler._logs[0].newest.number
            paths = (last.paths[0]._replace(path_count=count, arrivals=1),)
            forged = replace(last, time_s=last.time_s + 9 + step, held=0, paths=paths)
            if is_attacked:
                rig.sender.receive(plain.pack_acknowledgement(forged), rig.now_s)
            rig.run(0.01)
        return rig

    attacked = run(True)
    assert attacked.sent_kbits(1, 3) < 206 and attacked.peak_kbits() < 245
    assert (attacked.viewer.psnr() == run(False).viewer.psnr()) == bool(key)


@pytest.mark.parametrize("latency_s", [0.1, None])
def test_a_capture_replays_to_the_frames_that_were_shown(latency_s):
    rig = Rig(settings(latency_s=latency_s), "delay 25ms 10ms loss gemodel 10% 25%").run(4).end()
    assert any("l" in row.packet_states for row in rig.viewer.rows)
    replayed = [each.frame for each in mdstream.depacketize(rig.viewer.arrivals)]
    shown = [each.frame for _, each in rig.viewer.played]
    # If every goodbye is lost, the screen goes on with frames that were never sent.
    assert same_frames(replayed, shown[: rig.sender.frame_count])


def test_a_source_that_pauses_for_good_is_followed():
    rig = Rig().run(1)
    rig.camera.is_on = False
    rig.viewers, viewer = [], rig.viewer
    rig.run(0.1).viewers.append(viewer)
    rig.change(DEAD).run(3).change(NEAR)
    rig.camera.is_on, rig.camera.start_s = True, 3.1
    assert rig.run(3).viewer.psnr(6.3) > 30 and len(viewer.pictures(6.1)) >= FPS - 1


def test_a_rate_too_low_for_every_frame_sends_fewer():
    rig = Rig(settings(16)).run(4)
    assert 5 < len(rig.viewer.pictures(3)) < 20 and rig.sent_kbits(0, 4) < 17


def test_a_lone_packet_draws_only_a_few_acknowledgements():
    rig, sent = Rig(), iter([True])
    rig.meddle = lambda data: next(sent, False) and data
    assert 1 < len(rig.run(3).viewer.feedback) <= 5


def test_fitting_the_default_gof_to_the_frame_rate_twice_changes_nothing_more():
    slow = replace(VIDEO, fps=15)
    once = Settings().for_stream(slow)
    assert once.coding.gof == once.for_stream(slow).coding.gof == 8 and once.predicts


@pytest.mark.parametrize("ahead_s", [-5000.0, 1234.2, 5000.0])
def test_a_second_receivers_clock_changes_nothing_for_the_first(ahead_s):
    def shown(second_ahead_s):
        rig = Rig(settings(400)).run(1)
        rig.clocks_ahead_s = iter([second_ahead_s])
        rig.join()
        return rig.run(2).viewers[0]

    first, alike = shown(ahead_s), shown(CLOCKS_AHEAD_S[0])
    assert len(first.pictures(1)) == len(alike.pictures(1)) >= 2 * FPS - 1
    assert first.delays_s(1) == pytest.approx(alike.delays_s(1), abs=0.005)
    assert first.psnr(1) == pytest.approx(alike.psnr(1), abs=0.3)


def test_a_frame_that_waits_out_a_stall_is_woken_for_by_the_sender_itself():
    rig = Rig(settings(400)).run(1).change(DEAD, f"loss 0% {NEAR}").run(1)
    sender, now_s = rig.sender, rig.now_s
    rig.camera.is_on, rig.camera.finished = False, True
    sender.capture(rig.camera, now_s)
    for _ in range(100):
        while job := sender.next_job(now_s):
            job.run()(now_s)
        sender.poll(now_s)
        if sender.is_finished:
            break
        now_s = max(sender.next_wake_s(now_s), now_s + 0.001)
    assert sender.is_finished and now_s < rig.now_s + 0.35


@pytest.mark.parametrize("given", [settings(400), settings(400, None, coding=Coding(gof=4))])
def test_the_picture_makes_room_for_sound_that_comes_late(given):
    rig = Rig(given).change(NEAR, DEAD).run(1.5)
    assert rig.sender.add_sound("stream") and rig.run(2.5).sent_kbits(2, 4) < 404
    picture_bps = fmean(row.rate_bps for row in rig.rows if row.time_s > 2)
    assert picture_bps + rig.sender.sound_bps == pytest.approx(400e3, rel=0.05)


@pytest.mark.parametrize("back_s", [3.1, 3.3])
def test_no_frame_is_lost_on_the_way_from_gofs_to_predicted_frames(back_s):
    rig = Rig(settings(latency_s=None)).change(NEAR, DEAD).run(back_s).change(NEAR).run(2).end()
    assert modes(rig.viewer.rows)[-1] == "two-way" and "gofs" in modes(rig.viewer.rows)
    assert len(rig.viewer.pictures()) == rig.sender.frame_count
