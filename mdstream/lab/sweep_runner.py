"""Runs a sweep's points on every core, or on a Dask cluster, and resumes after an interruption."""

import json
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from mdstream.codec.workers import usable_cores
from mdstream.errors import UsageError
from mdstream.lab.sweep import Point, measure
from mdstream.lab.sweep_table import Record
from mdstream.text_file import decode_text

_JOURNAL_VERSION = 2
_CONNECT_TIMEOUT_S = 5


def _keyed(task: tuple[str, Point]) -> tuple[str, list[Record]]:
    return task[0], measure(task[1])


def _locally(tasks: Sequence[tuple[str, Point]]) -> Iterator[tuple[str, list[Record]]]:
    # Ctrl-C is the parent's to handle: leaving the block ends the workers.
    with multiprocessing.get_context("spawn").Pool(
        min(usable_cores(), len(tasks)), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        yield from pool.imap_unordered(_keyed, tasks)


def _on_cluster(
    tasks: Sequence[tuple[str, Point]], scheduler: str
) -> Iterator[tuple[str, list[Record]]]:
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask; install mdstream with its extra `cluster`"
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot reach the scheduler {scheduler}: {error}") from None
    with client:
        futures = [
            client.submit(_keyed, task, pure=False, priority=-order)
            for order, task in enumerate(tasks)
        ]
        for future in distributed.as_completed(futures):
            yield future.result()


def _read_journal(journal: Path) -> dict[str, list[Record]]:
    done = {}
    for line in decode_text(journal.read_bytes()).split("\n") if journal.exists() else ():
        with suppress(ValueError, KeyError, TypeError):  # An interruption may cut a line short.
            entry = json.loads(line)
            if entry["version"] == _JOURNAL_VERSION:
                done[entry["key"]] = entry["records"]
    return done


def run_sweep(
    points: Sequence[Point],
    journal: Path,
    advance: Callable[[float], None],
    scheduler: str | None = None,
) -> list[Record]:
    """Each finished point goes into `journal` at once, and one that is there is not run again."""
    keyed = {point.key: point for point in points}
    done = _read_journal(journal)
    tasks = [(key, point) for key, point in keyed.items() if key not in done]
    advance(len(points) - len(tasks))
    if tasks:
        for key, records in _on_cluster(tasks, scheduler) if scheduler else _locally(tasks):
            entry = {"version": _JOURNAL_VERSION, "key": key, "records": records}
            with journal.open("a") as file:
                file.write("\n" + json.dumps(entry))
            done[key] = records
            advance(1)
    return [record for key in keyed for record in done[key]]
