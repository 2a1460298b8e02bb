"""tc-netem's grammar, read and written. Other qdiscs may stand among its options."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple, replace
from itertools import islice
from random import Random

from mdstream.errors import UsageError
from mdstream.link.bottleneck import Rate, Slot
from mdstream.link.delay import DISTRIBUTIONS, Delay
from mdstream.link.impairments import DEFAULT_LIMIT_PACKETS, Impairments
from mdstream.link.loss import Chance, FourState, GilbertElliott, LossModel
from mdstream.link.qdiscs import QDISCS, QUEUES, read_qdisc
from mdstream.link.traffic import KINDS as TRAFFIC_KINDS
from mdstream.link.words import (
    MAX_LIMIT_PACKETS,
    QUANTITY,
    Words,
    parse_rate_bps,
    parse_share,
    parse_size_bytes,
    parse_time_s,
    suggest,
    whole,
)

_KEYWORDS = (
    *("limit", "delay", "distribution", "loss", "corrupt"),
    *("duplicate", "reorder", "gap", "rate", "slot", "ecn", "seed"),
)
_ALIASES = {"latency": "delay", "drop": "loss"}
_SHOWN_PLACE = re.compile(r"(?:^|\s)[0-9a-f]+: (?:dev \S+ )?(?:root|parent \S+)(?: refcnt \d+)?")


class _Words(Words):
    def chance(self) -> Chance:
        return Chance(self.take(parse_share), self.optional(parse_share, 0.0))

    def loss(self) -> LossModel:
        model = self.popleft() if self and self[0].isalpha() else "random"
        if model == "random":
            return self.chance()
        if model not in ("gemodel", "state"):
            raise UsageError(f"{model!r} is neither a percentage nor random, state or gemodel")
        enter = self.take(parse_share)
        leave = self.optional(parse_share, 1 - enter)
        if model == "gemodel":
            return GilbertElliott(
                enter, leave, *(self.optional(parse_share, p) for p in (1.0, 0.0))
            )
        return FourState(enter, leave, *(self.optional(parse_share, p) for p in (0.0, 1.0, 0.0)))

    def delay(self) -> Delay:
        mean_s = self.take(parse_time_s)
        return Delay(mean_s, self.optional(parse_time_s, 0.0), self.optional(parse_share, 0.0))

    def rate(self) -> Rate | None:
        rate_bps = self.take(parse_rate_bps)
        sizes = [self.optional(whole(low, 65535), 0) for low in (-65535, 0, -65535)]
        return Rate(rate_bps, *sizes) if rate_bps else None

    def distribution(self) -> str:
        if (name := self.take(str)) not in DISTRIBUTIONS:
            raise UsageError(f"{name!r} is unknown; {suggest(name, DISTRIBUTIONS)}")
        return name

    def slot(self) -> Slot | None:
        if is_range := not self.has("distribution"):
            least_s = self.take(parse_time_s)
            if (most_s := self.optional(parse_time_s, least_s)) < least_s:
                raise UsageError("its longest delay is below its shortest")
            wait = Delay((least_s + most_s) / 2, (most_s - least_s) / 2)
        else:
            name = self.distribution()
            wait = Delay(self.take(parse_time_s), self.take(parse_time_s), distribution=name)
        packets = self.take(whole(0, 2**31 - 1)) if self.has("packets") else 0
        size = self.take(parse_size_bytes) if self.has("bytes") else 0
        return Slot(wait, is_range, packets, size) if wait.mean_s or wait.jitter_s else None


def _read_option(keyword: str, words: _Words, old: Impairments) -> Impairments:
    match keyword:
        case "limit":
            return replace(old, limit_packets=words.take(whole(1, MAX_LIMIT_PACKETS)))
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
            return replace(old, gap_packets=max(1, words.take(whole(0, MAX_LIMIT_PACKETS))))
        case "rate":
            return replace(old, rate=words.rate())
        case "slot":
            return replace(old, slot=words.slot())
        case "ecn":
            return replace(old, ecn=True)
        case _:
            return replace(old, seed=words.take(whole(0, 2**64 - 1)))


def _without_tc_commands(text: str) -> list[str]:
    """The qdiscs alone, where whole commands, or lines of `tc qdisc show`, were pasted."""
    commands = [each.split() for each in re.split(r"[;&]|\n(?=\s*(?:sudo|tc|qdisc)\b)", text)]
    netem_at = next((n for n, words in enumerate(commands) if "netem" in words), 0)
    kept: list[str] = []
    for number, words in enumerate(commands):
        first = next((n for n, word in enumerate(words) if word in ("netem", *QDISCS)), None)
        is_command = bool({"tc", "qdisc"} & set(words[:first]))
        if first is not None and (is_command or words[first] == "netem"):
            words = words[first:]
        elif first is None and (number < netem_at or "clsact" in words):
            words = []  # It only prepares the device.
        elif is_command:
            raise UsageError(f"that tc command is not for netem, {', '.join(QDISCS)}")
        kept += _SHOWN_PLACE.sub("", " ".join(words)).split()
    return kept


def _unknown(word: str, after: str | None) -> UsageError:
    if after and (word == "%" or QUANTITY.match(word)):
        return UsageError(f"netem {after}: {word!r} is one value too many")
    if word in ("traffic", *TRAFFIC_KINDS):
        return UsageError(f"{word} is not for netem; write, say, --traffic tcp")
    return UsageError(f"netem option {word!r} is unknown; {suggest(word, (*_KEYWORDS, *QDISCS))}")


def parse_netem(text: str, base: Impairments = Impairments()) -> Impairments:  # noqa: B008
    """`base`, with the options and the qdiscs that `text` names replaced."""
    words = _Words(_without_tc_commands(text.lower().replace("\\\n", " ")))
    named: list[str] = []
    result = base
    while words:
        word = words.popleft()
        keyword = _ALIASES.get(word, word)
        if keyword == "netem":
            continue
        if keyword not in (*_KEYWORDS, *QDISCS):
            raise _unknown(word, named[-1] if named else None)
        if keyword in named:
            raise UsageError(f"netem {keyword} is given twice")
        has_queue = any(each in QUEUES for each in named)
        named.append(keyword)
        if keyword in QDISCS:
            result = read_qdisc(keyword, words, result, has_queue, (*_KEYWORDS, *_ALIASES, "netem"))
            continue
        try:
            result = _read_option(keyword, words, result)
        except UsageError as error:
            raise UsageError(f"netem {word}: {error}") from None
    if result.shaper and not result.queue:
        raise UsageError(f"tbf needs a latency or a limit; write, say, '{QDISCS['tbf']}'")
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
