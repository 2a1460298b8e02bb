"""Writes a trial log as its rows come, without ever waiting for the disk."""

import time
from pathlib import Path
from typing import Any

from mdstream.errors import UsageError
from mdstream.session.log import Role, header_line, row_line
from mdstream.session.rows import ReceiverRow, SenderRow
from mdstream.transport.threads import BackgroundWriter

_MAX_BACKLOG_ROWS = 10_000


class LogFile:
    def __init__(self, path: Path, role: Role, **details: Any) -> None:
        self._path = path
        self._file = path.open("wb", buffering=0)
        self._writer = BackgroundWriter(self._write, self._file.close)
        self._writer.put(header_line(role, time.time(), **details))

    def add(self, row: SenderRow | ReceiverRow) -> None:
        if self._writer.backlog < _MAX_BACKLOG_ROWS:
            self._writer.put(row_line(row, time.time()))

    def close(self) -> None:
        self._writer.close()

    def _write(self, line: str) -> None:
        try:
            self._file.write(line.encode())
        except OSError as error:
            raise UsageError(f"cannot write {self._path}: {error.strerror}") from None
