"""Reads a text file that a person wrote, whichever editor and system saved it."""

import codecs
from pathlib import Path

from mdstream.errors import UsageError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16's, which it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # These files start with an ASCII character, so a zero beside it shows unmarked UTF-16.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def decode_text(data: bytes) -> str:
    """The text, with plain line ends and no byte-order marks."""
    # Keys and numbers are ASCII, so a legacy code page can only mar a comment or a name.
    text = data.decode(_encoding(data), errors="replace")
    text = text.replace("\ufeff", "").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with plain line ends. Errors leave naming the file to the caller."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise UsageError("is not a possible file name") from None
    if len(data) > max_bytes:
        raise UsageError(f"is larger than the limit of {max_bytes >> 20} MiB")
    if "\0" in (text := decode_text(data)):
        raise UsageError("is not a text file")
    return text
