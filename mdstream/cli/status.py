"""Messages and a live status line, on standard error."""

import logging
import shutil
import sys

_CLEAR_LINE = "\r\x1b[K"


def show_status(text: str) -> None:
    """Replaces the line before on a terminal. Elsewhere there is only the closing summary."""
    if sys.stderr.isatty():
        sys.stderr.write(_CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1])
        sys.stderr.flush()


def say(text: str) -> None:
    """A line that stays."""
    print(_CLEAR_LINE * sys.stderr.isatty() + text, file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def show_messages() -> None:
    """Makes the library's log messages lines of the command's own."""
    logger = logging.getLogger("mdstream")
    logger.handlers, logger.level = [_Handler()], logging.INFO
