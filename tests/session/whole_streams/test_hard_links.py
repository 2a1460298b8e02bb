"""The kinds of link that are hard to find the rate of, or to mend loss on, from end to end."""

from statistics import median

import pytest

from mdstream.options import Decoding
from mdstream.session.frames.budget import FrameBudget
from tests.session.rig import FPS, Rig, settings

NEAR = "delay 20ms"


def test_a_ceiling_far_above_the_link_does_not_freeze_the_start():
    rig = Rig(settings(8000), f"{NEAR} rate 200kbit").run(3)
    assert len(rig.viewer.pictures()) > 2.4 * FPS and rig.sent_kbits(0, 3) < 230


def test_a_one_way_link_still_gets_the_whole_rate():
    rig = Rig(settings(800)).change(NEAR, "loss 100%").run(4)
    assert rig.sent_kbits(0, 1) < 320 and rig.sent_kbits(2, 4) > 760


@pytest.mark.parametrize("latency_s", [0.3, None])
def test_a_link_that_holds_everything_up_at_first_leaves_no_lasting_delay(tmp_path, latency_s):
    trace = tmp_path / "late.up"
    trace.write_text("".join(f"{ms}\n" for ms in range(1500, 20_000, 24)))
    rig = Rig(settings(2000, latency_s)).change(NEAR, NEAR, trace=trace).run(9)
    assert max(rig.viewer.delays_s(7)) < 0.45 and len(rig.viewer.pictures(7)) >= 2 * FPS - 2


def test_a_hand_over_to_a_longer_route_costs_under_a_second_of_the_rate():
    rig = Rig(settings(600), "delay 15ms 4ms rate 8mbit").run(2)
    assert rig.change("delay 40ms 4ms rate 8mbit").run(4).sent_kbits(2, 6) > 550


def test_on_a_long_path_the_default_latency_leaves_time_to_send(caplog):
    rig = Rig(settings(300, None), "delay 300ms").run(3)
    assert median(rig.viewer.delays_s(2)) == pytest.approx(0.6, abs=0.01) and not caplog.text
    assert {row.mode for row in rig.rows[FPS:]} == {"two-way"}


def test_acknowledgements_fit_a_thin_way_back_which_is_then_better_than_none():
    thin, none = (
        Rig(settings(400)).change(f"{NEAR} loss 5%", back).run(8)
        for back in (f"{NEAR} rate 16kbit", "loss 100%")
    )
    back_bytes = sum(len(data) + 28 for time_s, data in thin.viewer.feedback if time_s > 2)
    assert 8 * back_bytes / 6 < 16_000 and thin.viewer.psnr(3) > none.viewer.psnr(3) + 1


def test_a_policer_is_offered_little_more_than_it_passes():
    rig = Rig(settings(800), f"{NEAR} police rate 200kbit burst 15k").run(10)
    assert 160 < rig.sent_kbits(3, 10) < 250


def test_long_bursts_of_loss_seldom_freeze_the_picture():
    rigs = [Rig(settings(400, 0.4), seed=seed) for seed in (1, 2, 3)]
    for rig in rigs:
        rig.change(f"{NEAR} loss gemodel 0.3% 3%", f"{NEAR} loss 0%").run(10)
    assert sum(each.frozen for rig in rigs for _, each in rig.viewer.played) < 0.03 * 30 * FPS


@pytest.mark.parametrize("is_sender", [True, False])
def test_a_host_that_pauses_is_not_taken_for_a_congested_link(is_sender):
    rig = Rig(settings(400)).run(1)
    for _ in range(8):
        rig.pause(0.08, is_sender).run(0.3)
    assert min(row.rate_bps for row in rig.run(0.5).rows[-8:] if row.packets) > 150_000
    assert rig.sent_kbits(1, rig.now_s) > 0.75 * 400


def test_late_pieces_mend_the_frames_after_theirs_and_the_two_ends_still_agree(monkeypatch, caplog):
    def psnr():
        link = "delay 60ms loss gemodel 2% 25%"
        return sum(Rig(settings(400, 0.18), link, seed=s).run(6).viewer.psnr(1) for s in (1, 2)) / 2

    with caplog.at_level("INFO"):
        with_grace = psnr()
    monkeypatch.setattr(FrameBudget, "grace_s", 0.0)
    assert with_grace > psnr() + 0.5 and "differs" not in caplog.text


@pytest.mark.parametrize(("loss", "most_s"), [("", 0.06), ("loss gemodel 2.8% 25%", 0.08)])
def test_early_playout_shows_the_same_frames_in_order_and_sooner(loss, most_s):
    steady, early = (Rig(settings(400, 0.38), f"{NEAR} {loss}") for _ in range(2))
    early.viewer.session.decoding = Decoding(playout="early")
    steady.run(5), early.run(5)
    numbers = [each.number for _, each in early.viewer.played]
    assert numbers == list(range(len(numbers))) and max(early.viewer.delays_s()) < 0.39
    assert median(early.viewer.delays_s(1)) < most_s < 0.37 < min(steady.viewer.delays_s(1))
    assert early.viewer.psnr(1) > steady.viewer.psnr(1) - 1
