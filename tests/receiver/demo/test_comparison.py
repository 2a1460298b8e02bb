from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from mdstream.link.profile import Profile, load_link
from mdstream.media.quality import MAX_PSNR_DB, psnr_y
from mdstream.media.source import read_clip
from mdstream.options import Coding, Decoding, Settings, SourceOptions
from mdstream.receiver.demo.comparison import Comparison
from mdstream.receiver.demo.rival import Rival
from mdstream.receiver.demo.roles import Plan
from mdstream.session.playout import PlayedFrame

VIDEO, FRAMES = read_clip(None, SourceOptions(frames=8, size=(96, 64)))
PLAN = Plan("scene", SourceOptions(), None, Settings(coding=Coding(gof=4)), Decoding(), None, 1)


@pytest.fixture
def comparison():
    with closing(Comparison(VIDEO, PLAN, Profile)) as comparison:
        for number, frame in enumerate(FRAMES):
            comparison.add_source(number, frame)
        yield comparison


def played(number):
    return PlayedFrame(FRAMES[number], VIDEO, 1, number, frozen=False, certain=True)


async def test_the_three_panes_show_the_same_frame(comparison):
    comparison.add_sent(SimpleNamespace(gof=1, first_frame=4, frames=4, wire_bytes=20000))
    (source, ours, peer), psnr_db = await comparison.match(played(6), wait_s=30)
    assert source is FRAMES[6] and ours is FRAMES[6]
    assert np.argmax([psnr_y(peer, frame) for frame in FRAMES]) == 6
    assert psnr_db == {"ours": MAX_PSNR_DB, "peer": psnr_y(peer, source)}


async def test_a_frame_that_x264_had_no_time_for_is_not_scored(comparison):
    _, psnr_db = await comparison.match(played(0), wait_s=30)
    assert list(psnr_db) == ["ours"]


async def test_frames_that_are_never_played_are_let_go(comparison):
    comparison.add_source(10_000, FRAMES[0])
    assert (await comparison.match(played(0), wait_s=0))[1] == {}


@pytest.mark.parametrize("netem", ["loss 100%", "rate 1kbit"])
def test_x264_meets_a_change_of_link(netem):
    rival = Rival(VIDEO, 1200, Profile(), seed=1)
    before = rival.carry(FRAMES[:4], 0, 20000, Profile())
    after = rival.carry(FRAMES[4:], 4, 20000, load_link(netem=netem))
    assert psnr_y(before[-1], FRAMES[3]) > 35
    assert all(frame is before[-1] for frame in after)
