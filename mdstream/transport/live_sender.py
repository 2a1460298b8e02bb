"""The live sender: captures, encodes beside the event loop, and paces packets onto UDP."""

import asyncio
import logging
import math
from collections.abc import AsyncIterable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing

from mdstream.errors import UsageError
from mdstream.media.sound.clock import SoundClock
from mdstream.media.sound.samples import SoundSource
from mdstream.media.sources.capture_clock import CaptureClock
from mdstream.options import Settings
from mdstream.session.ends.sender import SenderSession
from mdstream.storage.logs.rows import SenderRow
from mdstream.transport.address import Address
from mdstream.transport.endpoint import Endpoint
from mdstream.transport.paths import CalledPath, FixedPath
from mdstream.transport.sockets import Route
from mdstream.transport.threads import read_in_thread
from mdstream.units import format_bitrate
from mdstream.video import Frame, Pace, VideoFormat

_STOP_WITHIN_S = 4.0
"""After a signal, how long the last GOFs may take to leave."""
_SOUND_AHEAD, _SOUND_WAIT_S = 64, 0.2

logger = logging.getLogger(__name__)


class Sender(Endpoint):
    """Each target is one path, and one with no host listens for callers.

    `session.change` may be called while it runs.
    """

    def __init__(
        self,
        video: VideoFormat,
        targets: Sequence[Address],
        settings: Settings,
        interface: str | None = None,
        ttl: int | None = None,
        sound: SoundSource | None = None,
    ) -> None:
        super().__init__()
        if not targets:
            raise UsageError("there is no address to send to")
        self.session = SenderSession(video, settings, paths=len(targets))
        self._sound_source = sound
        self._sound: SoundClock | None = None
        if sound and sound.is_declared and not self._add_sound(sound):
            self._sound_source = None
        self.on_row: Callable[[SenderRow], None] = lambda _: None
        self.paths: list[FixedPath | CalledPath] = []
        rate_bps = settings.rate.bps(video)
        with self._opening():
            for address in targets:
                self.paths.append(
                    FixedPath(address, interface, ttl, rate_bps)
                    if address.host
                    else CalledPath(address, settings.protection.key, ttl, rate_bps)
                )
                self._sockets.append(self.paths[-1].socket)
        listening = [str(each.address) for each in self.paths if isinstance(each, CalledPath)]
        if listening and settings.protection.key is None:
            logger.warning(
                "Anyone who can reach %s, on any interface, can watch this stream;"
                " give --key-file to keep others out.",
                " or ".join(listening),
            )
        self._clock = CaptureClock(video, "stored")
        self._executor = ThreadPoolExecutor(1, "encoder")
        self._room, self._has_receiver = asyncio.Event(), asyncio.Event()
        self._end_s = math.inf

    async def run(
        self,
        frames: Iterable[Frame] | AsyncIterable[Frame],
        pace: Pace = "stored",
        stop: asyncio.Event | None = None,
        head_start_s: float = 0.0,
    ) -> None:
        """Until the frames end, or `stop`. Stored frames wait for a first caller."""
        self._clock = CaptureClock(self.session.video, pace, head_start_s)
        with self._serving() as done, self._executor:
            if pace != "stored" or any(isinstance(each, FixedPath) for each in self.paths):
                self._has_receiver.set()
            reading = asyncio.create_task(self._read_source(frames))
            listening = asyncio.create_task(self._read_sound())
            listening.add_done_callback(self._sound_ended)
            stopping = asyncio.create_task((stop or asyncio.Event()).wait())
            reading.add_done_callback(lambda _: self._wake(self._clock.end))
            stopping.add_done_callback(lambda _: self._wake(lambda: self._stop(reading)))
            try:
                await done
            finally:
                for task in (reading, listening, stopping):
                    task.cancel()
                await asyncio.gather(reading, listening, stopping, return_exceptions=True)
            # What came before a source's failure has been sent.
            if not reading.cancelled():
                reading.result()

    def _stop(self, reading: asyncio.Task[None]) -> None:
        reading.cancel()
        self._clock.end(at_once=True)
        self._end_s = asyncio.get_running_loop().time() + _STOP_WITHIN_S

    async def _read_source(self, frames: Iterable[Frame] | AsyncIterable[Frame]) -> None:
        await self._has_receiver.wait()
        async with AsyncExitStack() as stack:
            if not isinstance(frames, AsyncIterable):
                frames = await stack.enter_async_context(aclosing(read_in_thread(frames, ahead=1)))
            async for frame in frames:
                was_due_s = self._clock.next_s()
                self._clock.push(frame, asyncio.get_running_loop().time())
                if self._clock.next_s() < was_due_s:
                    self._wake()
                while not self._clock.has_room:
                    self._room.clear()
                    await self._room.wait()

    async def _read_sound(self) -> None:
        if not (source := self._sound_source):
            return
        time = asyncio.get_running_loop().time
        async with aclosing(read_in_thread(source, _SOUND_AHEAD)) as chunks:
            async for chunk in chunks:
                if not (clock := self._sound or self._add_sound(source)):
                    return
                was_due_s = clock.next_s()
                clock.push(chunk, time())
                if clock.next_s() < was_due_s:
                    self._wake()
                while not clock.has_room(time()):
                    await asyncio.sleep(_SOUND_WAIT_S)

    def _add_sound(self, source: SoundSource) -> SoundClock | None:
        self._sound = self.session.add_sound(source.timing)
        if self._sound and not source.is_declared:
            message = "The source now has sound, which takes up to %s of the rate."
            logger.info(message, format_bitrate(self.session.sound_bps))
        return self._sound

    def _sound_ended(self, listening: asyncio.Task[None]) -> None:
        if not listening.cancelled():
            self._wake(listening.result)

    def _coded(self, running: asyncio.Future[Callable[[float], None]]) -> None:
        self._wake(lambda: running.result()(running.get_loop().time()))

    def _handle(self, index: int, datagram: bytes, route: Route, now_s: float) -> bool:
        path = self.paths[index]
        if isinstance(path, FixedPath):
            if is_feedback := self.session.receive(datagram, now_s):
                path.heard(now_s)
            return is_feedback
        if reply := path.callers.receive(datagram, route, now_s):
            self._send(index, reply, route)
            if is_served := path.callers.serves(route):
                self._has_receiver.set()
            return is_served
        return path.callers.serves(route) and self.session.receive(datagram, now_s)

    def _take_errors(self) -> None:
        now_s = asyncio.get_running_loop().time()
        for path in self.paths:
            if isinstance(path, FixedPath):
                path.check_refusals(now_s, is_worth_saying=not self.session.is_finished)

    def _step(self, now_s: float) -> float:
        session = self.session
        session.capture(self._clock, now_s)
        if self._clock.has_room:
            self._room.set()
        if job := session.next_job(now_s):
            running = asyncio.get_running_loop().run_in_executor(self._executor, job.run)
            running.add_done_callback(self._coded)
        for index, datagram in session.poll(now_s, self._unix_offset_s()):
            for route in self.paths[index].routes(now_s):
                self._send(index, datagram, route)
        for row in session.take_rows():
            self.on_row(row)
        if session.is_finished:
            self._end_s = min(self._end_s, now_s + session.linger_s)
        if now_s >= self._end_s:
            self._finish()
        return min(self._clock.next_s(), self._end_s, session.next_wake_s(now_s))
