"""Puts each played frame of one take beside its source and the rival's."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from mdstream.media.quality.metrics import psnr_y
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.storage.logs.rows import SenderRow
from mdstream.video import Frame, VideoFormat

from .rival import Rival
from .scenes import Without
from .takes import Take
from .tallies import Scoreboard
from .twin import Twin

_MAX_HELD_S = 10.0
_MAX_HELD_BYTES = 400 << 20
MAX_RIVAL_BACKLOG_S = 1.0
"""The page waits so long for the rival. One that is further behind is given no frames."""


class Comparison:
    """It holds frames only until they are played, and a bounded number if they never are."""

    def __init__(
        self, video: VideoFormat, take: Take, seed: int, without: Without | None = None
    ) -> None:
        """The rival is x264, or our own stream `without` one of its methods."""
        self.video, self.scoreboard = video, Scoreboard()
        self.take, self._seed, self._without = take, seed, without
        self._rate_bps = take.settings.rate.bps(video)
        self.rival = self._new_rival()
        self._executor = ThreadPoolExecutor(1, "rival")
        self._sources: dict[int, Frame] = {}
        self._carried: dict[int, Frame] = {}
        self._backlog = 0
        self._has_carried = asyncio.Event()
        self._shown = {role: video.gray_frame() for role in ("source", "ours", "rival")}
        fitting = min(_MAX_HELD_S * video.fps, _MAX_HELD_BYTES / (1.5 * video.pixels))
        self._most_held = max(int(fitting), 4 * take.settings.coding.gof)

    def follow(self, take: Take) -> None:
        """The rival meets any new link. It starts afresh if what it is matched to has changed."""
        old, self.take = self.take, take
        is_same = replace(take, profiles=old.profiles) == old
        if (self._without and not is_same) or take.settings.predicts != old.settings.predicts:
            self.rival = self._new_rival()

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def add_source(self, number: int, frame: Frame | None) -> None:
        """Gives the rival the frame too, unless it is far behind. None ends the source."""
        if frame:
            self._sources[number] = frame
        self._forget_before(number - self._most_held)
        if not frame or self._backlog <= MAX_RIVAL_BACKLOG_S * self.video.fps:
            self._backlog += 1
            carrying = asyncio.get_running_loop().run_in_executor(
                self._executor, self.rival.carry, number, frame, self._rate_bps, self.take.profiles
            )
            carrying.add_done_callback(self._take_carried)

    def add_sent(self, row: SenderRow) -> None:
        self.scoreboard.sent["ours"].add(row.wire_bytes, float(row.frames / self.video.fps))
        if row.wire_bytes and row.mode == "gofs":
            self._rate_bps = row.rate_bps

    async def match(
        self, played: PlayedFrame, wait_s: float
    ) -> tuple[list[Frame], dict[str, float]]:
        """The three panes, and the PSNR of each codec's, by role.

        A frame of the rival's that this machine had no time for is not held against it.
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

    def _new_rival(self) -> Rival | Twin:
        take, sent = self.take, self.scoreboard.sent["rival"]
        if self._without:
            return Twin(self.video, take, self._without, self._seed, sent)
        return Rival(self.video, take.settings, take.profiles, self._seed, sent)

    def _take_carried(self, carrying: asyncio.Future[dict[int, Frame]]) -> None:
        self._backlog -= 1
        if not carrying.cancelled():
            self._carried |= carrying.result()
            self._has_carried.set()

    def _forget_before(self, number: int) -> None:
        for held in (self._sources, self._carried):
            for old in [each for each in held if each < number]:
                del held[old]
