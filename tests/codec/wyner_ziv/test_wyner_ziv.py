import io
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mdstream._kernels.block_spiht import Walk
from mdstream.codec.wyner_ziv import feedback
from mdstream.codec.wyner_ziv.planes import Syndrome
from mdstream.lab.simulate import Simulation
from mdstream.lab.stored_clip import StoredClip
from mdstream.link.profile import load_link
from mdstream.media.quality.metrics import psnr_y
from mdstream.options import Coding, Decoding, Protection, Rate, Settings
from mdstream.storage.mds.reader import MdsReader
from tests.codec.round_trip import Coded
from tests.videos import mean_psnr, pan, scene


def coded(video, frames, bpp=1.0, descriptions=2):
    return Coded(video, frames, bpp, gof=16, coder="sw-spiht", descriptions=descriptions)


def test_the_bounds_always_hold_the_coefficients_and_close_in_on_them():
    levels = np.array([3, 2, 1], np.uint8)
    values = np.random.default_rng(0).laplace(0, 20, 84).astype(np.int16)
    encoder, decoder = Walk(levels, values), Walk(levels)
    for plane in reversed(range(8)):
        assert decoder.decode_sets(plane, encoder.encode_sets(plane))
        for kind in (0, 1):
            low, high = decoder.bounds()
            assert ((low < values) & (values < high)).all()
            bits = encoder.bits(kind)
            encoder.apply(kind, bits)
            decoder.apply(kind, bits)
    assert (decoder.bounds().mean(axis=0) == values).all()


def test_it_beats_intra_frame_coding_where_the_keys_tell_much():
    video, frames = pan(0)
    intra = np.mean([Coded(video, [frame], gof=1, descriptions=2).psnr() for frame in frames[:2]])
    assert coded(video, frames).psnr() > intra + 1.5


def test_the_stream_can_be_cut_anywhere():
    stream = coded(*scene())
    qualities = [stream.psnr(share=share) for share in (0.05, 0.2, 0.5, 1)]
    assert all(later > earlier + 1 for earlier, later in pairwise(qualities))


@pytest.mark.parametrize("method", ["search", "interpolate"])
def test_searching_at_the_decoder_pays_on_a_pan(method):
    stream = coded(*pan(5, 5, 96, 64))
    plain, searched = (
        mean_psnr(stream.decode(side_information=each).frames[1::2], stream.frames[1::2])
        for each in ("average", method)
    )
    assert searched > plain + 1


def test_a_syndrome_that_does_not_decode_falls_back_to_the_side_information(monkeypatch):
    stream = coded(*pan(0))
    monkeypatch.setattr("mdstream.protection.ldpca.decode", lambda *_: None)
    frames = stream.decode().frames
    assert (
        mean_psnr(frames[1:-1:2], stream.frames[1:-1:2])
        > mean_psnr(frames[::2], stream.frames[::2]) - 1
    )


def streamed(netem, **options):
    video, frames = pan(2, 48, 96, 64)
    settings = Settings(
        Rate(bpp=1.5), Coding(descriptions=2, coder="sw-spiht"), Protection(None, **options)
    )
    return Simulation(frames, video, settings, 1).run(load_link(**netem), 0, Decoding())


def test_feedback_brings_more_syndrome_within_the_rate_and_silence_only_softens():
    answered = streamed({"netem": "delay 20ms"}, syndrome_feedback=True)
    unanswered = streamed({"reverse_netem": "loss 100%"}, syndrome_feedback=True)
    assert unanswered.frames == 48
    assert not unanswered.frozen_frames
    assert answered.psnr_y > unanswered.psnr_y + 1
    assert answered.wire_bytes <= 1.5 * 96 * 64 * 48 / 8


@given(st.binary(max_size=40), st.lists(st.binary(max_size=40), max_size=3))
def test_any_request_or_answer_is_harmless(request, junk):
    whole = bytes(range(200)) * 9
    prefixes = [[whole[:5]]]
    answers = feedback.answer([[Syndrome(whole, 1500)]], feedback.request([(0, 0, 5)]) + request)
    assert all(len(each) <= 1000 for each in answers)
    feedback.lengthen(prefixes, answers)
    assert whole.startswith(prefixes[0][0]) and len(prefixes[0][0]) > 5
    feedback.lengthen(prefixes, junk)


def test_by_default_a_file_has_shorter_gofs_and_fills_its_rate():
    video, frames = pan(1, 16)
    stored = StoredClip(frames, video, Rate(bpp=1), Coding(descriptions=1, coder="sw-spiht"))
    assert MdsReader(io.BytesIO(stored.data)).info.coding.gof == 8
    assert len(stored.data) == Rate(bpp=1).bytes_for(video, 16)
    assert min(map(psnr_y, stored.frames(), frames)) > stored.psnr_y() - 5
