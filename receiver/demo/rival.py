"""x264 live, over twins of the links: through SRT where there is a way back, else under FEC."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import av

from mdstream.lab.rivals import h264
from mdstream.lab.rivals.delivery import RIVALS, Allowance, Block, Fec, Srt, fitting_fec
from mdstream.lab.rivals.paths import Paths, has_way_back, in_turns, longest_transit_s
from mdstream.link.profile import Profile
from mdstream.options import DEFAULT_LATENCY_S, Settings
from mdstream.video import Frame, VideoFormat

from .tallies import Sent

_PAYLOAD_SHARE = 0.97
_RESTART_AT = 1.1
"""x264 cannot be told a new rate while it runs, so one that is this far off restarts it."""
_KEY_INTERVAL_S = 2


class Rival:
    """Its link runs on a virtual clock, so its frames are ready before ours are played."""

    def __init__(
        self,
        video: VideoFormat,
        settings: Settings,
        profiles: Sequence[Profile],
        seed: int,
        sent: Sent,
    ) -> None:
        self.sent = sent
        self._video, self._fps = video, float(video.fps)
        self._packet_size, gof = settings.protection.packet_size, settings.coding.gof
        self._allowance = Allowance(gof, self._fps)
        if settings.predicts:
            delay_s = settings.latency_s or DEFAULT_LATENCY_S
            gof, self._allowance = 1, Allowance(1, self._fps, delay_s)
        lookahead, key_interval = self._allowance.lookahead, round(_KEY_INTERVAL_S * self._fps)
        self._delivery: Fec | Srt = RIVALS["x264-srt"]
        self._is_one_way = not has_way_back(profiles)
        if self._is_one_way:
            self.name, self.detail = (
                "x264 + FEC",
                "With the parity that this loss needs, in the same delay",
            )
            lookahead, key_interval = (
                lookahead // 2,
                max(self._allowance.block_frames, key_interval // 4),
            )
        else:
            self.name, self.detail = "x264 + SRT", "Lost packets are resent, in the same delay"
        self._block_frames = max(gof // 2, 1)
        self._codec = h264.tuned_x264(self._packet_size, max(key_interval, 1), lookahead)
        self._path, self._share = Paths(profiles, seed, in_turns(len(profiles))), 0.0
        self._encoder: av.VideoCodecContext | None = None
        self._video_bps, self._fed, self._carried = 0.0, 0, 0
        self._numbers: dict[int, int] = {}
        self._slicer, self._decoder = h264.Slicer(), h264.Decoder(video)
        self._coded: list[list[h264.Slice]] = []
        self._unshown: deque[int] = deque()
        self._shown = video.gray_frame()

    def carry(
        self, number: int, frame: Frame | None, rate_bps: float, profiles: Sequence[Profile]
    ) -> dict[int, Frame]:
        """Takes a frame, or None at the end, and gives what a viewer sees of earlier ones."""
        if list(profiles) != self._path.profiles or not self._share:
            self._tune(profiles, rate_bps)
        self._encode(number, frame, self._share * rate_bps)
        if frame and len(self._coded) < self._block_frames:
            return {}
        coded, self._coded = self._coded, []
        packets, duration_s = h264.pack(coded, self._packet_size), len(coded) / self._fps
        sizes = list(map(h264.packet_bytes, packets))
        block = Block(sizes, self._carried / self._fps, duration_s, 0)
        block = block._replace(budget_bytes=round(self._delivery.cost_bytes(sizes)))
        before = self._path.total("sent_bytes")
        came = self._delivery.carry(block, self._path, self._allowance) if sizes else []
        self.sent.add(self._path.total("sent_bytes") - before, duration_s)
        self._carried += len(coded)
        arrived = (packet for packet, is_here in zip(packets, came, strict=True) if is_here)
        return self._show(self._decoder.decode(arrived, is_last=not frame), is_last=not frame)

    def _tune(self, profiles: Sequence[Profile], rate_bps: float) -> None:
        """As a user would who knew the link."""
        spread = self._path.spread
        self._path.set_profiles(profiles, self._carried / self._fps)
        allowance = self._allowance = replace(
            self._allowance, transit_s=longest_transit_s(profiles)
        )
        if self._is_one_way:
            packets_per_s = rate_bps / 8 / self._packet_size
            self._delivery = fitting_fec(profiles, spread, allowance, packets_per_s)
            self._block_frames = allowance.block_frames
        self._share = self._delivery.source_share(profiles, spread, allowance)
        self._share *= _PAYLOAD_SHARE / self._delivery.cost_bytes([1])

    def _encode(self, number: int, frame: Frame | None, video_bps: float) -> None:
        is_off = not self._video_bps / _RESTART_AT < video_bps < self._video_bps * _RESTART_AT
        coded = []
        if self._encoder and (is_off or not frame):
            coded += self._encoder.encode(None)
            self._encoder = None
        if frame:
            (picture,) = self._codec.pictures([frame], self._video)
            if not self._encoder:
                self._video_bps = video_bps
                self._encoder = self._codec.open_live_encoder(
                    picture, self._video, video_bps, self._allowance.latency_s / 2
                )
            picture.pts, self._numbers[self._fed] = self._fed, number
            self._fed += 1
            self._unshown.append(number)
            coded += self._encoder.encode(picture)
        for each in coded:
            self._coded.append(self._slicer.slices(self._numbers.pop(each.pts or 0), bytes(each)))

    def _show(self, decoded: dict[int, Frame], is_last: bool) -> dict[int, Frame]:
        """A frame that has not come out well after its turn never will, and the last one stays."""
        shown, newest = {}, max(decoded, default=-1)
        inside = 0 if is_last else len(self._numbers) + h264.MOST_REORDERED * self._has_b_frames
        while self._unshown and (self._unshown[0] <= newest or len(self._unshown) > inside):
            number = self._unshown.popleft()
            shown[number] = self._shown = decoded.get(number, self._shown)
        return shown

    @property
    def _has_b_frames(self) -> bool:
        return bool(self._allowance.lookahead)
