"""Sending and receiving over UDP, with asyncio."""

import asyncio
from collections import deque
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager

from mdstream.api.frames import FrameLike, as_frame, with_format
from mdstream.errors import UsageError
from mdstream.options import Decoding, Settings
from mdstream.session.receiving.playout import Event, PlayedFrame
from mdstream.transport.address import Address, parse_address
from mdstream.transport.live_receiver import Receiver
from mdstream.transport.live_sender import Sender
from mdstream.video import Frame, VideoFormat

MAX_UNREAD_FRAMES = 128


def _addresses(given: str | Sequence[str], listen: bool) -> list[Address]:
    return [parse_address(each, listen) for each in ([given] if isinstance(given, str) else given)]


async def send(
    frames: Iterable[FrameLike] | AsyncIterable[FrameLike],
    targets: str | Sequence[str],
    video: VideoFormat | None = None,
    *,
    settings: Settings | None = None,
    interface: str | None = None,
    ttl: int | None = None,
) -> None:
    """Streams frames, no faster than their frame rate, to each `HOST:PORT` as one path."""
    addresses = _addresses(targets, listen=False)
    planes: Iterable[Frame] | AsyncIterable[Frame]
    if isinstance(frames, AsyncIterable):
        planes = (as_frame(frame) async for frame in frames)
    else:
        planes, video = await asyncio.to_thread(with_format, frames, video)
    if video is None:
        raise UsageError("frames that come asynchronously need their VideoFormat given")
    with Sender(video, addresses, settings or Settings(), interface, ttl) as sender:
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
) -> AsyncIterator[ReceivedStream]:
    """Listens on each `[HOST]:PORT`. The frames end `idle_timeout_s` after the last packet."""
    listening = _addresses(addresses, listen=True)
    with Receiver(listening, decoding, key, interface, idle_timeout_s) as receiver:
        stream = ReceivedStream(receiver)
        try:
            yield stream
        finally:
            stream._running.cancel()
            await asyncio.wait([stream._running])
