"""A sweep's runs as CSV or JSON: written for spreadsheets, and read back as they save them."""

import csv
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from mdstream.errors import StreamError
from mdstream.text_file import decode_text

Record: TypeAlias = dict[str, Any]
"""One run. `COLUMNS` are its figures; a point's first run also has `frame_psnr_y` and `still`."""

COUNTS = ("wire_bytes", "packets_sent", "packets_lost")
COLUMNS = (
    *("clip", "system", "bpp", "link", "loss_percent", "seed", "frames", "psnr_y", "ssim_y"),
    *("worst_psnr_y", "frozen_frames", *COUNTS, "psnr_uv", "vmaf"),
)
_LATENCY_COLUMNS = ("latency_ms", "late_frames")
"""Only a sweep of latencies has these."""
_NAMES = ("clip", "system", "link")
_NEEDED = (*_NAMES, "bpp", "psnr_y")
_EXTRAS = ("psnr_uv", "worst_psnr_y", "vmaf", "latency_ms")
"""Gray or tiny clips, and older tables, lack some."""
_FORMULA = r"[\s']*[=+\-@]|[\t\r]"
"""How a cell starts that a spreadsheet would run. After an apostrophe it is text."""


def write_sweep_table(records: Sequence[Record], path: Path) -> None:
    """As JSON or CSV, by the name's ending."""
    columns = COLUMNS + _LATENCY_COLUMNS * any("latency_ms" in each for each in records)
    rows = [{name: record[name] for name in columns} for record in records]
    with path.open("w", newline="", encoding="utf-8") as file:
        if path.suffix.lower() == ".json":
            json.dump(rows, file)
            return
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        for row in rows:
            writer.writerow(row | {n: "'" + row[n] for n in _NAMES if re.match(_FORMULA, row[n])})


def is_sweep_table(text: str) -> bool:
    """Whether a file that starts with this text holds a sweep's runs."""
    return all(name in text.lower() for name in _NEEDED)


def read_sweep_table(path: Path) -> tuple[list[Record], int]:
    """The runs, and how many more rows were malformed."""
    text = decode_text(path.read_bytes())
    try:
        rows = json.loads(text.rstrip("\x1a")) if text.lstrip().startswith("[") else _csv_rows(text)
    except (ValueError, RecursionError, csv.Error) as error:
        raise StreamError(f"{path} is not a sweep's table that can be read: {error}") from None
    records = [record for record in map(_checked, rows) if record]
    if not records:
        raise StreamError(f"{path} is a sweep's table, but none of its {len(rows)} rows is a run")
    return records, len(rows) - len(records)


def _csv_rows(text: str) -> list[Record]:
    lines = text.replace("\x1a", "").split("\n")
    start = next((n for n, line in enumerate(lines) if is_sweep_table(line)), None)
    if start is None:
        raise ValueError(f"no line names the columns {', '.join(_NEEDED)}")
    reader = csv.reader(
        lines[start:], delimiter=max(",;\t|", key=lines[start].count), skipinitialspace=True
    )
    head, *rows = ([cell.strip() for cell in row] for row in reader if "".join(row).strip())
    names = [name.lower() for name in head]
    return [
        {} if any(row[len(names) :]) else dict(zip(names, row, strict=False))
        for row in rows
        if row != head
    ]


def _checked(row: object) -> Record | None:
    if not isinstance(row, dict) or not all(isinstance(row.get(name), str) for name in _NAMES):
        return None
    record: Record = {name: re.sub(f"^'(?={_FORMULA})", "", row[name]) for name in _NAMES}
    try:
        for name in ("bpp", "psnr_y", "loss_percent"):
            is_blank = name == "loss_percent" and row.get(name) in (None, "")
            # None of these reaches a thousand, so a comma can only be a decimal one.
            record[name] = None if is_blank else float(str(row[name]).replace(",", "."))
    except (KeyError, ValueError):
        return None
    for name in _EXTRAS:
        with suppress(ValueError):
            record[name] = float(str(row.get(name)).replace(",", "."))
    return record if math.isfinite(record["bpp"] + record["psnr_y"]) else None
