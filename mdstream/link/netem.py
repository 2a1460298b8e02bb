"""tc-netem's grammar, read and written."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, replace
from difflib import get_close_matches
from itertools import islice
from random import Random
from typing import TypeVar

from mdstream.errors import UsageError
from mdstream.link.bottleneck import Rate, Slot
from mdstream.link.delay import DISTRIBUTIONS, Delay
from mdstream.link.impairments import DEFAULT_LIMIT_PACKETS, Impairments
from mdstream.link.loss import Chance, FourState, GilbertElliott, LossModel

MAX_DELAY_S = 3600
MAX_LIMIT_PACKETS = 10_000_000

_KEYWORDS = (
    *("limit", "delay", "distribution", "loss", "corrupt"),
    *("duplicate", "reorder", "gap", "rate", "slot", "ecn", "seed"),
)
_ALIASES = {"latency": "delay", "drop": "loss"}
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)(.*)", re.ASCII)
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
    prefix + unit: 1024.0**power
    for power, prefix in enumerate(("", "k", "m", "g"))
    for unit in ("", "b")
}

_T = TypeVar("_T")


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about a word that is not one of `known`."""
    known = list(known)
    if close := get_close_matches(word, known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(known)}"


def _quantity(word: str, units: dict[str, float], wanted: str) -> float:
    match = _QUANTITY.fullmatch(word)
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


def _percent(word: str) -> float:
    percent = _quantity(word, {"": 1, "%": 1}, "a percentage, such as 0.5%")
    if not 0 <= percent <= 100:
        raise UsageError(f"{word} must be from 0 to 100%")
    return percent / 100


def _rate_bps(word: str) -> float:
    rate_bps = _quantity(word, _BITS_PER_SECOND, "a rate, such as 500kbit or 2mbit")
    if not (rate_bps == 0 or 8 <= rate_bps <= 1e15):
        raise UsageError(f"{word} must be from 8bit to 1000tbit, or 0 for no limit")
    return rate_bps


def _size_bytes(word: str) -> int:
    size = _quantity(word, _BYTES, "a size, such as 1500 or 64k")
    if not 0 <= size < 2**31:
        raise UsageError(f"{word} must be from 0 to 2g")
    return int(size)


def _whole(low: int, high: int) -> Callable[[str], int]:
    def read(word: str) -> int:
        if not re.fullmatch(r"[-+]?[0-9]{1,20}", word) or not low <= int(word) <= high:
            raise UsageError(f"{word!r} is not a whole number from {low} to {high}")
        return int(word)

    return read


class _Words(deque[str]):
    def take(self, read: Callable[[str], _T]) -> _T:
        if not self:
            raise UsageError("its value is missing")
        return read(self.popleft())

    def optional(self, read: Callable[[str], _T], default: _T) -> _T:
        return self.take(read) if self and _QUANTITY.match(self[0]) else default

    def chance(self) -> Chance:
        return Chance(self.take(_percent), self.optional(_percent, 0.0))

    def loss(self) -> LossModel:
        model = self.popleft() if self and self[0].isalpha() else "random"
        if model == "random":
            return self.chance()
        if model not in ("gemodel", "state"):
            raise UsageError(f"{model!r} is neither a percentage nor random, state or gemodel")
        enter = self.take(_percent)
        leave = self.optional(_percent, 1 - enter)
        if model == "gemodel":
            return GilbertElliott(enter, leave, *(self.optional(_percent, p) for p in (1.0, 0.0)))
        return FourState(enter, leave, *(self.optional(_percent, p) for p in (0.0, 1.0, 0.0)))

    def delay(self) -> Delay:
        mean_s = self.take(parse_time_s)
        return Delay(mean_s, self.optional(parse_time_s, 0.0), self.optional(_percent, 0.0))

    def rate(self) -> Rate | None:
        rate_bps = self.take(_rate_bps)
        sizes = [self.optional(_whole(low, 65535), 0) for low in (-65535, 0, -65535)]
        return Rate(rate_bps, *sizes) if rate_bps else None

    def distribution(self) -> str:
        if (name := self.take(str)) not in DISTRIBUTIONS:
            raise UsageError(f"{name!r} is unknown; {suggest(name, DISTRIBUTIONS)}")
        return name

    def has(self, keyword: str) -> bool:
        return bool(self) and self[0] == keyword and bool(self.popleft())

    def slot(self) -> Slot | None:
        if is_range := not self.has("distribution"):
            least_s = self.take(parse_time_s)
            if (most_s := self.optional(parse_time_s, least_s)) < least_s:
                raise UsageError("its longest delay is below its shortest")
            wait = Delay((least_s + most_s) / 2, (most_s - least_s) / 2)
        else:
            name = self.distribution()
            wait = Delay(self.take(parse_time_s), self.take(parse_time_s), distribution=name)
        packets = self.take(_whole(0, 2**31 - 1)) if self.has("packets") else 0
        size = self.take(_size_bytes) if self.has("bytes") else 0
        return Slot(wait, is_range, packets, size) if wait.mean_s or wait.jitter_s else None


