"""Keeps blocking sources and slow disks off the event loop."""

import asyncio
import queue
import threading
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import suppress
from typing import Generic, TypeVar

Item = TypeVar("Item")


async def read_in_thread(items: Iterable[Item], ahead: int) -> AsyncGenerator[Item, None]:
    """The thread is a daemon, so a camera or pipe that hangs cannot keep the program alive."""
    loop = asyncio.get_running_loop()
    ready = asyncio.Queue[tuple[Item] | Exception | None]()
    room, abandoned = threading.Semaphore(ahead), threading.Event()

    def hand_over(message: tuple[Item] | Exception | None) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(ready.put_nowait, message)

    def read() -> None:
        try:
            for item in items:
                hand_over((item,))
                room.acquire()
                if abandoned.is_set():
                    return
            hand_over(None)
        except Exception as error:
            hand_over(error)

    reader = threading.Thread(target=read, name="source", daemon=True)
    reader.start()
    try:
        while message := await ready.get():
            if isinstance(message, Exception):
                raise message
            room.release()
            yield message[0]
    finally:
        abandoned.set()
        room.release()
        reader.join(0.2)


class BackgroundWriter(Generic[Item]):
    """Writes items in order on a thread of its own. A failure is raised by the next call."""

    def __init__(self, write: Callable[[Item], None], close: Callable[[], None]) -> None:
        self._queue = queue.SimpleQueue[Item | None]()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, args=(write, close), daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._queue.qsize()

    def put(self, item: Item) -> None:
        self._raise_failure()
        self._queue.put(item)

    def close(self) -> None:
        """Waits until all is written."""
        self._queue.put(None)
        self._thread.join()
        self._raise_failure()

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _run(self, write: Callable[[Item], None], close: Callable[[], None]) -> None:
        try:
            try:
                while (item := self._queue.get()) is not None:
                    write(item)
            finally:
                close()
        except Exception as error:
            self._failure = error
