"""Quantities as people type them. Each parser raises a UsageError that shows the right form."""

import re
from fractions import Fraction

from mdstream.errors import UsageError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


def _match(pattern: str, text: str, option: str, example: str) -> re.Match[str]:
    found = re.fullmatch(pattern, text.strip().lower(), re.ASCII)
    if not found:
        raise UsageError(f"{option} is {text!r}; write it as {example}")
    return found


def parse_bitrate_bps(text: str) -> float:
    """`2.53M`, `800k`, `2 Mbit/s` or `64000`."""
    pattern = rf"({_NUMBER}(?:e\d)?) ?([kmg]?)(?:bps|bit|bits?/s|b/s)?"
    number, prefix = _match(pattern, text, "--bitrate", "2.53M or 800k, in bit/s").groups()
    return float(Fraction(number) * _PREFIXES[prefix])


def parse_size(text: str, option: str = "--size") -> tuple[int, int]:
    """`352x240`, as (width, height)."""
    found = _match(r"(\d{1,9}) ?[x×] ?(\d{1,9})", text, option, "WIDTHxHEIGHT, such as 352x240")
    return int(found[1]), int(found[2])


def parse_ratio(text: str, option: str) -> Fraction:
    """`30`, `29.97` or `30000/1001`."""
    pattern = rf"{_NUMBER}|\d+/0*[1-9]\d*"
    return Fraction(_match(pattern, text, option, "a number or a ratio, such as 2/3")[0])


def parse_percent_range(text: str, option: str) -> tuple[float, float]:
    """`0-20%`, or `10%` for a range of one value, as fractions."""
    pattern = rf"(?:({_NUMBER}) ?%? ?[-–] ?)?({_NUMBER}) ?%"
    low, high = _match(pattern, text, option, "0-20%, 10%, auto or none").groups()
    return float(low or high) / 100, float(high) / 100


def parse_numbers(text: str, option: str) -> list[int]:
    """`2,4`."""
    found = _match(r"\d{1,9}(?: ?, ?\d{1,9})*", text, option, "numbers with commas, such as 2,4")
    return [int(each) for each in found[0].split(",")]


def format_bitrate(rate_bps: float) -> str:
    """Three figures and a unit, such as `2.53 Mbit/s`."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if rate_bps >= 0.9995 * scale:
            return f"{rate_bps / scale:.3g} {prefix}bit/s"
    return f"{rate_bps:.0f} bit/s"
