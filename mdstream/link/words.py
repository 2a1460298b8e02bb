"""tc's words for times, rates and sizes, and a reader that takes them one at a time."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from mdstream.errors import UsageError

MAX_DELAY_S = 3600
MAX_LIMIT_PACKETS = 10_000_000

QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)(.*)", re.ASCII)
_SECONDS = {
    prefix + unit: scale
    for prefix, scale in {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}.items()
    for unit in ("s", "sec", "secs")
}
_BITS_PER_SECOND = {"": 1.0} | {
    prefix + unit: float(bits * base**power)
    for base, prefixes in ((1000, ("", "k", "m", "g", "t")), (1024, ("", "ki", "mi", "gi", "ti")))
    for power, prefix in enumerate(prefixes)
    for unit, bits in (("bit", 1), ("bps", 8))
}
_BYTES = {
    prefix + unit: 1024.0**power / (8 if unit == "bit" else 1)
    for power, prefix in enumerate(("", "k", "m", "g"))
    for unit in ("", "b", "bit")
}

_T = TypeVar("_T")


def suggest(word: str, known: Iterable[str], listed: Iterable[str] | None = None) -> str:
    """The end of a message about a word that is not one of `known`."""
    known = list(known)
    if close := get_close_matches(word, known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(listed or known)}"


def _quantity(word: str, units: dict[str, float], wanted: str) -> float:
    match = QUANTITY.fullmatch(word)
    if not match or match[2] not in units:
        raise UsageError(f"{word!r} is not {wanted}")
    return float(match[1]) * units[match[2]]


def parse_time_s(word: str, max_s: float = MAX_DELAY_S) -> float:
    if word == "0":
        return 0.0
    time_s = _quantity(word, _SECONDS, "a time with its unit, such as 40ms or 2s")
    if not 0 <= time_s <= max_s:
        raise UsageError(f"{word} must be from 0 to {max_s:.0f}s")
    return time_s


def parse_share(word: str) -> float:
    percent = _quantity(word, {"": 1, "%": 1}, "a percentage, such as 0.5%")
    if not 0 <= percent <= 100:
        raise UsageError(f"{word} must be from 0 to 100%")
    return percent / 100


def parse_rate_bps(word: str) -> float:
    rate_bps = _quantity(word, _BITS_PER_SECOND, "a rate, such as 500kbit or 2mbit")
    if not (rate_bps == 0 or 8 <= rate_bps <= 1e15):
        raise UsageError(f"{word} must be from 8bit to 1000tbit, or 0 for no limit")
    return rate_bps


def parse_size_bytes(word: str) -> int:
    size = _quantity(word, _BYTES, "a size, such as 1500 or 64k")
    if not 0 <= size < 2**31:
        raise UsageError(f"{word} must be from 0 to 2g")
    return int(size)


def whole(low: int, high: int) -> Callable[[str], int]:
    def read(word: str) -> int:
        if not re.fullmatch(r"[-+]?[0-9]{1,20}", word) or not low <= int(word) <= high:
            raise UsageError(f"{word!r} is not a whole number from {low} to {high}")
        return int(word)

    return read


class Words(deque[str]):
    def take(self, read: Callable[[str], _T]) -> _T:
        if not self:
            raise UsageError("its value is missing")
        return read(self.popleft())

    def optional(self, read: Callable[[str], _T], default: _T) -> _T:
        return self.take(read) if self and QUANTITY.match(self[0]) else default

    def has(self, keyword: str) -> bool:
        return bool(self) and self[0] == keyword and bool(self.popleft())

    def parameters(
        self, readers: Mapping[str, Callable[[str], Any]], aliases: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        """Takes pairs of a name and its value, up to the first word that is no such name."""
        values: dict[str, Any] = {}
        while self and (name := (aliases or {}).get(self[0], self[0])) in readers:
            word = self.popleft()
            if name in values:
                raise UsageError(f"{name} is given twice")
            try:
                values[name] = self.take(readers[name])
            except UsageError as error:
                raise UsageError(f"{word}: {error}") from None
        return values
