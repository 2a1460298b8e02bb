from contextlib import closing

import numpy as np
import pytest

from mdstream.link.profile import Profile, load_link
from mdstream.media.quality.metrics import MAX_PSNR_DB, psnr_y
from mdstream.media.sources.source import read_clip
from mdstream.options import Coding, Decoding, Rate, Settings, SourceOptions
from mdstream.receiver.demo.comparison import Comparison
from mdstream.receiver.demo.rival import Rival
from mdstream.receiver.demo.takes import Take
from mdstream.receiver.demo.tallies import Sent
from mdstream.session.receiving.playout import PlayedFrame

VIDEO, FRAMES = read_clip(None, SourceOptions(frames=8, size=(96, 64)))
TAKE = Take(0, Settings(Rate(1e6), Coding(gof=4)), Decoding(), (Profile(),))


@pytest.fixture
async def comparison():
    with closing(Comparison(VIDEO, TAKE, 1)) as comparison:
        for number, frame in enumerate(FRAMES[1:], 1):
            comparison.add_source(number, frame)
        comparison.add_source(len(FRAMES), None)
        yield comparison


def played(number):
    return PlayedFrame(FRAMES[number], VIDEO, 1, number, frozen=False, certain=True)


async def test_the_three_panes_show_the_same_frame(comparison):
    (source, ours, rival), psnr_db = await comparison.match(played(6), wait_s=30)
    assert source is FRAMES[6] and ours is FRAMES[6]
    assert np.argmax([psnr_y(rival, frame) for frame in FRAMES]) == 6
    assert psnr_db == {"ours": MAX_PSNR_DB, "rival": psnr_y(rival, source)}


async def test_a_frame_that_x264_had_no_time_for_is_not_scored(comparison):
    comparison._sources[0] = FRAMES[0]
    _, psnr_db = await comparison.match(played(0), wait_s=30)
    assert list(psnr_db) == ["ours"]


async def test_frames_that_are_never_played_are_let_go(comparison):
    comparison.add_source(10_000, FRAMES[0])
    assert (await comparison.match(played(1), wait_s=0))[1] == {}


def carried(rival, links):
    shown = {}
    for number, (frame, link) in enumerate(zip([*FRAMES, None], links, strict=False)):
        shown |= rival.carry(number, frame, 1e6, [link])
    return shown


@pytest.mark.parametrize("netem", ["loss 100%", "rate 1kbit"])
def test_x264_meets_a_change_of_link(netem):
    links = [Profile()] * 4 + [load_link(netem=netem)] * 5
    shown = carried(Rival(VIDEO, TAKE.settings, [Profile()], 1, Sent()), links)
    assert psnr_y(shown[3], FRAMES[3]) > 35
    assert all(shown[number] is shown[3] for number in range(4, 8))


@pytest.mark.parametrize(("back", "name"), [("loss 0%", "SRT"), ("loss 100%", "FEC")])
def test_x264_gets_the_links_way_back_and_its_b_frames_come_out_in_place(back, name):
    link = load_link(reverse_netem=back)
    rival = Rival(VIDEO, Settings().in_gofs(), [link], 1, Sent())
    shown = carried(rival, [link] * 9)
    assert name in rival.name
    assert [np.argmax([psnr_y(shown[n], each) for each in FRAMES]) for n in range(8)] == [*range(8)]
