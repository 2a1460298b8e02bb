"""A whole clip through x264, at the rate, delay and packet size of a stream of ours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, TypeAlias

from mdstream.lab.rivals import h264
from mdstream.lab.rivals.codecs import FIRST_LEVEL, match_size
from mdstream.lab.rivals.delivery import RIVALS, Allowance, Block, Srt
from mdstream.lab.rivals.paths import (
    ONE_PATH,
    Paths,
    Spread,
    longest_transit_s,
    narrowest_bps,
    spreads,
    used,
)
from mdstream.lab.simulate import Links, as_profiles
from mdstream.link.profile import Profile
from mdstream.options import Rate, Settings
from mdstream.video import Frame, VideoFormat

_KEY_INTERVALS_S = (2.0, 16 / 30)
_FILLS = (0.9, 0.5)
"""Of a bottleneck: nearly all of a steady one, and half of one that varies or is shared."""
_LEAST_BPS = 1e3
_ATTEMPTS = 8

_Blocks: TypeAlias = list[list[h264.SlicePacket]]


@dataclass(frozen=True)
class RivalResult:
    frames: list[Frame]
    wire_bytes: int
    packets_sent: int
    packets_lost: int


class Tuning(NamedTuple):
    """What the user of a rival would choose, if they knew the link."""

    key_interval: int
    spread: Spread = ONE_PATH
    rate: Rate | None = None
    """In place of our ceiling."""


def tunings(
    rival: str, video: VideoFormat, settings: Settings, profiles: Sequence[Profile]
) -> tuple[Tuning, ...]:
    """Worth trying. A long key interval compresses best, and a short one ends damage sooner.

    Predicted frames find a bottleneck's rate, so beside those a rival is given rates that fit it.
    """
    resends = isinstance(RIVALS[rival], Srt)
    intervals = [max(1, round(e * video.fps)) for e in _KEY_INTERVALS_S[: 1 if resends else None]]
    found: list[Tuning] = []
    for spread in spreads(len(profiles)):
        paths, ceiling_bps = used(profiles, spread), settings.rate.bps(video)
        capacity_bps = len(paths) * narrowest_bps(paths) if settings.latency_s else math.inf
        fitting_bps = (max(fill * capacity_bps, _LEAST_BPS) for fill in _FILLS)
        rates = [Rate(each) if each < ceiling_bps else None for each in fitting_bps]
        # Resends cross a twin of the link, which above its capacity would double that.
        rates = rates if resends else [None, *rates]
        found += (Tuning(e, spread, rate) for e, rate in product(intervals, dict.fromkeys(rates)))
    return tuple(found)


class RivalSimulation:
    """The clip is coded once for any links and seeds, unless its rate depends on the link."""

    def __init__(
        self,
        frames: Sequence[Frame],
        video: VideoFormat,
        settings: Settings,
        rival: str,
        tuning: Tuning,
    ) -> None:
        key_interval, self._spread, rate = tuning
        self._video, self._rate, self._delivery = video, rate or settings.rate, RIVALS[rival]
        self._packet_size, latency_s = settings.protection.packet_size, settings.latency_s
        gof = 1 if latency_s else settings.for_stream(video).coding.gof
        self._allowance = Allowance(gof, float(video.fps), latency_s)
        self._codec = h264.tuned_x264(self._packet_size, key_interval, self._allowance.lookahead)
        self._pictures = self._codec.pictures(frames, video)
        self._profiles: list[Profile] = []
        self._coded_for, self._level = (0.0, 0), FIRST_LEVEL
        self._blocks: _Blocks = []
        self._unharmed: list[Frame] = []

    def run(self, link: Links, seed: int) -> RivalResult:
        if (profiles := as_profiles(link)) != self._profiles:
            transit_s = longest_transit_s(used(profiles, self._spread))
            self._profiles, self._allowance = (
                profiles,
                replace(self._allowance, transit_s=transit_s),
            )
            self._encode(self._delivery.source_share(profiles, self._spread, self._allowance))
        path, arrived = Paths(profiles, seed, self._spread), []
        sizes = [list(map(h264.packet_bytes, block)) for block in self._blocks]
        # x264 shares the bytes among its frames as it sees fit, and each block takes its time.
        cost = sum(map(self._delivery.cost_bytes, sizes))
        duration_s = float(len(self._pictures) / self._video.fps)
        budget, spent = self._rate.bytes_for(self._video, len(self._pictures)), 0.0
        for packets, own in zip(self._blocks, sizes, strict=True):
            share = self._delivery.cost_bytes(own) / cost
            left = (int((spent + share) * budget) - path.total("sent_bytes")) // len(
                self._spread[0]
            )
            block = Block(own, spent * duration_s, share * duration_s, left)
            came = self._delivery.carry(block, path, self._allowance)
            arrived += [packet for packet, is_here in zip(packets, came, strict=True) if is_here]
            spent += share
        is_whole = len(arrived) == sum(map(len, sizes))
        frames = (is_whole and self._unharmed) or self._decode(arrived)
        self._unharmed = frames if is_whole else self._unharmed
        return RivalResult(frames, *map(path.total, ("sent_bytes", "sent", "dropped")))

    def _encode(self, share: float) -> None:
        # With no time to spare, SRT sends each frame as it is coded.
        is_prompt = self._allowance.delay_s and isinstance(self._delivery, Srt)
        step = 1 if is_prompt else self._allowance.block_frames

        def attempt(level: float) -> tuple[_Blocks, float]:
            slicer = h264.Slicer()
            coded = self._codec.encode(self._pictures, self._video, level)
            frames = [slicer.slices(*each) for each in coded]
            blocks = [
                h264.pack(frames[start : start + step], self._packet_size)
                for start in range(0, len(frames), step)
            ]
            sizes = (list(map(h264.packet_bytes, block)) for block in blocks)
            return blocks, sum(map(self._delivery.cost_bytes, sizes))

        if (share, step) != self._coded_for:
            budget = share * self._rate.bytes_for(self._video, len(self._pictures))
            self._blocks, self._level = match_size(attempt, max(budget, 1), self._level, _ATTEMPTS)
            self._coded_for, self._unharmed = (share, step), []

    def _decode(self, arrived: list[h264.SlicePacket]) -> list[Frame]:
        decoded = h264.Decoder(self._video).decode(arrived, is_last=True)
        frames = [self._video.gray_frame()]
        for number in range(len(self._pictures)):
            frames.append(decoded.get(number, frames[-1]))
        return frames[1:]
