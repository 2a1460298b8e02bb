import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream.codec.decoder import GofDecoder
from mdstream.codec.model.gof import ReceivedGof
from mdstream.codec.motion import parity as motion_parity
from mdstream.media.quality.metrics import psnr_y
from mdstream.video import VideoFormat
from tests.codec.round_trip import Coded
from tests.videos import mean_psnr, pan, same_frames, scene


@pytest.mark.parametrize("motion", [True, False])
def test_each_concealment_beats_the_one_before(motion):
    coded = Coded(*scene(128, 96), motion=motion, redundancy="none")
    none, bilinear, best = (
        coded.psnr({2, 11}, conceal=name) for name in ("none", "bilinear", "best")
    )
    assert none + 1 < bilinear < best - 0.1


def test_a_whole_lost_block_is_filled_from_around_it():
    coded = Coded(*pan(0), grouping="block", redundancy="none")
    assert coded.psnr({6}, conceal="bilinear") > coded.psnr({6}, conceal="none") + 1


@pytest.mark.parametrize(
    ("before", "least_gain"), [(pan(1, 32)[1][:16], 2), (scene(128, 96, gray=True)[1], -0.3)]
)
def test_the_last_gof_helps_where_it_matches_and_does_no_harm_after_a_cut(before, least_gain):
    video, frames = pan(1, 32)
    coded = Coded(video, frames[16:])
    decoder = GofDecoder(coded.info)
    decoder.decode(Coded(video, before).received())
    assert (
        mean_psnr(decoder.decode(coded.received({2})).frames, coded.frames)
        > coded.psnr({2}) + least_gain
    )


def test_a_gof_of_which_nothing_came_holds_the_last_frame():
    coded = Coded(*scene(51, 37))
    decoder = GofDecoder(coded.info)
    last = decoder.decode(coded.received()).frames[-1]
    assert same_frames(decoder.decode(ReceivedGof(3, b"", [b""] * 16)).frames, [last] * 3)


def test_lost_motion_costs_quality_only_near_its_own_area():
    coded = Coded(*scene(256, 192), descriptions=4, grouping="block", redundancy="none")
    for lossy, whole in zip(coded.decode({1}, 0.05).frames, coded.decode().frames, strict=True):
        assert psnr_y((lossy[0][150:, 200:],), (whole[0][150:, 200:],)) > 50


@given(st.lists(st.binary(max_size=40), min_size=2, max_size=9), st.data())
def test_parity_rebuilds_any_one_description_s_motion(motions, data):
    shares, lost = motion_parity.add_parity(motions), data.draw(st.integers(0, len(motions) - 1))
    shares[lost] = shares[lost][: data.draw(st.integers(0, len(motions[lost])))]
    repaired = motion_parity.repair(shares)
    assert [each.rstrip(b"\0") for each in repaired] == [each.rstrip(b"\0") for each in motions]


def test_colour_that_is_known_only_roughly_comes_out_even():
    """Its roots lie on both sides of a threshold, so they decode as dots on gray."""
    video, frames = pan(0, 4)
    hue = np.random.default_rng(0).normal(128 + 16, 1, (6, 8)).repeat(8, 0).repeat(8, 1)
    frames = [(luma, hue.astype(np.uint8), (256 - hue).astype(np.uint8)) for (luma,) in frames]
    stream = Coded(VideoFormat(video.width, video.height), frames, gof=4)
    spreads = [
        [stream.decode(share=share, conceal=how).frames[0][1].std() for how in ("bilinear", "best")]
        for share in (0.08, 0.1, 0.12, 0.15)
    ]
    plain, best = np.max(spreads, axis=0)
    assert plain > 4 and best < plain / 2
