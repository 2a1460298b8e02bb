"""Chained GOFs, through files: what they save, and how damage ends."""

import io
from dataclasses import replace

import numpy as np
import pytest
import pywt.data

import mdstream
from mdstream import Coding, Rate, VideoFormat
from mdstream.codec.decoder import GofDecoder
from mdstream.codec.model.sweep import Sweep
from mdstream.errors import UsageError
from mdstream.media.quality.metrics import psnr_planes, psnr_y
from mdstream.storage.mds.reader import MdsReader
from tests.videos import mean_psnr, pan, same_frames, scene

GOF, REFRESH_GOFS = 4, 4
CHAINED = Coding(GOF, 4, refresh_s=GOF * REFRESH_GOFS / 30)


def encoded(video, frames, coding=CHAINED, bpp=0.4):
    mdstream.encode(frames, file := io.BytesIO(), video, rate=Rate(bpp=bpp), coding=coding)
    return file.getvalue()


def stored(data):
    reader = MdsReader(io.BytesIO(data))
    return reader.info, [each.gof for each in reader]


def decoded(info, gofs):
    decoder = GofDecoder(info, threads=1)
    return [frame for gof in gofs for frame in decoder.decode(gof).frames]


def tilt(step, count=40):
    """It moves across the strips, which is how damage could outrun the sweep."""
    photo = np.tile(pywt.data.camera()[:, 200:296], (2, 1))
    frames = [(photo[300 + step * n :][:128].copy(),) for n in range(count)]
    return VideoFormat(96, 128, gray=True), frames


def test_a_still_background_is_not_sent_again():
    video, frames = pan(0, 48)
    alone, chained = (
        mean_psnr(decoded(*stored(encoded(video, frames, coding, 0.15))), frames)
        for coding in (Coding(GOF, 4), CHAINED)
    )
    assert chained > alone + 4


@pytest.mark.parametrize(
    "clip", [tilt(3), tilt(-3), scene(96, 64, 40)], ids=["up", "down", "scene"]
)
def test_any_damage_is_gone_within_the_refresh_wherever_the_sweep_stood(clip):
    info, gofs = stored(encoded(*clip))
    whole = decoded(info, gofs)
    for lost in range(1, 1 + REFRESH_GOFS):
        healed = GOF * (lost + 1 + REFRESH_GOFS) - 1
        damaged = decoded(info, [*gofs[:lost], replace(gofs[lost], side=b""), *gofs[lost + 1 :]])
        joined = whole[: GOF * (lost + 1)] + decoded(info, gofs[lost + 1 :])
        for frames in (damaged, joined):
            assert same_frames(frames[healed:], whole[healed:])
            assert not same_frames([frames[healed - GOF]], [whole[healed - GOF]])


@pytest.mark.parametrize(("period", "height"), [(3, 288), (7, 288), (300, 1088), (5, 16)])
def test_any_period_of_pictures_refreshes_each_strip_once_and_in_turn(period, height):
    for start in range(0, period, 2):
        sweeps = [Sweep.at(turn, period, height) for turn in range(start, start + period)]
        fresh, count = [each.stalest for each in sweeps if each.refreshes], sweeps[0].strips
        assert fresh == [(fresh[0] + step) % count for step in range(count)]
        assert len(set(sweeps[0].tops(height))) == count + 1


def test_neither_the_rate_nor_the_picture_pulses():
    video, frames = pan(1, 64)
    data = encoded(video, frames)
    sizes = [each.file_bytes for each in MdsReader(io.BytesIO(data))][2:]
    assert max(sizes) < 1.5 * min(sizes)
    scores = np.array(list(map(psnr_y, decoded(*stored(data)), frames))).reshape(-1, GOF)
    assert np.abs(np.diff(scores[2:].mean(axis=1))).max() < 2.5


@pytest.mark.parametrize("count", [1, 5, 23, 90])
def test_rate_moves_to_the_first_picture_and_the_file_keeps_to_its_rate(count):
    video, frames = pan(0, count)
    data, budget = encoded(video, frames, bpp=0.2), Rate(bpp=0.2).bytes_for(video, count)
    sizes = [each.file_bytes for each in MdsReader(io.BytesIO(data))]
    assert 0.97 * budget <= len(data) <= budget
    assert count < 20 or sizes[0] > 1.5 * sizes[2]


def test_a_strip_that_came_in_part_keeps_the_old_detail():
    video, frames = pan(0, 32)
    info, gofs = stored(encoded(video, frames, replace(CHAINED, descriptions=1)))
    short = replace(gofs[5], descriptions=[gofs[5].descriptions[0][:40]])
    whole, damaged = (decoded(info, [*gofs[:5], each])[-1] for each in (gofs[5], short))
    assert psnr_y(damaged, frames[0]) > psnr_y(whole, frames[0]) - 3


@pytest.mark.parametrize("gof", [1, 4])
def test_half_the_rate_keeps_the_chain(gof):
    data = encoded(*pan(2, 12), replace(CHAINED, gof=gof))
    whole, half = (
        list(mdstream.decode(io.BytesIO(data), half_rate=each)) for each in (False, True)
    )
    assert same_frames(half, whole[gof > 1 :: 2])


@pytest.mark.parametrize(
    "coding", [Coding(8, 1), Coding(8, 1, refresh_s=2)], ids=["alone", "chained"]
)
@pytest.mark.parametrize("cut", [10, 14])
def test_no_colour_crosses_a_cut(coding, cut):
    """The two scenes are alike enough in luma for a search to match one to the other."""
    _, frames = pan(1, 24, 96, 64)
    hue = np.kron(np.random.default_rng(0).integers(60, 200, (4, 6)), np.ones((8, 8))).astype("u1")
    frames = [(y, hue, hue) for (y,) in frames[:cut]] + [
        (y[::-1, ::-1].copy(), 0 * hue + 128, 0 * hue + 128) for (y,) in frames[cut:]
    ]
    played = decoded(*stored(encoded(VideoFormat(96, 64), frames, coding, 0.5)))
    assert all((each[1] == 128).all() for each in played[cut:16])
    assert min(psnr_planes(*pair)[1] for pair in zip(played[8:cut], frames, strict=False)) > 27


def test_a_default_gof_shrinks_to_fit_the_refresh_and_a_given_one_is_refused():
    video, frames = pan(1, 8)
    assert stored(encoded(video, frames, Coding(refresh_s=0.2)))[0].coding.gof == 4
    with pytest.raises(UsageError, match="shorter than a --gof of 16"):
        encoded(video, frames, Coding(16, refresh_s=0.2))


@pytest.mark.parametrize(
    "options",
    [{"refresh_s": 0}, {"refresh_s": 1, "motion": False}, {"refresh_s": 1, "coder": "escot"}],
)
def test_a_refresh_that_cannot_work_is_refused(options):
    with pytest.raises(UsageError, match="--refresh"):
        Coding(**options)
