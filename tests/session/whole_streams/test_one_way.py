"""Streams with no way back, which a sweep refreshes."""

import pytest

from mdstream.media.quality.metrics import psnr_y
from mdstream.options import Coding, LossRange, Protection
from tests.session.rig import FPS, FRAMES, Rig, settings
from tests.videos import same_frames

NEAR, DEAD = "delay 20ms", "loss 100%"
both_kinds = pytest.mark.parametrize(
    "given",
    [settings(coding=Coding(refresh_s=1)), settings(latency_s=None, coding=Coding(4, refresh_s=1))],
    ids=["frames", "gofs"],
)


def one_way(given, netem=NEAR):
    return Rig(given).change(netem, DEAD)


def by_number(viewer):
    return {each.number: each.frame for _, each in viewer.pictures()}


@both_kinds
@pytest.mark.parametrize("start_s", [1.3, 1.75])
def test_a_late_joiner_has_the_very_same_picture_within_the_refresh(given, start_s):
    rig = one_way(given).run(start_s)
    early, late = rig.viewer, rig.join()
    rig.run(2).end()
    theirs, ours = ([each.frame for _, each in viewer.played] for viewer in (early, late))
    theirs = theirs[-len(ours) :]
    assert len(ours) > 1.8 * FPS and same_frames(ours[FPS + 4 :], theirs[FPS + 4 :])
    assert not same_frames([ours[FPS // 3]], [theirs[FPS // 3]])


@both_kinds
def test_an_outage_leaves_no_trace_after_the_refresh(given):
    clean = by_number(one_way(given).run(4).viewer)
    cut = by_number(
        one_way(given).run(1.5).change(DEAD, DEAD).run(0.6).change(NEAR, DEAD).run(1.9).viewer
    )
    harmed = [n for n in cut.keys() & clean.keys() if not same_frames([cut[n]], [clean[n]])]
    assert 2.2 * FPS < max(harmed) <= 3.1 * FPS < max(cut) - 10


def test_the_refresh_shows_in_neither_the_rate_nor_the_picture():
    rig = one_way(settings()).run(6)
    assert rig.peak_kbits() < 220 and rig.sent_kbits(2, 6) > 190
    scores = [psnr_y(e.frame, FRAMES[e.number % len(FRAMES)]) for _, e in rig.viewer.pictures(2)]
    assert len(scores) == 4 * FPS and min(scores) > sum(scores) / len(scores) - 3


def test_it_holds_through_the_planned_loss():
    given = settings(400, 0.38, protection=Protection(LossRange(0.3, 0.3)))
    clean, lossy = (
        one_way(given, each).run(5).viewer.psnr(2) for each in (NEAR, NEAR + " loss 20%")
    )
    assert lossy > clean - 0.5
