"""The TOML of a profile: tolerant of how it was typed and saved, and strict about what it says."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from mdstream.errors import UsageError
from mdstream.link.bottleneck import read_trace
from mdstream.link.impairments import Impairments, Phase
from mdstream.link.netem import parse_netem
from mdstream.link.qdiscs import QDISCS
from mdstream.link.traffic import parse_traffic
from mdstream.link.words import parse_time_s, suggest
from mdstream.text_file import read_text

MAX_PROFILE_BYTES = 4 << 20
MAX_PHASE_S = 366 * 86400

_SETTINGS = ("netem", "ber", "ber_burst_bits", "snr", "trace", "traffic")
LINK_KEYS = (*_SETTINGS, "forward", "reverse")

_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?(?:"{3,5}|\Z)|\'\'\'.*?(?:'{3,5}|\Z)'''
    r"""|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*)""",
    re.DOTALL,
)
_KINDS = {
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    dict: "a [table]",
    list: "one or more tables in [[double brackets]]",
}

_T = TypeVar("_T")


class Table:
    """A TOML table, and the folder that its file names are relative to."""

    def __init__(self, values: dict[str, Any], folder: Path) -> None:
        self._values = {key.lower(): value for key, value in values.items()}
        self.folder = folder

    def allow(self, keys: Sequence[str]) -> None:
        for key in self._values:
            if key in QDISCS:
                raise UsageError(f'{key} is no key; write, say, netem = "{QDISCS[key]}"')
            if key not in keys:
                raise UsageError(f"the key {key!r} is unknown here; {suggest(key, keys)}")

    def get(self, key: str, kind: type[_T]) -> _T | None:
        value = self._values.get(key)
        if kind is float and type(value) is int and abs(value) < 2**63:
            value = float(value)
        if value is not None and type(value) is not kind:
            raise UsageError(f"{key} is {value!r:.40}; it must be {_KINDS[kind]}")
        return value


def read_table(path: Path) -> Table:
    pieces = _STRING_OR_COMMENT.split(read_text(path, MAX_PROFILE_BYTES))
    pieces[::2] = [syntax.lower() for syntax in pieces[::2]]  # TOML itself would refuse TRUE.
    try:
        return Table(tomllib.loads("".join(pieces)), path.parent)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"is not valid TOML: {error}") from None


def _find_in_any_case(path: Path) -> Path:
    """A name typed on Windows need not have the letter case of its file."""
    try:
        twins = [
            other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()
        ]
    except (OSError, ValueError):
        return path
    return twins[0] if len(twins) == 1 else path


def _apply_settings(table: Table, base: Impairments) -> Impairments:
    changes: dict[str, Any] = {
        "ber": table.get("ber", float),
        "ber_burst_bits": table.get("ber_burst_bits", float),
        "snr_db": table.get("snr", float),
    }
    if (name := table.get("trace", str)) is not None:
        changes["trace"] = read_trace(_find_in_any_case(table.folder / name.replace("\\", "/")))
    if (traffic := table.get("traffic", str)) is not None:
        changes["traffic"] = parse_traffic(traffic)
    base = parse_netem(table.get("netem", str) or "", base)
    return replace(base, **{name: value for name, value in changes.items() if value is not None})


def _apply_to_direction(table: Table, direction: str, base: Impairments) -> Impairments:
    base = _apply_settings(table, base)
    own = Table(table.get(direction, dict) or {}, table.folder)
    try:
        own.allow(_SETTINGS)
        return _apply_settings(own, base)
    except UsageError as error:
        raise UsageError(f"[{direction}]: {error}") from None


def _apply_to_both(table: Table, base: Phase) -> Phase:
    return Phase(
        _apply_to_direction(table, "forward", base.forward),
        _apply_to_direction(table, "reverse", base.reverse),
    )


def _read_phase(table: Table, base: Phase, may_be_endless: bool) -> Phase:
    table.allow(("duration", *LINK_KEYS))
    phase = _apply_to_both(table, base)
    try:
        duration = table.get("duration", str)
        if duration is None and may_be_endless:
            return phase
        duration_s = parse_time_s("".join((duration or "0").lower().split()), MAX_PHASE_S)
    except UsageError as error:
        raise UsageError(f'{error}; write, say, duration = "10s"') from None
    if duration_s < 1e-3:
        raise UsageError('needs a duration of 1ms or more, such as duration = "10s"')
    return replace(phase, duration_s=duration_s)


def read_phases(table: Table, loop: bool) -> tuple[Phase, ...]:
    """Each phase starts from the settings at the top of the file, and replaces those it names."""
    base = _apply_to_both(table, Phase())
    entries = table.get("phase", list) or []
    if loop and not entries:
        raise UsageError("loop is true, but there is no [[phase]] to repeat")
    phases = []
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, dict):
            raise UsageError(f"phase must be {_KINDS[list]}")
        try:
            may_be_endless = number == len(entries) and not loop
            phases.append(_read_phase(Table(entry, table.folder), base, may_be_endless))
        except UsageError as error:
            raise UsageError(f"phase {number}: {error}") from None
    return tuple(phases) or (base,)
