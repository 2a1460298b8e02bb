"""One GOF there and back, with descriptions lost or cut on the way."""

from dataclasses import replace

from mdstream.codec.decoder import GofDecoder
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.rate.allocation import cut
from mdstream.options import Coding, Decoding
from tests.videos import mean_psnr


class Coded:
    def __init__(self, video, frames, bpp=1.0, **coding):
        self.frames, self.info = frames, StreamInfo(video, Coding(**coding))
        self.budget = int(bpp * video.pixels * len(frames) / 8)
        self.gof = GofEncoder(self.info, threads=1).encode(frames, self.budget)

    def received(self, lose=(), kept=0.0, share=1.0):
        """The descriptions in `lose`, counted from 1, keep only that much."""
        whole = cut(self.gof, int(share * self.budget))
        return replace(
            whole,
            descriptions=[
                data[: int(kept * len(data))] if number in lose else data
                for number, data in enumerate(whole.descriptions, 1)
            ],
        )

    def decode(self, lose=(), kept=0.0, share=1.0, **decoding):
        return GofDecoder(self.info, Decoding(**decoding), 1).decode(
            self.received(lose, kept, share)
        )

    def psnr(self, *arguments, **options):
        return mean_psnr(self.decode(*arguments, **options).frames, self.frames)
