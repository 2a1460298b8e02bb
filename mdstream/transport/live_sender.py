"""The live sender: captures, encodes beside the event loop, and paces packets onto UDP."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import AsyncIterable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing

from mdstream.codec.motion.fields import MAX_EFFORT
from mdstream.errors import UsageError
from mdstream.options import Settings
from mdstream.session.effort import EffortGovernor
from mdstream.session.sending.capture_clock import CaptureClock
from mdstream.session.sending.session import Capture, GofCoder, SenderSession
from mdstream.storage.logs.rows import SenderRow
from mdstream.transport.address import Address
from mdstream.transport.endpoint import Endpoint
from mdstream.transport.sockets import Route, open_sender
from mdstream.transport.threads import read_in_thread
from mdstream.video import Frame, Pace, VideoFormat

_MAX_WAIT_S = 0.3
"""With more than one GOF and this much video waiting for the encoder, the oldest is skipped."""
_STOP_WITHIN_S = 4.0
"""After a signal, how long the last GOFs may take to leave."""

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
        self.session = SenderSession(video, settings.for_stream(video), paths=len(targets))
        self.on_row: Callable[[SenderRow], None] = lambda _: None
        self.on_frame: Callable[[int, Frame | None], None] = lambda *_: None
        """Gets each frame with its number in the stream, and then their count with None."""
        self._routes: list[Route] = []
        with self._opening():
            for address in targets:
                opened, target = open_sender(address, interface, ttl, self.session.ceiling_bps)
                self._sockets.append(opened)
                self._routes.append(Route(target))
        self._clock = CaptureClock(video, "stored")
        self._group: list[Frame] = []
        self._group_s = 0.0
        self._captured: deque[tuple[Capture, list[Frame]]] = deque()
        self._changed, self._room = asyncio.Event(), asyncio.Event()
        self._frame_count = 0
        self._capturing = self._encoding = True
        self._skipping = False
        self._end_s = math.inf

    async def run(
        self,
        frames: Iterable[Frame] | AsyncIterable[Frame],
        pace: Pace = "stored",
        stop: asyncio.Event | None = None,
        head_start_s: float = 0.0,
    ) -> None:
        """Until the frames end, or `stop`."""
        self._clock = CaptureClock(self.session.info.video, pace, head_start_s)
        with self._serving() as done, ThreadPoolExecutor(1, "encoder") as executor:
            reading = asyncio.create_task(self._read_source(frames))
            encoding = asyncio.create_task(self._encode(executor))
            stopping = asyncio.create_task((stop or asyncio.Event()).wait())
            reading.add_done_callback(lambda _: self._wake(self._clock.end))
            encoding.add_done_callback(
                lambda _: None if encoding.cancelled() else self._wake(encoding.result)
            )
            stopping.add_done_callback(lambda _: self._wake(lambda: self._stop(reading)))
            try:
                await done
            finally:
                for task in (reading, encoding, stopping):
                    task.cancel()
                await asyncio.gather(reading, encoding, stopping, return_exceptions=True)
            # What came before a source's failure has been sent.
            if not reading.cancelled():
                reading.result()

    def _stop(self, reading: asyncio.Task[None]) -> None:
        reading.cancel()
        self._clock.end(at_once=True)
        self._end_s = asyncio.get_running_loop().time() + _STOP_WITHIN_S

    async def _read_source(self, frames: Iterable[Frame] | AsyncIterable[Frame]) -> None:
        async with AsyncExitStack() as stack:
            if not isinstance(frames, AsyncIterable):
                frames = await stack.enter_async_context(aclosing(read_in_thread(frames, ahead=2)))
            async for frame in frames:
                self._clock.push(frame, asyncio.get_running_loop().time())
                self._wake()
                while not self._clock.has_room:
                    self._room.clear()
                    await self._room.wait()

    def _capture(self, now_s: float) -> None:
        for frame, captured_s in self._clock.take(now_s):
            self.on_frame(self._frame_count + len(self._group), frame)
            self._group_s = self._group_s if self._group else captured_s
            self._group.append(frame)
            if len(self._group) == self.session.info.coding.gof:
                self._hand_over(now_s)
            self._room.set()
        if self._capturing and self._clock.finished:
            self._capturing = False
            self._hand_over(now_s)
            self.on_frame(self._frame_count, None)

    def _hand_over(self, now_s: float) -> None:
        group, self._group = self._group, []
        if group:
            self._captured.append(
                (Capture(self._frame_count, len(group), False, self._group_s), group)
            )
        self._frame_count += len(group)
        most = max(1, round(_MAX_WAIT_S / self.session.gof_s))
        while len(self._captured) > most and self._capturing:
            if not self._skipping:
                logger.warning("This host cannot keep up; skipping GOFs. Try a smaller --size.")
            self._skipping = True
            self.session.skip(self._captured.popleft()[0], now_s)
        self._changed.set()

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

    def _handle(self, index: int, datagram: bytes, route: Route, now_s: float) -> None:
        self.session.receive(datagram, now_s)

    def _step(self, now_s: float) -> float:
        self.session.unix_offset_s = self._unix_offset_s()
        self._capture(now_s)
        for path, datagram in self.session.poll(now_s):
            self._send(path, datagram, self._routes[path])
        for row in self.session.take_rows():
            self.on_row(row)
        send_s = self.session.next_send_s()
        if send_s is None and not self._encoding:
            self._end_s = min(self._end_s, now_s + self.session.linger_s)
        if now_s >= self._end_s:
            self._finish()
        return min(self._clock.next_s(), self._end_s, math.inf if send_s is None else send_s)
