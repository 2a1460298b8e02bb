"""Writes a trial log as its rows come, without ever waiting for the disk."""

import time
from pathlib import Path
from typing import Any

from mdstream.errors import UsageError
from mdstream.media.paths import replacing
from mdstream.storage.logs.lines import Role, header_line, row_line
from mdstream.storage.logs.rows import ReceiverRow, SenderRow
from mdstream.transport.threads import BackgroundWriter, going_on_without

_MAX_BACKLOG_ROWS = 10_000


class LogFile:
    def __init__(self, path: Path, role: Role, **details: Any) -> None:
        self._path = path
        # Opening a named pipe waits for its reader, so that is left to the writer's thread.
        self._file = None if path.is_fifo() else replacing(path).open("wb", buffering=0)
        self._writer = BackgroundWriter(
            self._write, self._close, _MAX_BACKLOG_ROWS, going_on_without
        )
        self._writer.put(header_line(role, time.time(), **details))

    def add(self, row: SenderRow | ReceiverRow) -> None:
        self._writer.put(row_line(row, time.time()))

    def close(self) -> None:
        if not self._writer.close():
            raise UsageError(f"cannot write the end of {self._path}: it takes nothing more")

    def _write(self, line: str) -> None:
        try:
            self._file = self._file or self._path.open("wb", buffering=0)
            self._file.write(line.encode())
        except OSError as error:
            raise UsageError(f"cannot write {self._path}: {error.strerror}") from None

    def _close(self) -> None:
        if self._file:
            self._file.close()
