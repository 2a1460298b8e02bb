"""Puts each played frame beside its source and x264's, and keeps the score."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from mdstream.link.profile import Profile
from mdstream.media.quality import psnr_y
from mdstream.session.playout import PlayedFrame
from mdstream.session.rows import SenderRow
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
        self._plan, self._link = plan, link
        self._gof = plan.settings.coding.gof
        self._rival = Rival(video, plan.settings.protection.packet_size, link(), plan.seed)
        self.sent = {"ours": Sent(), "peer": self._rival.sent}
        self._executor = ThreadPoolExecutor(1, "x264")
        self._sources: dict[int, Frame] = {}
        self._carried: dict[int, asyncio.Future[list[Frame]]] = {}
        self._shown = {role: video.gray_frame() for role in ("source", "ours", "peer")}
        fitting = min(_MAX_HELD_S * video.fps, _MAX_HELD_BYTES / (1.5 * video.pixels))
        self._most_held = max(int(fitting), 4 * self._gof)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def add_source(self, number: int, frame: Frame) -> None:
        self._sources[number] = frame
        self._forget_before(number - self._most_held)

    def add_sent(self, row: SenderRow) -> None:
        """Starts x264 on the frames that the sender has just coded, unless it is far behind."""
        self.sent["ours"].add(row.wire_bytes, float(row.frames / self.video.fps))
        numbers = range(row.first_frame, row.first_frame + row.frames)
        frames = [self._sources[number] for number in numbers if number in self._sources]
        backlog = sum(not each.done() for each in self._carried.values())
        if len(frames) < row.frames or backlog * self._gof > _MAX_RIVAL_BACKLOG_S * self.video.fps:
            return
        wire_bytes = row.wire_bytes or self._plan.settings.rate.bytes_for(self.video, row.frames)
        self._carried[row.gof] = asyncio.get_running_loop().run_in_executor(
            self._executor, self._rival.carry, frames, row.first_frame, wire_bytes, self._link()
        )

    async def match(
        self, played: PlayedFrame, wait_s: float
    ) -> tuple[list[Frame], dict[str, float]]:
        """The three panes, and the PSNR of each codec's, by role.

        A frame of x264's that this machine had no time for is not held against it.
        """
        gof, index = divmod(played.number, self._gof)
        carried = self._carried.get(gof)
        if carried and not carried.done() and wait_s > 0:
            await asyncio.wait([carried], timeout=wait_s)
        decoded = {"ours": played.frame}
        if carried and carried.done() and index < len(carried.result()):
            decoded["peer"] = carried.result()[index]
        self._shown |= decoded
        psnr_db = {}
        if source := self._sources.get(played.number):
            self._shown["source"] = source
            psnr_db = {role: psnr_y(frame, source) for role, frame in decoded.items()}
        self._forget_before(gof * self._gof)
        return list(self._shown.values()), psnr_db

    def _forget_before(self, number: int) -> None:
        for old in [each for each in self._sources if each < number]:
            del self._sources[old]
        for old in [each for each in self._carried if each < number // self._gof]:
            self._carried.pop(old).cancel()
