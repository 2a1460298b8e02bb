"""Runs the independent pieces of one GOF on several cores. The kernels release the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

MAX_THREADS = 8


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """A pool whose threads end when it is dropped. Results never depend on their number."""

    def __init__(self, threads: int | None = None) -> None:
        count = threads or min(usable_cores(), MAX_THREADS)
        self._pool = ThreadPoolExecutor(count, "codec") if count > 1 else None

    def map(self, work: Callable[[_Task], _Result], tasks: Iterable[_Task]) -> list[_Result]:
        return list(self._pool.map(work, tasks) if self._pool else map(work, tasks))
