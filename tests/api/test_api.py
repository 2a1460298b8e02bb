import asyncio
import io
import re
from pathlib import Path

import numpy as np
import pytest

import mdstream
from mdstream import ChannelCode, Coding, Protection, Rate, Settings
from tests.videos import mean_psnr, scene

VIDEO, FRAMES = scene(count=12)
QUICK = Settings(Rate(bpp=2), Coding(gof=4, descriptions=4))
PAGE = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text()


@pytest.mark.parametrize("name", mdstream.__all__)
def test_each_public_name_exists_and_is_documented(name):
    docstring = getattr(mdstream, name).__doc__
    assert docstring and not docstring.startswith(f"{name}(")  # A dataclass makes up its own.
    assert f"`{name}" in PAGE


def test_the_page_s_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(example, names)
    assert names["result"].frames == 32


def test_plain_arrays_go_to_a_file_of_the_exact_size_and_back():
    lumas, file = np.array([frame[0] for frame in FRAMES]), io.BytesIO()
    assert mdstream.encode(lumas, file, rate=Rate(bpp=1)) == lumas.size // 8 == file.tell()
    whole, lossy, lower = (
        mean_psnr(mdstream.decode(io.BytesIO(file.getvalue()), **options), FRAMES)
        for options in ({}, {"lose": [2]}, {"rate": Rate(bpp=0.4)})
    )
    assert whole > max(lossy, lower) + 1 > 22


def test_a_frame_that_is_not_planes_is_refused():
    with pytest.raises(mdstream.UsageError, match="4:2:0"):
        mdstream.encode([np.zeros((8, 8, 3), np.uint8)], io.BytesIO())


def test_a_radio_can_carry_the_datagrams_and_supply_soft_values():
    settings = Settings(
        QUICK.rate, QUICK.coding, Protection(None, channel_code=ChannelCode.parse("rcpc:1/2"))
    )
    rng, arrivals = np.random.default_rng(0), []
    for time_s, datagram in mdstream.packetize(FRAMES, VIDEO, settings=settings):
        signal = 1 - 2.0 * np.unpackbits(np.frombuffer(datagram, np.uint8))
        soft = (signal + rng.normal(0, 0.68, len(signal))).astype(np.float32)
        arrivals.append((time_s, np.packbits(soft < 0).tobytes(), soft))
    with_soft, without = (
        [each.frame for each in mdstream.depacketize(a[:n] for a in arrivals)] for n in (3, 2)
    )
    assert mean_psnr(with_soft, FRAMES) > 26
    assert len(without) < 12 or mean_psnr(without, FRAMES) < mean_psnr(with_soft, FRAMES) - 2


@pytest.mark.parametrize("hosts", [["127.0.0.1"], ["[::1]"], ["localhost", "127.0.0.1"]])
async def test_frames_cross_real_sockets(hosts):
    async with (
        asyncio.timeout(20),
        mdstream.receive([f"{h}:0" for h in hosts], idle_timeout_s=1) as stream,
    ):
        await mdstream.send(
            FRAMES,
            [f"{h}:{p}" for h, p in zip(hosts, stream.ports, strict=True)],
            VIDEO,
            settings=QUICK,
        )
        played = [each async for each in stream]
    assert played[0].video == VIDEO
    assert mean_psnr([each.frame for each in played], FRAMES) > 26


async def test_a_media_track_goes_in_and_comes_out_as_a_track():
    from aiortc.mediastreams import VideoStreamTrack

    options = mdstream.SourceOptions(frames=8, size=(64, 48))
    async with asyncio.timeout(20), mdstream.receive("127.0.0.1:0", idle_timeout_s=1) as stream:
        video, frames = await mdstream.read_track(VideoStreamTrack(), options)
        await mdstream.send(frames, f"127.0.0.1:{stream.ports[0]}", video, settings=QUICK)
        track = mdstream.FrameTrack(stream)
        pictures = [await track.recv() for _ in range(8)]
    assert (pictures[7].width, pictures[7].pts) == (64, 7 * 3000)
