"""The trial log: JSON Lines, a header that holds the version and then a row for each GOF."""

import json
import re
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from types import UnionType
from typing import Any, Literal, TypeAlias, get_args, get_origin

from mdstream.errors import StreamError
from mdstream.storage.logs.rows import ReceiverRow, SenderRow
from mdstream.text_file import decode_text

Role: TypeAlias = Literal["sender", "receiver"]

LOG_FORMAT = "mdstream-log"
LOG_VERSION = 2
_LARGEST_NUMBER = 2.0**53
_ROW_TYPES = {"sender": SenderRow, "receiver": ReceiverRow}


@dataclass(frozen=True)
class TrialLog:
    """A log as it was read. Each row has the fields of its role's row type, and `unix_s`."""

    role: Role
    rows: list[dict[str, Any]]
    malformed_rows: int


def _line(values: dict[str, Any]) -> str:
    short = {k: round(v, 6) if isinstance(v, float) else v for k, v in values.items()}
    return json.dumps(short, default=str) + "\n"


def header_line(role: Role, unix_s: float, **details: Any) -> str:
    """The line that opens each run's part of a log."""
    start = {"format": LOG_FORMAT, "version": LOG_VERSION, "role": role, "unix_s": unix_s}
    return _line(start | details)


def row_line(row: SenderRow | ReceiverRow, unix_s: float) -> str:
    """One GOF's line."""
    return _line({"version": LOG_VERSION, "unix_s": unix_s} | vars(row))


def is_log(text: str) -> bool:
    """Whether a file that starts with this text is a trial log, perhaps with a damaged header."""
    return re.search(rf'(?m)^\s*{{.*"({LOG_FORMAT}|first_frame)"', text) is not None


def _parse(line: str) -> dict[str, Any]:
    try:
        values = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return values if isinstance(values, dict) else {}


def _fits(value: object, kind: Any) -> bool:
    """Whether a value from JSON is of a row field's type."""
    inner = get_args(kind)
    if isinstance(kind, UnionType):
        return any(_fits(value, each) for each in inner)
    if get_origin(kind) is tuple:
        if not isinstance(value, list) or (... not in inner and len(value) != len(inner)):
            return False
        return all(_fits(each, inner[0]) for each in value)
    if get_origin(kind) is dict:
        return isinstance(value, dict) and all(_fits(each, inner[1]) for each in value.values())
    if kind in (int, float):
        return isinstance(value, int | kind) and abs(value) < _LARGEST_NUMBER
    return isinstance(value, kind)


def read_log(path: str | Path) -> TrialLog:
    """Reads a log, or several of one role joined end to end. Damaged lines are counted."""
    text = decode_text(Path(path).read_bytes())
    lines = [_parse(line) for line in text.split("\n") if line.strip("\x1a \t")]
    headers = [line for line in lines if line.get("format") == LOG_FORMAT]
    if not headers:
        raise StreamError(f"{path} is not an mdstream log, or has lost its first line")
    for version in (header.get("version", LOG_VERSION) for header in headers):
        if version not in range(1, LOG_VERSION + 1):
            raise StreamError(
                f"{path} is a log of version {version!r}; this mdstream reads up to {LOG_VERSION}"
            )
    role = headers[0].get("role")
    if role not in ("sender", "receiver"):
        raise StreamError(f"{path} is the log of neither a sender nor a receiver")
    kinds = {field.name: field.type for field in fields(_ROW_TYPES[role])} | {"unix_s": float}
    added = {
        each.name: each.default for each in fields(_ROW_TYPES[role]) if each.default is not MISSING
    }
    rows = [
        line
        for line in (added | each for each in lines)  # Rows of version 1 lack the later fields.
        if all(name in line and _fits(line[name], kind) for name, kind in kinds.items())
    ]
    return TrialLog(role, rows, len(lines) - len(headers) - len(rows))
