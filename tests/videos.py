"""Small videos that the tests make for themselves."""

import functools
from statistics import fmean

import numpy as np
import pywt.data

from mdstream.media.quality.metrics import psnr_y
from mdstream.media.sources.scene import Scene
from mdstream.video import VideoFormat


@functools.cache
def scene(width=96, height=64, count=16, gray=False):
    drawn = Scene((width, height), gray=gray)
    return drawn.format, tuple(drawn.frame(3 * number) for number in range(count))


def pan(step, count=16, width=128, height=96):
    """A photograph that slides `step` samples a frame."""
    photo = np.tile(pywt.data.camera()[100:], 2)
    frames = [(photo[:height, 150 + step * n :][:, :width].copy(),) for n in range(count)]
    return VideoFormat(width, height, gray=True), frames


def noise(video, count, seed=0):
    rng = np.random.default_rng(seed)
    return [
        tuple(rng.integers(0, 256, shape, np.uint8) for shape in video.plane_shapes)
        for _ in range(count)
    ]


def mean_psnr(frames, sources):
    return fmean(psnr_y(*pair) for pair in zip(frames, sources, strict=True))


def same_frames(first, second):
    planes = (zip(*pair, strict=True) for pair in zip(first, second, strict=True))
    return all(np.array_equal(a, b) for pairs in planes for a, b in pairs)
