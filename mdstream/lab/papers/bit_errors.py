"""The setting that Zhang's thesis and Cho and Pearlman's paper share."""

from statistics import fmean

from mdstream.lab.papers.findings import Clip
from mdstream.lab.simulate import Simulation
from mdstream.link.profile import load_link
from mdstream.options import ChannelCode, Coding, Decoding, Protection, Rate, Settings

_PAPERS_BPP = 2_530_000 / (352 * 240 * 30)


class BitErrorTrial:
    """A clip at the papers' 2.53 Mbit/s for SIF, on the wire, with no erasure layers."""

    def __init__(self, clip: Clip, coding: Coding, channel_code: str) -> None:
        protection = Protection(loss=None, channel_code=ChannelCode.parse(channel_code))
        settings = Settings(Rate(bpp=_PAPERS_BPP), coding, protection)
        self._simulation = Simulation(clip.frames, clip.video, settings.in_gofs())

    def psnr_y(self, ber: float, runs: int, decoding: Decoding | None = None) -> float:
        link = load_link(ber=ber)
        seeds = range(runs if ber else 1)
        return fmean(self._simulation.run(link, seed, decoding).psnr_y for seed in seeds)
