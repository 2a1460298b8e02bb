import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream._kernels import wavelet
from mdstream.codec.model.frame import CodedFrame, FrameSide
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.versions import VERSION_2
from mdstream.codec.predictive.decoder import FrameDecoder
from mdstream.codec.predictive.encoder import FrameGoal
from mdstream.codec.predictive.mirror import DeliveryStatus, DeliveryUpdate, Mirror
from mdstream.media.quality.metrics import psnr_y
from mdstream.options import Coding
from tests.videos import pan, same_frames, scene

VIDEO, FRAMES = scene(100, 70)


class Pair:
    """A sender's mirror and a receiver's decoder. Word of each frame comes `lag` frames later."""

    def __init__(self, video=VIDEO, descriptions=1, size=700, lag=2, **coding):
        info = StreamInfo(video, Coding(gof=1, **coding), version=VERSION_2)
        self.mirror, self.decoder = Mirror(info, 1), FrameDecoder(info, 1)
        self.goals = [FrameGoal(n * size, 2 * n * size, descriptions) for n in (1, 4)]
        self.coded, self.pictures, self.shown, self._fates, self._lag = [], [], [], [], lag

    def send(
        self,
        frame,
        keep=lambda index, data: data,
        checksum=None,
        acknowledged_only=False,
        **showing,
    ):
        number = len(self.coded)
        settled = max(number - self._lag + 1, 0)
        news = DeliveryUpdate(dict(enumerate(self._fates[:settled])), settled, checksum)
        self.encoded = self.mirror.encode(number, frame, news, *self.goals, acknowledged_only)
        coded = self.encoded.frame
        kept = [keep(*each) for each in enumerate(coded.descriptions)]
        shown, picture = self.decoder.decode(number, CodedFrame(coded.side, kept), **showing)
        self._fates.append(DeliveryStatus(tuple(map(len, kept)), True))
        self.coded.append(coded)
        self.pictures.append(picture)
        self.shown.append(shown)
        return psnr_y(shown.frames[0], frame)

    def agrees(self, number):
        return same_frames([self.mirror.picture(number).planes], [self.pictures[number].planes])


