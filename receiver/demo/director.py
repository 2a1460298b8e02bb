"""The demo's parent process: joins the three children, and shows what they report."""

import asyncio
import math
import socket
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import asdict, replace
from pathlib import PurePath
from typing import Any

from mdstream.cli.status import say, show_status
from mdstream.errors import MdstreamError
from mdstream.lab.rivals.delivery import DELAY_GOFS
from mdstream.media.paths import describe
from mdstream.media.sources.source import SCENE
from mdstream.storage.logs.bundles import Bundler
from mdstream.storage.logs.rows import ReceiverRow, SenderRow
from mdstream.storage.logs.totals import ReceiverTotals
from mdstream.transport.address import Address
from mdstream.transport.signals import stop_on_signals
from mdstream.units import format_bitrate
from mdstream.video import VideoFormat

from ..status import status_line
from ..viewer.browser import open_browser
from ..viewer.server import Viewer
from .comparison import MAX_RIVAL_BACKLOG_S, Comparison
from .processes import Line
from .roles import HeldUp, Played, Refusal, SourceEnd, SourceFrame
from .scenes import SCENES
from .stage import Stage
from .takes import Plan, Take

_NEXT_IN_LINE = {"receiver": "link", "link": "sender"}
_SCORE_EVERY_S = 0.25
_LAST_FRAME_WAIT_S = 3.0
"""The receiver may never play the last frame, as when the link is down."""
_BROWSER_WAIT_S = 10.0
"""A browser's start takes every core, so the stream begins after it."""
_HARMFUL_SHARE = 1 / 6
"""Of the stream's delay. It has room for a shorter pause."""
_RECOVERY_S = 1.0


