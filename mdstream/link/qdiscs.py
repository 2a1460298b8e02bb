"""tc's grammar for `police`, `tbf`, `bfifo`, `pfifo` and `codel`, read and written."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

from mdstream.errors import UsageError
from mdstream.link.buckets import Bucket
from mdstream.link.impairments import DEFAULT_LIMIT_PACKETS, Impairments
from mdstream.link.queues import Codel, Fifo
from mdstream.link.words import (
    MAX_LIMIT_PACKETS,
    QUANTITY,
    Words,
    parse_rate_bps,
    parse_size_bytes,
    parse_time_s,
    suggest,
    whole,
)

QDISCS = {
    "police": "police rate 300kbit burst 15k",
    "tbf": "tbf rate 1mbit burst 10k latency 50ms",
    "bfifo": "bfifo limit 30k",
    "pfifo": "pfifo limit 50",
    "codel": "codel target 5ms interval 100ms",
}
"""Each has an example, which follows any mistake in it."""
QUEUES = ("bfifo", "pfifo", "codel")

_ALIASES = {"buffer": "burst", "maxburst": "burst", "minburst": "mtu", "lat": "latency"}


def _above_zero(read: Callable[[str], float]) -> Callable[[str], float]:
    def checked(word: str) -> float:
        if not (value := read(word)):
            raise UsageError("it must be above 0")
        return value

    return checked


def _size_before_cell(word: str) -> float:
    """tc allows a cell size after a slash, which only sizes its own tables."""
    return _above_zero(parse_size_bytes)(word.partition("/")[0])


def _packets(word: str) -> int:
    return whole(1, MAX_LIMIT_PACKETS)(word.removesuffix("p"))


def _dropping(word: str) -> str:
    if word not in ("drop", "drop/ok", "drop/pipe", "drop/continue"):
        raise UsageError(f"{word!r} is not drop, which is all that this policer does")
    return word


_TIME = _above_zero(parse_time_s)
_BUCKET: dict[str, Callable[[str], Any]] = {
    "rate": parse_rate_bps,
    "burst": _size_before_cell,
    "peakrate": _above_zero(parse_rate_bps),
    "mtu": _size_before_cell,
    "overhead": whole(0, 65535),
}
_BYTE_LIMIT = {"limit": _above_zero(parse_size_bytes), "latency": _TIME}
_PARAMETERS: dict[str, dict[str, Callable[[str], Any]]] = {
    "police": _BUCKET | {"conform-exceed": _dropping},
    "tbf": _BUCKET | _BYTE_LIMIT,
    "bfifo": _BYTE_LIMIT,
    "pfifo": {"limit": _packets},
    "codel": {"limit": _packets, "target": _TIME, "interval": _TIME},
}


def read_qdisc(
    name: str, words: Words, old: Impairments, has_queue: bool, followers: Collection[str]
) -> Impairments:
    """Takes the qdisc's own words, which end at another qdisc or at one of `followers`.

    `has_queue` says that a queue has been named already, which takes the place of tbf's own.
    """
    try:
        given = _parameters(name, words)
        if words and words[0] not in (*followers, *QDISCS):
            hint = suggest(words[0], (*_PARAMETERS[name], *followers), _PARAMETERS[name])
            raise UsageError(f"{words[0]!r} is unknown; {hint}")
        if has_queue and name in QUEUES:
            raise UsageError("there is room for only one queue")
        return replace(old, **_changes(name, given, has_queue))
    except UsageError as error:
        raise UsageError(f"{name}: {error} (as in '{QDISCS[name]}')") from None


def _parameters(name: str, words: Words) -> dict[str, Any]:
    given = words.parameters(_PARAMETERS[name], _ALIASES)
    # With a number after it, `drop` is netem's other word for loss.
    if name == "police" and not (len(words) > 1 and QUANTITY.match(words[1])):
        words.has("drop")
    if name == "codel":  # No packet of ours asks for marks, so these change nothing.
        _ = words.has("ecn") or words.has("noecn")
    if "limit" in given and "latency" in given:
        raise UsageError("it takes a limit or a latency, not both")
    return given


def _changes(name: str, given: dict[str, Any], has_queue: bool) -> dict[str, Any]:
    match name:
        case "police":
            return {"policer": _bucket(given)}
        case "tbf":
            bucket, limit_bytes = _bucket(given), given.get("limit")
            if bucket and "latency" in given:
                limit_bytes = _bytes_for(bucket, given["latency"])
            has_own = limit_bytes and not has_queue
            return {"shaper": bucket} | ({"queue": Fifo(None, limit_bytes)} if has_own else {})
        case "bfifo":
            if not given:
                raise UsageError("it needs a limit in bytes, or a latency")
            return {"queue": Fifo(None, given.get("limit"), given.get("latency"))}
        case "pfifo":
            return {"queue": Fifo(given.get("limit", DEFAULT_LIMIT_PACKETS))}
        case _:
            fields = {"limit": "limit_packets", "target": "target_s", "interval": "interval_s"}
            return {"queue": Codel(**{fields[word]: value for word, value in given.items()})}


def _bucket(given: dict[str, Any]) -> Bucket | None:
    if given.get("rate") == 0:
        return None
    if not {"rate", "burst"} <= given.keys():
        raise UsageError("it needs a rate and a burst")
    if "peakrate" in given and "mtu" not in given:
        raise UsageError("peakrate needs an mtu")
    peak_bps, mtu_bytes = given.get("peakrate"), given.get("mtu")
    return Bucket(given["rate"], given["burst"], peak_bps, mtu_bytes, given.get("overhead", 0))


def _bytes_for(bucket: Bucket, latency_s: float) -> int:
    """As tc has it, the limit holds a burst as well, so the longest wait is above the latency."""
    limit_bytes = bucket.rate_bps / 8 * latency_s + bucket.burst_bytes
    if bucket.peak_bps and bucket.mtu_bytes:
        limit_bytes = min(limit_bytes, bucket.peak_bps / 8 * latency_s + bucket.mtu_bytes)
    return int(limit_bytes)


def _format_bucket(bucket: Bucket) -> str:
    words = {
        "rate": f"{bucket.rate_bps / 1000:.12g}kbit",
        "burst": bucket.burst_bytes,
        "peakrate": bucket.peak_bps and f"{bucket.peak_bps / 1000:.12g}kbit",
        "mtu": bucket.mtu_bytes,
        "overhead": bucket.overhead_bytes,
    }
    return " ".join(f"{name} {value}" for name, value in words.items() if value)


def _under_netem(shaper: Bucket, queue: Fifo | Codel) -> Iterator[str]:
    if isinstance(queue, Fifo) and queue.limit_bytes:
        yield f"tbf {_format_bucket(shaper)} limit {queue.limit_bytes}"
        return
    yield f"tbf {_format_bucket(shaper)} limit {shaper.burst_bytes}"
    if isinstance(queue, Fifo):
        yield f"pfifo limit {queue.limit_packets}"
    else:
        times = f"target {1000 * queue.target_s:.9g}ms interval {1000 * queue.interval_s:.9g}ms"
        yield f"codel limit {queue.limit_packets} {times}"


def tc_commands(side: Impairments, netem_options: str, device: str) -> list[str]:
    """None where tc has no match: in Linux a queue of its own needs tbf, and is not timed."""
    shaper, queue = side.shaper, side.queue
    if side.traffic or (queue and not shaper) or (isinstance(queue, Fifo) and queue.latency_s):
        return []
    children = list(_under_netem(shaper, queue)) if shaper and queue else []
    root = "root handle 1:" if children else "root"
    commands = [f"tc qdisc replace dev {device} {root} netem {netem_options}".rstrip()]
    for parent, child in enumerate(children, 1):
        place = f"parent {parent}:1 handle {parent + 1}:"
        commands.append(f"tc qdisc replace dev {device} {place} {child}")
    if side.policer:
        action = f"action police {_format_bucket(side.policer)} drop"
        commands.append(f"tc qdisc replace dev {device} clsact")
        commands.append(f"tc filter add dev {device} egress matchall {action}")
    return commands
