"""Messages and a live status line, on standard error."""

import logging
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_CLEAR_LINE = "\r\x1b[K"
_MAX_WAITING_MESSAGES = 1000


def _write_now(text: str) -> None:
    with suppress(OSError):  # Nobody is reading, which is no reason to stop.
        print(text, end="", file=sys.stderr, flush=True)


_write: Callable[[str], None] = _write_now


@contextmanager
def never_waiting() -> Iterator[None]:
    """For a live command, which a frozen terminal or an unread pipe must not hold up."""
    from mdstream.transport.threads import BackgroundWriter

    global _write
    if sys.stderr is not sys.__stderr__:
        yield
        return

    def write(text: str) -> None:
        # Not through sys.stderr, whose lock a stuck thread would hold at exit.
        with suppress(OSError):
            os.write(sys.stderr.fileno(), text.encode(sys.stderr.encoding, "backslashreplace"))

    writer = BackgroundWriter(write, most_waiting=_MAX_WAITING_MESSAGES)
    _write = writer.put
    try:
        yield
    finally:
        _write = _write_now
        writer.close(stuck_s=1.0)


def show_status(text: str) -> None:
    """Replaces the line before on a terminal. Elsewhere there is only the closing summary."""
    if sys.stderr.isatty():
        _write(_CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1])


def say(text: str) -> None:
    """A line that stays."""
    _write(_CLEAR_LINE * sys.stderr.isatty() + text + "\n")


class _Handler(logging.Handler):
    """A message that repeats the one before, as each loop or seed might, is left out."""

    _before = ""

    def emit(self, record: logging.LogRecord) -> None:
        text = ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()
        if text != self._before:
            say(text)
        self._before = text


def show_messages() -> None:
    """Makes the library's log messages lines of the command's own."""
    logger = logging.getLogger("mdstream")
    logger.handlers, logger.level = [_Handler()], logging.INFO