def _read_option(keyword: str, words: _Words, old: Impairments) -> Impairments:
    match keyword:
        case "limit":
            return replace(old, limit_packets=words.take(_whole(1, MAX_LIMIT_PACKETS)))
        case "delay":
            return replace(old, delay=replace(words.delay(), distribution=old.delay.distribution))
        case "distribution":
            return replace(old, delay=replace(old.delay, distribution=words.distribution()))
        case "loss":
            return replace(old, loss=words.loss())
        case "corrupt":
            return replace(old, corrupt=words.chance())
        case "duplicate":
            return replace(old, duplicate=words.chance())
        case "reorder":
            return replace(old, reorder=words.chance())
        case "gap":
            return replace(old, gap_packets=max(1, words.take(_whole(0, MAX_LIMIT_PACKETS))))
        case "rate":
            return replace(old, rate=words.rate())
        case "slot":
            return replace(old, slot=words.slot())
        case "ecn":
            return replace(old, ecn=True)
        case _:
            return replace(old, seed=words.take(_whole(0, 2**64 - 1)))


def _without_tc_command(words: list[str]) -> list[str]:
    """What follows `netem`, where a whole command, or a line of `tc qdisc show`, was pasted."""
    if "netem" in words:
        words = words[words.index("netem") + 1 :]
    elif {"tc", "qdisc"} & set(words):
        raise UsageError("that tc command is not for netem; write, say, 'loss 5% delay 40ms'")
    shown = re.match(r"[0-9a-f]+: (root|parent \S+)( refcnt \d+)?", " ".join(words))
    return words[len(shown[0].split()) if shown else 0 :]


def parse_netem(text: str, base: Impairments = Impairments()) -> Impairments:  # noqa: B008
    """`base`, with the options that `text` names replaced."""
    words = _Words(_without_tc_command(text.lower().replace("\\\n", " ").split()))
    named: list[str] = []
    result = base
    while words:
        word = words.popleft()
        keyword = _ALIASES.get(word, word)
        if keyword not in _KEYWORDS:
            if named and (word == "%" or _QUANTITY.match(word)):
                raise UsageError(f"netem {named[-1]}: {word!r} is one value too many")
            raise UsageError(f"netem option {word!r} is unknown; {suggest(word, _KEYWORDS)}")
        if keyword in named:
            raise UsageError(f"netem {keyword} is given twice")
        named.append(keyword)
        try:
            result = _read_option(keyword, words, result)
        except UsageError as error:
            raise UsageError(f"netem {word}: {error}") from None
    if "delay" in named and "distribution" not in named:
        result = replace(result, delay=replace(result.delay, distribution="uniform"))
    if "reorder" in named and result.reorder.probability and not result.delay.mean_s:
        raise UsageError("netem reorder needs a delay, which the chosen packets skip")
    if "ecn" in named and result.loss == Chance():
        raise UsageError("netem ecn needs a loss")
    if "gap" in named and not result.reorder.probability:
        raise UsageError("netem gap needs a reorder percentage")
    if "distribution" in named and not result.delay.jitter_s:
        raise UsageError("netem distribution needs a delay with jitter, such as delay 40ms 5ms")
    return result


