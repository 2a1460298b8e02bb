"""Keeps blocking sources and slow disks off the event loop."""

import asyncio
import logging
import math
import queue
import threading
import time
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import suppress
from typing import Generic, TypeVar

Item = TypeVar("Item")

_STUCK_S = 3.0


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
    """Writes items in order on a thread of its own. After a failure, the rest are thrown away."""

    def __init__(
        self,
        write: Callable[[Item], None],
        close: Callable[[], None] = lambda: None,
        most_waiting: float = math.inf,
        on_failure: Callable[[Exception], None] = lambda _: None,
        heartbeat: tuple[float, Callable[[], None]] | None = None,
    ) -> None:
        """With `most_waiting` items not yet written, new ones are thrown away too.

        A `heartbeat` is a time, and what to call after each item and each such time without one.
        """
        self._heartbeat_s = heartbeat[0] if heartbeat else None
        self._beat = heartbeat[1] if heartbeat else lambda: None
        self._queue = queue.SimpleQueue[Item | None]()
        self._most_waiting, self._on_failure = most_waiting, on_failure
        self.failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, args=(write, close), daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._queue.qsize()

    def put(self, item: Item) -> None:
        if not self.failure and self.backlog < self._most_waiting:
            self._queue.put(item)

    def close(self, most_s: float = math.inf, stuck_s: float = _STUCK_S) -> bool:
        """Waits until all is written, and raises any failure. False if it gave up waiting.

        It does so after `most_s`, or after `stuck_s` in which nothing was written.
        """
        self._queue.put(None)
        started_s = moved_s = time.monotonic()
        while self._thread.is_alive():
            backlog = self.backlog
            self._thread.join(0.1)
            now_s = time.monotonic()
            moved_s = moved_s if self.backlog == backlog else now_s
            if now_s - started_s > most_s or now_s - moved_s > stuck_s:
                return False
        if self.failure:
            raise self.failure
        return True

    def _items(self) -> Iterator[Item]:
        while True:
            with suppress(queue.Empty):
                if (item := self._queue.get(timeout=self._heartbeat_s)) is None:
                    return
                yield item
            self._beat()

    def _run(self, write: Callable[[Item], None], close: Callable[[], None]) -> None:
        try:
            try:
                for item in self._items():
                    write(item)
            finally:
                close()
        except Exception as error:
            self.failure = error
            self._on_failure(error)


def going_on_without(failure: Exception) -> None:
    """For an output that the picture does not depend on. The program still ends in an error."""
    logging.getLogger(__name__).warning("%s; going on without it.", failure)
