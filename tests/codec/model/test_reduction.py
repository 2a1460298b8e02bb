import io

import numpy as np
import pytest

import mdstream
from tests.videos import mean_psnr, pan


@pytest.mark.parametrize(
    "options", [{}, {"motion": False}, {"coder": "escot"}, {"coder": "sw-spiht"}]
)
def test_one_file_gives_half_the_frame_rate_or_half_the_size(options):
    video, frames = pan(0, 21, 63, 48)
    frames = [
        (np.clip(luma.astype(int) + 2 * n, 0, 255).astype(np.uint8),)
        for n, (luma,) in enumerate(frames)
    ]
    file = io.BytesIO()
    mdstream.encode(
        frames, file, video, rate=mdstream.Rate(bpp=4), coding=mdstream.Coding(**options)
    )
    slower, smaller = (
        mdstream.decode(io.BytesIO(file.getvalue()), **{name: True})
        for name in ("half_rate", "half_size")
    )
    assert (slower.format.fps, smaller.format.width, smaller.format.height) == (15, 32, 24)
    assert mean_psnr(slower, frames[::2]) > 35
    assert mean_psnr(smaller, [(luma[::2, ::2].copy(),) for (luma,) in frames]) > 25
