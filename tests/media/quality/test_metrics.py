import gc

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from mdstream.media.quality.metrics import psnr_y, ssim_y, worst_twentieth
from mdstream.media.quality.vmaf import vmaf
from tests.videos import pan, scene

A, B = scene(64, 48, 2)[1]


def test_psnr_and_ssim_match_their_definitions():
    assert psnr_y(A, B) == pytest.approx(
        10 * np.log10(255**2 / np.mean((A[0] - B[0].astype(float)) ** 2))
    )
    a, b = (
        sliding_window_view(each[0].astype(float), (8, 8))[::4, ::4].reshape(-1, 64)
        for each in (A, B)
    )
    light = (2 * a.mean(1) * b.mean(1) + 6.5025) / (a.mean(1) ** 2 + b.mean(1) ** 2 + 6.5025)
    shape = (2 * ((a * b).mean(1) - a.mean(1) * b.mean(1)) + 58.5225) / (
        a.var(1) + b.var(1) + 58.5225
    )
    assert ssim_y(A, B) == pytest.approx((light * shape).mean(), abs=0.002)


def test_vmaf_falls_with_the_picture_and_leaves_tiny_frames_alone():
    _, frames = pan(1, 3)
    coarse = [(luma & 224,) for (luma,) in frames]
    assert vmaf(frames, frames) > 95 > 85 > vmaf(coarse, frames) > 20
    tiny = [(luma[:16, :16],) for (luma,) in frames]
    assert vmaf(tiny, tiny) is None


def test_vmaf_waits_while_a_collection_does_nothing(monkeypatch):
    _, frames = pan(1, 2)
    collections = [gc.collect, lambda: 0, lambda: 0]
    monkeypatch.setattr(gc, "collect", lambda: collections.pop()())
    gc.disable()
    try:
        assert vmaf(frames, frames) > 95
    finally:
        gc.enable()


def test_the_worst_twentieth_is_at_least_one_frame():
    assert worst_twentieth([3, 1, 2]) == 1
    assert worst_twentieth(range(40)) == 0.5
