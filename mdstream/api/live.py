"""Sending and receiving over UDP, with asyncio."""

import asyncio
import os
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager

from mdstream.api.frames import FrameLike, as_frame, with_format
from mdstream.errors import UsageError
from mdstream.media.sources.sound_input import choose_sound
from mdstream.media.sources.source import Source
from mdstream.options import Decoding, Settings
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.transport.address import parse_address, parse_target
from mdstream.transport.live_receiver import Receiver
from mdstream.transport.live_sender import Sender
from mdstream.video import Frame, VideoFormat

MAX_UNREAD_FRAMES = 128


def _each(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


async def send(
    frames: Iterable[FrameLike] | AsyncIterable[FrameLike],
    targets: str | Sequence[str],
    video: VideoFormat | None = None,
    *,
    settings: Settings | None = None,
    interface: str | None = None,
    ttl: int | None = None,
    audio: str | os.PathLike[str] | None = None,
) -> None:
    """Streams frames, no faster than their frame rate, to each `HOST:PORT` as one path.

    `:PORT` listens for callers. Without `audio`, an open source's own sound goes with it.
    """
    addresses = [parse_target(each) for each in _each(targets)]
    planes: Iterable[Frame] | AsyncIterable[Frame]
    if isinstance(frames, AsyncIterable):
        planes = (as_frame(frame) async for frame in frames)
    else:
        planes, video = await asyncio.to_thread(with_format, frames, video)
    if video is None:
        raise UsageError("frames that come asynchronously need their VideoFormat given")
    source = frames if isinstance(frames, Source) else None
    sound = await asyncio.to_thread(
        choose_sound, None if audio is None else os.fspath(audio), source
    )
    with Sender(video, addresses, settings or Settings(), interface, ttl, sound) as sender:
        await sender.run(
            planes, getattr(frames, "pace", "live" if getattr(frames, "live", False) else "stored")
        )


class ReceivedStream:
    """Frames as they fall due. A reader that falls far behind loses the oldest."""

    def __init__(self, receiver: Receiver) -> None:
        self.ports = [address.port for address in receiver.addresses]
        self._unread: deque[PlayedFrame] = deque(maxlen=MAX_UNREAD_FRAMES)
        self._changed = asyncio.Event()
        self._running = asyncio.create_task(receiver.run(self._take))
        self._running.add_done_callback(lambda _: self._changed.set())

    def _take(self, event: Event) -> None:
        if isinstance(event, PlayedFrame):
            self._unread.append(event)
            self._changed.set()

    async def __aiter__(self) -> AsyncIterator[PlayedFrame]:
        while self._unread or not self._running.done():
            if self._unread:
                yield self._unread.popleft()
            else:
                self._changed.clear()
                await self._changed.wait()
        if not self._running.cancelled():
            self._running.result()


@asynccontextmanager
async def receive(
    addresses: str | Sequence[str],
    *,
    decoding: Decoding | None = None,
    key: bytes | None = None,
    interface: str | None = None,
    idle_timeout_s: float | None = None,
    call: bool = False,
) -> AsyncIterator[ReceivedStream]:
    """Listens on each `[HOST]:PORT`, or with `call` calls a sender that listens there.

    The frames end `idle_timeout_s` after the last packet.
    """
    paths = [parse_address(each, listen=not call) for each in _each(addresses)]
    with Receiver(paths, decoding, key, interface, idle_timeout_s, call) as receiver:
        stream = ReceivedStream(receiver)
        try:
            yield stream
        finally:
            stream._running.cancel()
            await asyncio.wait([stream._running])
