"""A whole clip through x264, at the rate, delay and packet size of a stream of ours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from mdstream.lab.rivals import h264
from mdstream.lab.rivals.codecs import FIRST_LEVEL, match_size
from mdstream.lab.rivals.delivery import RIVALS, Allowance, Block, Path, Srt
from mdstream.link.profile import Profile
from mdstream.options import Settings
from mdstream.video import Frame, VideoFormat

_KEY_INTERVALS_S = (2.0, 16 / 30)
_ATTEMPTS = 8

_Blocks: TypeAlias = list[list[h264.SlicePacket]]


@dataclass(frozen=True)
class RivalResult:
    frames: list[Frame]
    wire_bytes: int
    packets_sent: int
    packets_lost: int


def key_intervals(rival: str, video: VideoFormat) -> list[int]:
    """Worth trying: a long one compresses best, and a short one ends damage sooner."""
    tried_s = _KEY_INTERVALS_S[: 1 if isinstance(RIVALS[rival], Srt) else None]
    return [max(1, round(each_s * video.fps)) for each_s in tried_s]


class RivalSimulation:
    """The clip is coded once for any links and seeds, unless its rate depends on the link."""

    def __init__(
        self,
        frames: Sequence[Frame],
        video: VideoFormat,
        settings: Settings,
        rival: str,
        key_interval: int,
    ) -> None:
        self._video, self._rate, self._delivery = video, settings.rate, RIVALS[rival]
        self._packet_size = settings.protection.packet_size
        self._allowance = Allowance(settings.for_stream(video).coding.gof, float(video.fps))
        self._codec = h264.tuned_x264(self._packet_size, key_interval, self._allowance.lookahead)
        self._pictures = self._codec.pictures(frames, video)
        self._link: Profile | None = None
        self._share, self._level = 0.0, FIRST_LEVEL
        self._blocks: _Blocks = []
        self._unharmed: list[Frame] = []

    def run(self, link: Profile, seed: int) -> RivalResult:
        if link != self._link:
            self._link = link
            self._encode(self._delivery.source_share(link, self._allowance))
        path, arrived = Path(link, seed), []
        sizes = [list(map(h264.packet_bytes, block)) for block in self._blocks]
        # x264 shares the bytes among its frames as it sees fit, and each block takes its time.
        cost = sum(map(self._delivery.cost_bytes, sizes))
        duration_s = float(len(self._pictures) / self._video.fps)
        budget, spent = self._rate.bytes_for(self._video, len(self._pictures)), 0.0
        for packets, own in zip(self._blocks, sizes, strict=True):
            share = self._delivery.cost_bytes(own) / cost
            left = int((spent + share) * budget) - path.total("sent_bytes")
            block = Block(own, spent * duration_s, share * duration_s, left)
            came = self._delivery.carry(block, path, self._allowance)
            arrived += [packet for packet, is_here in zip(packets, came, strict=True) if is_here]
            spent += share
        is_whole = len(arrived) == sum(map(len, sizes))
        frames = (is_whole and self._unharmed) or self._decode(arrived)
        self._unharmed = frames if is_whole else self._unharmed
        return RivalResult(frames, *map(path.total, ("sent_bytes", "sent", "dropped")))

    def _encode(self, share: float) -> None:
        def attempt(level: float) -> tuple[_Blocks, float]:
            slicer, step = h264.Slicer(), self._allowance.block_frames
            coded = self._codec.encode(self._pictures, self._video, level)
            frames = [slicer.slices(*each) for each in coded]
            blocks = [
                h264.pack(frames[start : start + step], self._packet_size)
                for start in range(0, len(frames), step)
            ]
            sizes = (list(map(h264.packet_bytes, block)) for block in blocks)
            return blocks, sum(map(self._delivery.cost_bytes, sizes))

        if share != self._share:
            budget = share * self._rate.bytes_for(self._video, len(self._pictures))
            self._blocks, self._level = match_size(attempt, max(budget, 1), self._level, _ATTEMPTS)
            self._share, self._unharmed = share, []

    def _decode(self, arrived: list[h264.SlicePacket]) -> list[Frame]:
        decoded = h264.Decoder(self._video).decode(arrived, is_last=True)
        frames = [self._video.gray_frame()]
        for number in range(len(self._pictures)):
            frames.append(decoded.get(number, frames[-1]))
        return frames[1:]
