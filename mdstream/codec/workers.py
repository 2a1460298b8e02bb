"""Runs the independent pieces of one GOF on several cores. The kernels release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from mdstream.codec.scratch import Scratch

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

MAX_THREADS = 8


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    return threads or min(usable_cores(), MAX_THREADS)


class Workers:
    """A pool whose threads end when it is dropped. Results never depend on their number."""

    def __init__(self, threads: int | None = None) -> None:
        count = thread_count(threads)
        self.scratch = Scratch()
        self._helpers = count - 1
        self._pool = ThreadPoolExecutor(self._helpers, "codec") if self._helpers else None

    def map(self, work: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> list[_Result]:
        """The calling thread works too. A future for each task would cost more than many do."""
        if self._pool is None:
            return list(map(work, tasks))
        waiting = deque(enumerate(tasks))
        results: dict[int, _Result] = {}

        def drain() -> None:
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                results[index] = work(task)

        helpers = range(min(self._helpers, len(waiting) - 1))
        running = [self._pool.submit(drain) for _ in helpers]
        try:
            drain()
        finally:
            waiting.clear()
            if running:
                wait(running)
        for each in running:
            each.result()
        return [results[index] for index in range(len(results))]
