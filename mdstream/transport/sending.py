"""The live sender: captures, encodes beside the event loop, and paces packets onto UDP."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import AsyncIterable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing

from mdstream.codec.encoder import MAX_EFFORT
from mdstream.errors import UsageError
from mdstream.options import Settings
from mdstream.session.effort import EffortGovernor
from mdstream.session.rows import SenderRow
from mdstream.session.sender import Capture, GofCoder, SenderSession
from mdstream.transport.address import Address, SocketAddress
from mdstream.transport.endpoint import Endpoint, closing_on_failure
from mdstream.transport.sockets import open_sender
from mdstream.transport.threads import read_in_thread
from mdstream.video import Frame, VideoFormat

_MAX_WAIT_S = 0.3
"""With more than one GOF and this much video waiting for the encoder, the oldest is skipped."""
_READ_AHEAD = 4

logger = logging.getLogger(__name__)


class Sender(Endpoint):
    """Each target is one path. `session.protection` may be changed while it runs."""

    def __init__(
        self,
        video: VideoFormat,
        targets: Sequence[Address],
        settings: Settings,
        interface: str | None = None,
        ttl: int | None = None,
    ) -> None:
        super().__init__()
        if not targets:
            raise UsageError("there is no address to send to")
        self.session = SenderSession(video, settings, paths=len(targets))
        self.on_row: Callable[[SenderRow], None] | None = None
        self._targets: list[SocketAddress] = []
        with closing_on_failure(self._sockets):
            for address in targets:
                opened, target = open_sender(address, interface, ttl, self.session.ceiling_bps)
                self._sockets.append(opened)
                self._targets.append(target)
        self._captured: deque[tuple[Capture, list[Frame]]] = deque()
        self._changed = asyncio.Event()
        self._frame_count = 0
        self._capturing = self._encoding = True
        self._skipping = False
        self._end_s = math.inf

    async def run(
        self,
        frames: Iterable[Frame] | AsyncIterable[Frame],
        live: bool = False,
        stop: asyncio.Event | None = None,
    ) -> None:
        """Until the frames end, or `stop`. Frames that are not `live` are taken at their rate."""
        self.session.unix_offset_s = self._unix_offset_s()
        with self._serving() as done, ThreadPoolExecutor(1, "encoder") as executor:
            capture = asyncio.create_task(self._capture(frames, live))
            tasks: list[asyncio.Task[object]] = [
                capture,
                asyncio.create_task(self._encode(executor)),
            ]
            tasks[1].add_done_callback(
                lambda task: self._wake(task.result) if not task.cancelled() else None
            )
            if stop:
                tasks.append(asyncio.create_task(stop.wait()))
                tasks[-1].add_done_callback(lambda _: capture.cancel())
            capture.add_done_callback(lambda _: self._end_capture())
            try:
                await done
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            # What came before a source's failure has been sent.
            if not capture.cancelled():
                capture.result()

    async def _capture(self, frames: Iterable[Frame] | AsyncIterable[Frame], live: bool) -> None:
        clock, info = asyncio.get_running_loop().time, self.session.info
        group: list[Frame] = []
        start_s = group_s = 0.0

        def hand_over(last: bool) -> None:
            capture = Capture(self._frame_count, len(group), last, group_s)
            self._captured.append((capture, group.copy()))
            self._frame_count += len(group)
            group.clear()
            self._skip_backlog(clock())
            self._changed.set()

        async with AsyncExitStack() as stack:
            stack.callback(lambda: hand_over(last=True) if group else None)
            if not isinstance(frames, AsyncIterable):
                frames = await stack.enter_async_context(
                    aclosing(read_in_thread(frames, _READ_AHEAD))
                )
            async for frame in frames:
                number = self._frame_count + len(group)
                start_s = start_s if number else clock()
                if not live:
                    await asyncio.sleep(start_s + number / info.video.fps - clock())
                group_s = group_s if group else clock()
                group.append(frame)
                if len(group) == info.coding.gof:
                    hand_over(last=False)

    def _end_capture(self) -> None:
        self._capturing = False
        self._changed.set()

    def _skip_backlog(self, now_s: float) -> None:
        most = max(1, round(_MAX_WAIT_S / self.session.gof_s))
        while len(self._captured) > most and not self._captured[-1][0].last:
            if not self._skipping:
                logger.warning("Encoding cannot keep up; skipping GOFs. Try a smaller --size.")
            self._skipping = True
            self.session.skip(self._captured.popleft()[0], now_s)

    async def _encode(self, executor: ThreadPoolExecutor) -> None:
        loop, session = asyncio.get_running_loop(), self.session
        coder = await loop.run_in_executor(executor, GofCoder, session)
        governor, announced = EffortGovernor(MAX_EFFORT), False
        while self._capturing or self._captured:
            if not self._captured:
                self._changed.clear()
                await self._changed.wait()
                continue
            capture, frames = self._captured.popleft()
            # Whole GOFs go at once, so the end may only have come to light since.
            announced = not self._capturing and not self._captured
            capture = capture._replace(last=announced)
            started_s, effort = loop.time(), governor.level
            plan = session.plan(capture, started_s)
            coded = await loop.run_in_executor(executor, coder.encode, frames, plan, effort)
            del frames
            announced = not self._capturing and not self._captured
            if session.protection.auto or announced:
                plan = session.plan(capture._replace(last=announced), loop.time())
            datagrams = await loop.run_in_executor(executor, coder.packetize, coded, plan)
            encode_s = loop.time() - started_s
            session.enqueue(plan, datagrams, loop.time(), effort, encode_s, coded.answer)
            self._wake()
            step = governor.record(encode_s, session.gof_s) if capture.first_frame else 0
            if step:
                cause = "cannot keep up" if step < 0 else "has time to spare"
                message = "Encoding %s; search effort is now %d of %d."
                level = logging.WARNING if step < 0 else logging.INFO
                logger.log(level, message, cause, governor.level, MAX_EFFORT)
        if self._frame_count and not announced:
            session.end(self._frame_count, loop.time())
        self._encoding = False

    def _handle(self, index: int, datagram: bytes, source: SocketAddress, now_s: float) -> None:
        self.session.receive(datagram, now_s)

    def _step(self, now_s: float) -> float:
        for path, datagram in self.session.poll(now_s):
            self._send(path, datagram, self._targets[path])
        for row in self.session.take_rows():
            if self.on_row:
                self.on_row(row)
        next_s = self.session.next_send_s()
        if next_s is not None:
            return next_s
        if not self._encoding:
            self._end_s = min(self._end_s, now_s + self.session.linger_s)
        if now_s >= self._end_s:
            self._finish()
        return self._end_s
