"""The other flows that may share a bottleneck, and the words that name them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mdstream.errors import UsageError
from mdstream.link.words import (
    Words,
    parse_rate_bps,
    parse_size_bytes,
    parse_time_s,
    suggest,
    whole,
)

MOST_SHARED_BPS = 100e6
"""Each packet of other traffic is simulated, and a live link must keep up with them."""
KINDS = {
    "tcp": "tcp flows 2",
    "short-tcp": "short-tcp flows 10 size 40k idle 10s",
    "udp": "udp rate 500kbit",
    "stream": "stream rate 1.5mbit latency 400ms",
}
"""Each has an example, which follows any mistake in it."""

_MOST_FLOWS, _MOST_STREAMS = 100, 8
_MOST_AHEAD_S = 10


@dataclass(frozen=True)
class Traffic:
    """One flow. The defaults are RFC 8867's."""

    kind: str
    ahead_s: float = 0.0
    """In a profile's first phase, how long it has been running when the first datagram comes."""
    rate_bps: float = 1.5e6
    """Of `udp`, and the ceiling of `stream`."""
    latency_s: float | None = None
    size_bytes: int = 40 << 10
    """The mean of `short-tcp`'s downloads, which lie evenly within a quarter of it."""
    idle_s: float = 10.0
    """The mean of the exponential pauses between them."""


def _within(read: Callable[[str], float], low: str, high: str) -> Callable[[str], float]:
    def checked(word: str) -> float:
        if not read(low) <= (value := read(word)) <= read(high):
            raise UsageError(f"{word} must be from {low} to {high}")
        return value

    return checked


_ANY: dict[str, Callable[[str], Any]] = {
    "flows": whole(1, _MOST_FLOWS),
    "ahead": lambda word: parse_time_s(word, _MOST_AHEAD_S),
}
_PARAMETERS = {
    "tcp": _ANY,
    "short-tcp": _ANY
    | {
        "size": _within(parse_size_bytes, "1k", "1g"),
        "idle": _within(parse_time_s, "10ms", "3600s"),
    },
    "udp": _ANY | {"rate": _within(parse_rate_bps, "1kbit", "100mbit")},
    "stream": _ANY
    | {
        "rate": _within(parse_rate_bps, "50kbit", "20mbit"),
        "latency": _within(parse_time_s, "20ms", "5s"),
    },
}
_FIELDS = {
    "ahead": "ahead_s",
    "rate": "rate_bps",
    "latency": "latency_s",
    "size": "size_bytes",
    "idle": "idle_s",
}


def parse_traffic(text: str) -> tuple[Traffic, ...]:
    """Reads `tcp, udp rate 500kbit`. `none` is no traffic."""
    words = Words(text.lower().replace(",", " ").replace("_", "-").split())
    flows: list[Traffic] = []
    while words and list(words) != ["none"]:
        if (kind := words.popleft()) not in KINDS:
            raise UsageError(f"traffic {kind!r} is unknown; {suggest(kind, KINDS)}")
        try:
            flows += _read_flows(kind, words)
        except UsageError as error:
            raise UsageError(f"traffic {kind}: {error} (as in '{KINDS[kind]}')") from None
        if len(flows) > _MOST_FLOWS or sum(each.kind == "stream" for each in flows) > _MOST_STREAMS:
            raise UsageError(
                f"traffic may have {_MOST_FLOWS} flows, {_MOST_STREAMS} of them streams"
            )
    if sum(each.rate_bps for each in flows if each.kind == "udp") > MOST_SHARED_BPS:
        raise UsageError(f"traffic may have {MOST_SHARED_BPS / 1e6:.0f}mbit of udp in all")
    return tuple(flows)


def _read_flows(kind: str, words: Words) -> list[Traffic]:
    given = words.parameters(known := _PARAMETERS[kind])
    if words and words[0] not in KINDS:
        raise UsageError(f"{words[0]!r} is unknown; {suggest(words[0], (*known, *KINDS), known)}")
    if kind == "udp" and "rate" not in given:
        raise UsageError("it needs a rate")
    count: int = given.pop("flows", 10 if kind == "short-tcp" else 1)
    return [Traffic(kind, **{_FIELDS[word]: value for word, value in given.items()})] * count
