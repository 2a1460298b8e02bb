import asyncio
import re
import sys

import numpy as np

from mdstream.media.quality.metrics import psnr_y
from mdstream.media.sources.source import read_clip
from mdstream.options import Coding, Rate, Settings, SourceOptions
from mdstream.transport.address import parse_address
from mdstream.transport.live_sender import Sender
from tests.receiver.pages import connect, next_of


async def test_receive_plays_its_stream_on_the_page():
    video, frames = read_clip(None, SourceOptions(frames=4, size=(64, 48), gray=True))
    receiver = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "mdstream", "receive", "127.0.0.1:0", "--view", "--no-browser"),
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        async with asyncio.timeout(60):
            said = (await receiver.stderr.readline() + await receiver.stderr.readline()).decode()
            target = parse_address(re.search(r"Listening on (\S+)\.", said)[1])
            async with connect(re.search(r"http://\S+", said)[0]) as page:
                with Sender(video, [target], Settings(Rate(bpp=6), Coding(gof=4))) as sender:
                    await sender.run(frames)
                gof, picture = await next_of(page, "gof"), await next_of(page, "picture")
    finally:
        receiver.terminate()
        await receiver.communicate()
    shown = np.frombuffer(picture["planes"], np.uint8).reshape(48, 64).copy()
    assert gof["frames"] == 4 and psnr_y((shown,), frames[0]) > 30
