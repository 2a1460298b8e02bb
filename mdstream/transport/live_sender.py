"""The live sender: captures, encodes beside the event loop, and paces packets onto UDP."""

import asyncio
import math
from collections.abc import AsyncIterable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing

from mdstream.errors import UsageError
from mdstream.options import Settings
from mdstream.session.sending.capture_clock import CaptureClock
from mdstream.session.sending.stream import OutgoingStream
from mdstream.storage.logs.rows import SenderRow
from mdstream.transport.address import Address
from mdstream.transport.endpoint import Endpoint
from mdstream.transport.sockets import Route, open_sender
from mdstream.transport.threads import read_in_thread
from mdstream.video import Frame, Pace, VideoFormat

_STOP_WITHIN_S = 4.0
"""After a signal, how long the last GOFs may take to leave."""


class Sender(Endpoint):
    """Each target is one path. `stream.change` may be called while it runs."""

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
        self.stream = OutgoingStream(video, settings, paths=len(targets))
        self.on_row: Callable[[SenderRow], None] = lambda _: None
        self.on_frame: Callable[[int, Frame | None], None] = lambda *_: None
        """Gets each frame with its number in the stream, and then their count with None."""
        self._routes: list[Route] = []
        with self._opening():
            for address in targets:
                opened, target = open_sender(address, interface, ttl, self.stream.gofs.ceiling_bps)
                self._sockets.append(opened)
                self._routes.append(Route(target))
        self._clock = CaptureClock(video, "stored")
        self._executor = ThreadPoolExecutor(1, "encoder")
        self._room = asyncio.Event()
        self._capturing = True
        self._end_s = math.inf

    async def run(
        self,
        frames: Iterable[Frame] | AsyncIterable[Frame],
        pace: Pace = "stored",
        stop: asyncio.Event | None = None,
        head_start_s: float = 0.0,
    ) -> None:
        """Until the frames end, or `stop`."""
        self._clock = CaptureClock(self.stream.video, pace, head_start_s)
        with self._serving() as done, self._executor:
            reading = asyncio.create_task(self._read_source(frames))
            stopping = asyncio.create_task((stop or asyncio.Event()).wait())
            reading.add_done_callback(lambda _: self._wake(self._clock.end))
            stopping.add_done_callback(lambda _: self._wake(lambda: self._stop(reading)))
            try:
                await done
            finally:
                for task in (reading, stopping):
                    task.cancel()
                await asyncio.gather(reading, stopping, return_exceptions=True)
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
        stream = self.stream
        for frame, captured_s in self._clock.take(now_s):
            self.on_frame(stream.frame_count, frame)
            stream.capture(frame, captured_s, now_s)
            self._room.set()
        if self._capturing and self._clock.finished:
            self._capturing = False
            stream.end(now_s)
            self.on_frame(stream.frame_count, None)

    def _coded(self, running: asyncio.Future[Callable[[float], None]]) -> None:
        self._wake(lambda: running.result()(running.get_loop().time()))

    def _handle(self, index: int, datagram: bytes, route: Route, now_s: float) -> None:
        self.stream.receive(datagram, now_s)

    def _step(self, now_s: float) -> float:
        stream = self.stream
        stream.gofs.unix_offset_s = self._unix_offset_s()
        self._capture(now_s)
        if job := stream.next_job(now_s):
            running = asyncio.get_running_loop().run_in_executor(self._executor, job)
            running.add_done_callback(self._coded)
        for path, datagram in stream.poll(now_s):
            self._send(path, datagram, self._routes[path])
        for row in stream.take_rows():
            self.on_row(row)
        if stream.is_finished:
            self._end_s = min(self._end_s, now_s + stream.gofs.linger_s)
        if now_s >= self._end_s:
            self._finish()
        return min(self._clock.next_s(), self._end_s, stream.next_send_s(now_s))