def _percents(values: Iterable[float]) -> str:
    return " ".join(f"{value * 100:.6g}%" for value in values)


def _format_chance(chance: Chance) -> str:
    return _percents(astuple(chance) if chance.correlation else [chance.probability])


def _chances(impairments: Impairments) -> Iterator[tuple[str, Chance]]:
    for keyword in ("loss", "corrupt", "duplicate", "reorder"):
        chance = getattr(impairments, keyword)
        if isinstance(chance, Chance) and chance.probability:
            yield keyword, chance


def format_loss(loss: LossModel) -> str:
    if isinstance(loss, GilbertElliott):
        plain = (loss.loss_when_bad, loss.loss_when_good) == (1, 0)
        return f"loss gemodel {_percents(astuple(loss)[: 2 if plain else 4])}"
    if isinstance(loss, FourState):
        return f"loss state {_percents(astuple(loss))}"
    return f"loss {_format_chance(loss)}"


def _format_slot(slot: Slot) -> str:
    mean_ms, jitter_ms = 1000 * slot.wait.mean_s, 1000 * slot.wait.jitter_s
    text = f"slot distribution {slot.wait.distribution} {mean_ms:.9g}ms {jitter_ms:.9g}ms"
    if slot.is_range:
        text = f"slot {mean_ms - jitter_ms:.9g}ms {mean_ms + jitter_ms:.9g}ms"
    limits = {"packets": slot.most_packets, "bytes": slot.most_bytes}
    return text + "".join(f" {name} {most}" for name, most in limits.items() if most)


def format_netem(impairments: Impairments) -> str:
    """The part of `impairments` that netem can do, as `tc` takes it."""
    words = []
    delay, loss, rate = impairments.delay, impairments.loss, impairments.rate
    if delay.mean_s or delay.jitter_s:
        words.append(f"delay {delay.mean_s * 1000:.9g}ms")
    if delay.jitter_s:
        words.append(f"{delay.jitter_s * 1000:.9g}ms")
        if delay.correlation:
            words.append(_percents([delay.correlation]))
        if delay.distribution != "uniform":
            words.append(f"distribution {delay.distribution}")
    if not isinstance(loss, Chance):
        words.append(format_loss(loss))
    words += [f"{keyword} {_format_chance(chance)}" for keyword, chance in _chances(impairments)]
    if impairments.reorder.probability and impairments.gap_packets > 1:
        words.append(f"gap {impairments.gap_packets}")
    if rate:
        words.append(f"rate {rate.rate_bps / 1000:.12g}kbit")
        if any(sizes := astuple(rate)[1:]):
            words += map(str, sizes)
    if impairments.slot:
        words.append(_format_slot(impairments.slot))
    if impairments.ecn and loss != Chance():
        words.append("ecn")
    if impairments.limit_packets != DEFAULT_LIMIT_PACKETS:
        words.append(f"limit {impairments.limit_packets}")
    if impairments.seed is not None:
        words.append(f"seed {impairments.seed}")
    return " ".join(words)


def correlation_warnings(sides: Iterable[Impairments]) -> Iterator[str]:
    """A line for each percentage that its correlation makes untrue, with the true figure."""
    samples = 100_000  # The true figure has no closed form.
    for keyword, chance in dict.fromkeys(pair for side in sides for pair in _chances(side)):
        if chance.correlation and chance.probability < 1:
            hit = sum(islice(chance.draws(Random(0)), samples)) / samples
            share = f"about {hit * 100:.2g}%" if hit >= 1e-4 else "under 0.01%"
            advice = "; for bursts of loss, use 'loss gemodel'" if keyword == "loss" else ""
            yield (
                f"'{keyword} {_format_chance(chance)}' hits {share} of packets, because netem's"
                f" correlation shifts the mean{advice}"
            )