@pytest.mark.parametrize(("shape", "levels"), [((8, 8), 3), ((16, 48), 4), ((64, 176), 3)])
def test_the_integer_inverse_undoes_the_forward_transform(shape, levels, use_vectors):
    picture = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    values, scale = np.empty(shape, np.int16), 128 >> levels
    wavelet.spatial(picture, values, levels, scale)
    for has_vectors in (True, False):
        use_vectors(has_vectors)
        wavelet.reconstruct(values, restored := np.empty_like(picture), levels, 2**18 // scale)
        errors = np.abs(restored.astype(int) - picture)
        assert errors.max() <= 1 and errors.mean() < 0.005


@pytest.mark.parametrize(
    "coding",
    [
        {},
        {"descriptions": 4},
        {"descriptions": 3, "redundancy": "predict5", "grouping": "block"},
        {"descriptions": 16, "motion": False, "redundancy": "mean"},
    ],
)
def test_the_sender_computes_the_receivers_picture_whatever_arrived(coding, use_vectors):
    pair, rng = Pair(**coding), np.random.default_rng(1)
    for number, frame in enumerate(FRAMES):
        use_vectors(number % 2 == 0)
        shares = rng.choice([0, 0.4, 1, 1, 1], 16) if number else np.ones(16)
        pair.send(frame, lambda i, data, shares=shares: data[: int(shares[i] * len(data))])
        assert number < 2 or pair.agrees(number - 2)


def test_the_first_frame_after_news_of_a_loss_is_whole_again():
    clean, lossy = Pair(), Pair()
    whole = [clean.send(frame) for frame in FRAMES[:9]]
    hurt = [lossy.send(f, lambda _, data, n=n: data * (n != 4)) for n, f in enumerate(FRAMES[:9])]
    assert hurt[5] < whole[5] - 3
    assert hurt[6] > whole[6] - 2 and hurt[8] > whole[8] - 1
    assert all(each.side.distances for each in lossy.coded[1:])


def test_a_wary_frame_leans_only_on_what_is_sure():
    pair = Pair(lag=3)
    psnrs = [
        pair.send(f, lambda _, d, n=n: d * (n != 5), acknowledged_only=True)
        for n, f in enumerate(FRAMES[:8])
    ]
    assert pair.coded[4].side.distances == (3, 4)
    clean = Pair(lag=3)
    unharmed = [clean.send(frame, acknowledged_only=True) for frame in FRAMES[:8]]
    assert psnrs[5] < unharmed[5] and psnrs[6:] == unharmed[6:]


def test_a_wrong_checksum_brings_one_intra_frame_and_a_right_one_none():
    pair = Pair()
    for frame in FRAMES[:7]:
        pair.send(frame)
    right = pair.pictures[4].checksum()
    for checksum, has_drifted in ((right, False), (right ^ 1, True), (right ^ 1, False)):
        pair.send(FRAMES[7], checksum=(4, checksum))
        assert pair.encoded.had_drifted == has_drifted == (not pair.coded[-1].side.distances)


def test_a_lost_intra_frame_is_followed_by_another_and_until_then_nothing_is_shown():
    pair = Pair()
    pair.send(FRAMES[0], lambda *_: b"")
    pair.send(FRAMES[1])
    assert same_frames(pair.shown[1].frames, [VIDEO.gray_frame()])
    assert pair.send(FRAMES[2]) > 30


def test_a_lost_frame_carries_the_motion_on():
    video, frames = pan(3)
    pair = Pair(video)
    for frame in frames[:5]:
        pair.send(frame)
    assert pair.send(frames[5], lambda *_: b"") > psnr_y(frames[4], frames[5]) + 5


def test_redundancy_restores_the_roots_of_a_lost_description():
    def psnr(**showing):
        pair = Pair(descriptions=16)
        return pair.send(FRAMES[0], lambda i, data: data * (i != 5), **showing), pair

    (with_sums, pair), (without, plain) = psnr(), psnr(recover_roots=False)
    assert with_sums > without + 0.5
    assert pair.shown[0].recovered_descriptions == (5,)
    assert same_frames([plain.pictures[0].planes], [pair.pictures[0].planes])


def test_a_second_reference_is_used_and_worth_having():
    """Frames that alternate between two scenes."""
    frames = [FRAMES[15 * (number % 2)] for number in range(8)]
    two, one = Pair(size=300), Pair(size=300)
    one.goals[0] = FrameGoal(300, 600, effort=1)
    assert [two.send(each) for each in frames][-1] > [one.send(each) for each in frames][-1] + 3


@pytest.mark.parametrize("size", [300, 1500])
def test_frames_come_out_near_their_target(size):
    pair = Pair(size=size)
    for frame in FRAMES:
        pair.send(frame)
    assert [each.size_bytes for each in pair.coded[5:]] == pytest.approx([size] * 11, rel=0.25)


@given(
    st.lists(st.binary(max_size=80), min_size=1, max_size=5),
    st.sampled_from([(), (1,), (16, 1)]),
    st.integers(0, 127),
    st.integers(0, 3),
)
def test_any_bytes_decode_to_a_frame(descriptions, distances, step_index, last_plane):
    decoder = FrameDecoder(StreamInfo(VIDEO, Coding(gof=1), version=VERSION_2), 1)
    decoder.decode(0, CodedFrame(FrameSide((), 20, 3, 1), [b"\x90abcdef"]))
    side = FrameSide(distances, step_index, last_plane, len(descriptions))
    for number, frame in ((16, CodedFrame(side, descriptions)), (17, None)):
        VIDEO.check_frame(decoder.decode(number, frame).shown.frames[0])
