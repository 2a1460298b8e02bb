"""Puts each played frame beside its source and x264's, and keeps the score."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from mdstream.link.profile import Profile
from mdstream.media.quality import psnr_y
from mdstream.options import Settings
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame, VideoFormat

from .rival import Rival
from .roles import Plan
from .tallies import Sent

_MAX_HELD_S = 10.0
_MAX_HELD_BYTES = 400 << 20
_MAX_RIVAL_BACKLOG_S = 1.0


class Comparison:
    """It holds frames only until they are played, and a bounded number if they never are."""

    def __init__(self, video: VideoFormat, plan: Plan, link: Callable[[], Profile]) -> None:
        self.video = video
        self._link, self._follows_rate = link, plan.settings.protection.auto
        self._rate_bps = plan.settings.rate.bps(video)
        self.sent, self._seed = {"ours": Sent(), "rival": Sent()}, plan.seed
        self.match_delay(plan.settings)
        self._executor = ThreadPoolExecutor(1, "x264")
        self._sources: dict[int, Frame] = {}
        self._carried: dict[int, Frame] = {}
        self._backlog = 0
        self._has_carried = asyncio.Event()
        self._shown = {role: video.gray_frame() for role in ("source", "ours", "rival")}
        fitting = min(_MAX_HELD_S * video.fps, _MAX_HELD_BYTES / (1.5 * video.pixels))
        self._most_held = max(int(fitting), 4 * plan.settings.coding.gof)

    def match_delay(self, settings: Settings) -> None:
        """Starts x264 afresh, with the delay of a stream of ours that has these settings."""
        self.rival = Rival(self.video, settings, self._link(), self._seed, self.sent["rival"])

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def add_source(self, number: int, frame: Frame | None) -> None:
        """Gives x264 the frame too, unless it is far behind. None ends the source."""
        if frame:
            self._sources[number] = frame
        self._forget_before(number - self._most_held)
        if not frame or self._backlog <= _MAX_RIVAL_BACKLOG_S * self.video.fps:
            self._backlog += 1
            carrying = asyncio.get_running_loop().run_in_executor(
                self._executor, self.rival.carry, number, frame, self._rate_bps, self._link()
            )
            carrying.add_done_callback(self._take_carried)

    def add_sent(self, row: SenderRow) -> None:
        self.sent["ours"].add(row.wire_bytes, float(row.frames / self.video.fps))
        if self._follows_rate and row.wire_bytes and row.mode == "gofs":
            self._rate_bps = row.rate_bps

    async def match(
        self, played: PlayedFrame, wait_s: float
    ) -> tuple[list[Frame], dict[str, float]]:
        """The three panes, and the PSNR of each codec's, by role.

        A frame of x264's that this machine had no time for is not held against it.
        """
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while max(self._carried, default=-1) < played.number:
                    self._has_carried.clear()
                    await self._has_carried.wait()
        decoded = {"ours": played.frame}
        if played.number in self._carried:
            decoded["rival"] = self._carried[played.number]
        self._shown |= decoded
        psnr_db = {}
        if source := self._sources.get(played.number):
            self._shown["source"] = source
            psnr_db = {role: psnr_y(frame, source) for role, frame in decoded.items()}
        self._forget_before(played.number)
        return list(self._shown.values()), psnr_db

    def _take_carried(self, carrying: asyncio.Future[dict[int, Frame]]) -> None:
        self._backlog -= 1
        if not carrying.cancelled():
            self._carried |= carrying.result()
            self._has_carried.set()

    def _forget_before(self, number: int) -> None:
        for held in (self._sources, self._carried):
            for old in [each for each in held if each < number]:
                del held[old]