class Director:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._totals = plan, ReceiverTotals()
        self._picture_rate = plan.settings.rate
        self._lines: dict[str, Line] = {}
        self._video: asyncio.Future[VideoFormat]
        self._stage: Stage | None = None
        self._comparison: Comparison | None = None
        """None while a new take is being started."""
        self._played = asyncio.Queue[tuple[Comparison, Played, float]]()
        self._frame_count = self._held_up_until_s = math.inf
        self._is_held_up = False

    async def run(self, ends: Mapping[str, socket.socket], page: Address, browser: bool) -> None:
        """Until the source is played out, a signal comes, or a child fails."""
        async with AsyncExitStack() as stack:
            self._stop = stack.enter_context(stop_on_signals())
            self._video = asyncio.get_running_loop().create_future()
            for name, end in ends.items():
                self._lines[name] = await Line.open(end)
                stack.callback(self._lines[name].close)
            self._viewer = await stack.enter_async_context(Viewer(page, self._control))
            work = [self._stop.wait(), self._show(browser), *map(self._listen, self._lines)]
            tasks = [asyncio.create_task(each) for each in work]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            if self._comparison:
                self._comparison.close()
            for task in done:
                task.result()

    def summary(self) -> Iterator[str]:
        """Of the last scene."""
        yield f"{'received':<12}{self._totals if self._totals.frames else 'nothing'}"
        if comparison := self._comparison:
            names = {"ours": "mdstream", "rival": comparison.rival.name}
            yield from comparison.scoreboard.summary(names)

    async def _show(self, browser: bool) -> None:
        self._stage = Stage(self._plan, await self._video)
        self._describe()
        say(f"The viewer is at {self._viewer.url}")
        if browser and open_browser(self._viewer.url):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._viewer.has_page.wait(), _BROWSER_WAIT_S)
        self._start_take()
        await self._play()

    async def _listen(self, name: str) -> None:
        while True:
            try:
                message = await self._lines[name].receive()
            except EOFError:
                await asyncio.sleep(0.2)  # A signal to the whole group may reach a child first.
                raise MdstreamError(f"the demo's {name} process ended unexpectedly") from None
            self._hear(name, message)

    def _hear(self, name: str, message: object) -> None:
        match message:
            case Exception():
                raise message
            case VideoFormat():
                self._video.set_result(message)
            case Take(number) if self._stage and number == self._stage.take.number:
                if name in _NEXT_IN_LINE:
                    self._lines[_NEXT_IN_LINE[name]].send(message)
                else:
                    self._begin(self._stage, message)
            case Refusal(cause) if self._stage:
                say(f"That scene cannot be shown: {cause}.")
                self._stage.open()
                self._start_take()
            case _ if self._comparison:
                self._hear_of_take(message, self._comparison)

    def _hear_of_take(self, message: object, comparison: Comparison) -> None:
        take = comparison.take
        loop, delay_s = asyncio.get_running_loop(), take.delay_s(comparison.video)
        match message:
            case SourceFrame(number, frame):
                comparison.add_source(number, frame)
            case SenderRow():
                comparison.add_sent(message)
            case SourceEnd(frame_count):
                self._frame_count = frame_count
                comparison.add_source(frame_count, None)
                gofs_s = float(DELAY_GOFS * take.settings.coding.gof / comparison.video.fps)
                loop.call_later(max(delay_s, gofs_s) + _LAST_FRAME_WAIT_S, self._stop.set)
            case Played():
                self._played.put_nowait((comparison, message, loop.time()))
            case HeldUp(duration_s) if duration_s > _HARMFUL_SHARE * delay_s:
                self._held_up_until_s = loop.time() + delay_s + _RECOVERY_S

    def _start_take(self) -> None:
        assert self._stage
        if self._comparison:
            self._comparison.close()
        self._comparison = None
        self._lines["receiver"].send(self._stage.take)

    def _begin(self, stage: Stage, started: Take) -> None:
        """The sender has answered, so all that is heard from now on is of this take."""
        self._picture_rate, self._totals = started.settings.rate, ReceiverTotals()
        self._held_up_until_s = -math.inf
        self._comparison = Comparison(stage.video, self._matched(), self._plan.seed, stage.without)
        self._viewer.restart()
        self._pass_on_controls()  # They may have changed while it was starting.

    def _matched(self) -> Take:
        """For the rival, which gets the rate that sound leaves to our picture."""
        assert self._stage
        take = self._stage.take
        return replace(take, settings=replace(take.settings, rate=self._picture_rate))

    async def _play(self) -> None:
        clock = asyncio.get_running_loop().time
        scored_s, status, bundler = clock(), "", Bundler()
        while True:
            comparison, played, arrived_s = await self._played.get()
            if comparison is not self._comparison:
                continue
            if isinstance(event := played.event, ReceiverRow):
                self._totals.add(event)
                self._viewer.report(event)
                for bundle in bundler.add(event):
                    status = status_line(bundle)
                continue
            panes, psnr_db = await comparison.match(
                event, arrived_s + MAX_RIVAL_BACKLOG_S - clock()
            )
            self._viewer.show(event.video, panes, psnr_db, played.sound)
            if self._is_held_up != (arrived_s < self._held_up_until_s):
                self._is_held_up = not self._is_held_up
                self._describe()
            comparison.scoreboard.add(psnr_db, is_fair=not self._is_held_up)
            if clock() - scored_s >= _SCORE_EVERY_S:
                self._show_scores(comparison.scoreboard.take_recent_db(), status)
                scored_s = clock()
            if event.number + 1 >= self._frame_count:
                return

    def _show_scores(self, means_db: Mapping[str, float], status: str) -> None:
        if means_db:
            self._viewer.report_quality(means_db)
            other = "without" if self._stage and self._stage.without else "x264"
            status = f"PSNR {means_db['ours']:.1f} dB ({other} {means_db['rival']:.1f})  {status}"
        show_status(status)

    def _control(self, changes: Mapping[str, Any]) -> None:
        if not self._stage or self._frame_count < math.inf:
            return
        if "scene" in changes:
            self._stage.choose(changes["scene"])
            self._start_take()
        else:
            self._stage.change(changes)
        self._pass_on_controls()

    def _pass_on_controls(self) -> None:
        if self._stage and self._comparison:
            self._comparison.follow(self._matched())
            for line in self._lines.values():
                line.send(self._stage.take)
        self._describe()

    def _describe(self) -> None:
        assert self._stage
        stage, source = self._stage, self._plan.source
        name = "The built-in scene" if source == SCENE else PurePath(describe(source)).name
        rival = self._comparison.rival if self._comparison else stage.without
        rate = self._picture_rate if self._comparison else self._plan.settings.rate
        self._viewer.describe(
            [
                {"role": "source", "name": "Source", "detail": name},
                {"role": "ours", "name": "mdstream", "detail": stage.detail},
                {
                    "role": "rival",
                    "name": rival.name if rival else "x264",
                    "detail": rival.detail if rival else "",
                },
            ],
            controls=asdict(stage.controls),
            profiles={name: each.description for name, each in stage.profiles.items()},
            descriptions=stage.take.settings.coding.descriptions,
            rate=format_bitrate(rate.bps(stage.video)),
            scenes={name: {"title": e.title, "text": e.text} for name, e in SCENES.items()},
            scene=stage.scene,
            is_held_up=self._is_held_up,
        )
