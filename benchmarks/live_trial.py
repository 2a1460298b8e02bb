"""The conditions of one live run, its link, and the judge of what came on the screen."""

import asyncio
import os
import signal
from bisect import bisect
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

import numpy as np
from clips import HOST

from mdstream.link.bottleneck import IP_AND_UDP_HEADER_BYTES
from mdstream.link.channel import Link
from mdstream.link.profile import Profile, load_link
from mdstream.media.quality.metrics import psnr_y
from mdstream.transport.address import Address
from mdstream.transport.relay import Relay
from mdstream.video import Frame, Plane, VideoFormat

FPS = 30
CLEAN_S = 1.5
"""The link loses nothing for this long, so that no handshake decides the result."""
SETTLED_S = 3.0
BURST_PACKETS = 4


class Shown(NamedTuple):
    time_s: float
    """From the capture of the first frame."""
    luma: Plane


class Score(NamedTuple):
    mean_db: float
    fifth_percentile_db: float
    median_delay_s: float


@dataclass(frozen=True)
class Trial:
    video: VideoFormat
    frames: Sequence[Frame]
    """They are played in a loop."""
    kbits: int
    round_trip_s: float
    deadline_s: float
    loss: float
    seconds: float
    trace: Path | None
    one_way: str | None
    """With no way back, the loss that is planned for."""
    playout: str = "steady"

    @property
    def frame_count(self) -> int:
        return round(FPS * (SETTLED_S + self.seconds + self.deadline_s + 0.2))

    def link(self, is_lossy: bool) -> Profile:
        """`kbits` counts UDP payload. The way back has the same delay and loss, at any rate."""
        rate = "" if self.trace else f"rate {self.kbits}kbit -{IP_AND_UDP_HEADER_BYTES}"
        netem = f"delay {500 * self.round_trip_s}ms {rate}"
        link = load_link(
            netem=netem,
            reverse_netem="delay 1000s" if self.one_way else "rate 0",
            trace=self.trace if is_lossy else None,
        )
        return link.with_loss(self.loss, BURST_PACKETS) if is_lossy and self.loss else link

    def start_losses(self, relay: Relay) -> None:
        """Call it as the first frame is captured."""
        asyncio.get_running_loop().call_later(CLEAN_S, relay.set_profile, self.link(True))

    def judge(self, shown: Sequence[Shown]) -> Score:
        """Each frame scores the best picture that was on the screen by its deadline."""
        times_s, psnrs_db = [each.time_s for each in shown], []
        delays_s: dict[float, float] = {}  # A frozen picture counts only for its first frame.
        first = round(FPS * SETTLED_S)
        for number in range(first, first + round(FPS * self.seconds)):
            captured_s, source = number / FPS, self.frames[number % len(self.frames)]
            due_s = captured_s + self.deadline_s
            on_screen = shown[max(bisect(times_s, captured_s) - 1, 0) : bisect(times_s, due_s)]
            psnr_db, shown_s = max(
                (psnr_y((luma,), source), time_s)
                for time_s, luma in on_screen or [Shown(due_s, self.video.gray_frame()[0])]
            )
            psnrs_db.append(psnr_db)
            delays_s.setdefault(shown_s, shown_s - captured_s)
        low_db = float(np.percentile(psnrs_db, 5))
        return Score(fmean(psnrs_db), low_db, median(delays_s.values()))


@asynccontextmanager
async def relaying(trial: Trial, port: int) -> AsyncIterator[Relay]:
    """The trial's link, in front of a port."""
    stop = asyncio.Event()
    with Relay(Address(HOST, 0), Address(HOST, port), Link(trial.link(False), seed=1)) as relay:
        task = asyncio.create_task(relay.run(stop))
        try:
            yield relay
        finally:
            stop.set()
            await task


@asynccontextmanager
async def running(command: str) -> AsyncIterator[asyncio.subprocess.Process]:
    """A shell command, which is ended with all that it has started."""
    pipe, nowhere = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL
    process = await asyncio.create_subprocess_shell(
        command, stdin=pipe, stdout=pipe, stderr=nowhere, start_new_session=True, limit=1 << 22
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.wait()
