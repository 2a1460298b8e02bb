from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream.codec.decoder import GofDecoder
from mdstream.codec.encoder import MAX_EFFORT, GofEncoder
from mdstream.codec.model.gof import ReceivedGof, StreamInfo
from mdstream.codec.rate.allocation import Allocation
from mdstream.errors import UsageError
from mdstream.media.quality.metrics import psnr_planes, psnr_y
from mdstream.options import Coding
from mdstream.video import VideoFormat
from tests.codec.round_trip import Coded
from tests.videos import mean_psnr, noise, pan, same_frames, scene

every_coder = pytest.mark.parametrize("coder", ["spiht", "escot", "sw-spiht"])
both_transforms = pytest.mark.parametrize("motion", [True, False])


@given(
    st.integers(1, 50), st.integers(1, 40), st.integers(1, 32), st.booleans(), st.booleans(),
    st.sampled_from([1, 2, 3, 10, 16, 256]), st.sampled_from(["dispersive", "block"]),
    st.sampled_from(["none", "haar", "predict1", "predict6"]),
)  # fmt: skip
@every_coder
def test_any_shape_comes_back_given_enough_bytes(
    coder, width, height, count, gray, motion, descriptions, grouping, redundancy
):
    video = VideoFormat(width, height, gray=gray)
    frames = noise(video, count)
    options = {"descriptions": descriptions, "grouping": grouping, "redundancy": redundancy}
    coded = Coded(video, frames, 100_000, gof=32, motion=motion, coder=coder, **options)
    assert (
        min(min(psnr_planes(*pair)) for pair in zip(coded.decode().frames, frames, strict=True))
        > 46
    )
    assert len(coded.decode({1}).frames) == count


@both_transforms
def test_each_longer_prefix_is_a_better_picture(motion):
    coded = Coded(*scene(), motion=motion, descriptions=4)
    qualities = [coded.psnr(share=share) for share in (0, 0.05, 0.15, 0.4, 0.7, 1)]
    assert all(later > earlier + 0.5 for earlier, later in pairwise(qualities))


@both_transforms
def test_there_is_enough_to_fill_the_budget_and_the_curve_is_honest(motion):
    video, frames = scene(gray=True)
    coded = Coded(video, frames, 0.5, motion=motion)
    assert sum(map(len, coded.received().descriptions)) == coded.budget
    assert min(len(each.data) for each in coded.gof.descriptions) >= coded.budget / 16
    allocation = Allocation(coded.gof.descriptions)
    error = np.interp(coded.budget, allocation.totals, allocation.distortions)
    assert abs(10 * np.log10(255**2 * 16 * video.pixels / error) - coded.psnr()) < 4


def test_a_busy_block_gets_more_bytes_than_a_flat_one():
    video = VideoFormat(64, 64, gray=True)
    frames = noise(video, 2)
    for (luma,) in frames:
        luma[32:] = 90
    sizes = [
        len(each)
        for each in Coded(video, frames, descriptions=4, grouping="block").received().descriptions
    ]
    assert min(sizes[:2]) > 4 * max(sizes[2:])


@both_transforms
@pytest.mark.parametrize("wavelet", ["haar", "db4", "bior2.2"])
@pytest.mark.parametrize("count", [16, 5])
def test_other_wavelets_work(motion, wavelet, count):
    assert Coded(*scene(count=count), 4.0, motion=motion, wavelet=wavelet).psnr() > 34


@pytest.mark.parametrize("step", [2, 12])
def test_motion_pays_on_a_pan(step):
    with_motion, without = (Coded(*pan(step), 0.4, motion=each).psnr() for each in (True, False))
    assert with_motion > without + 3


def test_both_sides_of_a_scene_cut_stay_sharp():
    video, frames = pan(1)
    frames[11:] = scene(128, 96, gray=True)[1][:5]
    assert min(map(psnr_y, Coded(video, frames).decode().frames, frames)) > 30


def test_a_fade_is_found_and_following_it_pays(monkeypatch):
    video, frames = pan(1)
    faded = [((luma * (1 - n / 20)).astype(np.uint8),) for n, (luma,) in enumerate(frames)]
    coded = Coded(video, faded, 0.2)
    assert len(coded.gof.side) == len(Coded(video, frames, 0.2).gof.side) + 4
    monkeypatch.setattr("mdstream.codec.motion.fade._WORTHWHILE", 0)
    assert coded.psnr() > Coded(video, faded, 0.2).psnr() + 1


def test_motion_never_crowds_out_the_picture():
    video, frames = scene(192, 128)
    with_motion, without = (
        Coded(video, frames, 0.01, motion=each).psnr() for each in (True, False)
    )
    assert with_motion > without - 1.5


def test_less_effort_still_gives_a_picture():
    coded = Coded(*scene())
    best = coded.psnr()
    sent = coded.received().descriptions
    for effort in range(MAX_EFFORT):
        coded.gof = GofEncoder(coded.info).encode(coded.frames, coded.budget, effort)
        assert effort or coded.received().descriptions != sent
        assert best - 6 < coded.psnr() <= best + 0.1


@both_transforms
def test_neither_threads_nor_vectors_change_a_byte(use_vectors, motion):
    coded = Coded(*scene(192, 128), 0.3, motion=motion)
    frames = coded.decode({3}).frames
    for vectors, threads in ((True, 4), (True, 4), (False, 1)):
        use_vectors(vectors)
        again = GofEncoder(coded.info, threads).encode(coded.frames, coded.budget)
        assert [each.data for each in again.descriptions] == [
            each.data for each in coded.gof.descriptions
        ]
        assert same_frames(
            GofDecoder(coded.info, threads=threads).decode(coded.received({3})).frames, frames
        )


@both_transforms
def test_no_error_outlives_its_gof(motion):
    coded = Coded(*scene(), motion=motion)
    decoder = GofDecoder(coded.info)
    assert mean_psnr(decoder.decode(coded.received(range(2, 17))).frames, coded.frames) < 20
    assert same_frames(decoder.decode(coded.received()).frames, coded.decode().frames)


@given(
    st.binary(max_size=9),
    st.lists(st.binary(max_size=120), min_size=4, max_size=4),
    st.integers(1, 8),
    st.booleans(),
)
@pytest.mark.filterwarnings("error")
@every_coder
def test_any_bytes_decode_to_a_whole_gof(coder, side, descriptions, count, motion):
    info = StreamInfo(VideoFormat(35, 20), Coding(descriptions=4, motion=motion, coder=coder))
    decoder = GofDecoder(info, threads=1)
    for _ in range(2):
        frames = decoder.decode(ReceivedGof(count, side, descriptions)).frames
        assert [tuple(plane.shape for plane in frame) for frame in frames] == [
            info.video.plane_shapes
        ] * count


def test_frames_of_the_wrong_shape_are_refused():
    video, frames = scene()
    with pytest.raises(UsageError, match="uint8 planes"):
        GofEncoder(StreamInfo(video, Coding())).encode([frames[0][:1]], 1000)
