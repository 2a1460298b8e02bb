"""What a simulation's packets met, as panels: rates, queues, losses and each path's share."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mdstream.lab.html import Curve
from mdstream.lab.report.recorder import KINDS, OTHER, Carried, PathRecord
from mdstream.lab.report.timeline import DELIVERED, LOSS, QUEUE, SENT, Panel, bin_width_s
from mdstream.link.bottleneck import CHANCE_BYTES
from mdstream.link.flows import Direction
from mdstream.storage.logs.rows import SenderRow

Values: TypeAlias = NDArray[np.float64]

CAUSES = {
    "lost": "by the link",
    "overflowed": "at a full queue",
    "policed": "by the policer",
    "damaged": "damaged",
}
_SLICES = 5
"""A bin's capacity is the mean of so many looks at the profile."""


def ours(packets: Iterable[Carried]) -> list[Carried]:
    return [each for each in packets if OTHER not in each.shares]


class LinkPanels:
    def __init__(self, paths: Sequence[PathRecord], end_s: float, ceiling_bps: float) -> None:
        self._paths, self._ceiling_kbits = paths, ceiling_bps / 1e3
        self._bin_s = bin_width_s(end_s)
        self._count = math.ceil(end_s / self._bin_s)
        self.times_s = (np.arange(self._count) + 0.5) * self._bin_s
        self.forward = [packet for path in paths for packet in path.forward]
        self.reverse = [packet for path in paths for packet in path.reverse]
        self._capacities = [self._capacity_kbits(path, "forward") for path in paths]
        self.capacity_kbits: Values = np.sum(self._capacities, axis=0)

    def panels(self, rows: Sequence[SenderRow]) -> Iterator[Panel]:
        """The sender's rows add what it made of the link."""
        limits = {
            "capacity": self._curve(self.capacity_kbits),
            "ceiling": self._curve(np.full(self._count, self._ceiling_kbits)),
        }
        yield Panel(SENT, "kbit/s", self._rates(self.forward, KINDS), limits=limits)
        delivered = self._rates(self.forward, (*KINDS, OTHER), has_arrived=True)
        yield Panel(DELIVERED, "kbit/s", delivered, limits={"capacity": limits["capacity"]})
        yield self._queues(rows)
        yield self._losses(rows)
        if len(self._paths) > 1:
            yield from self._shares()
        back = np.sum([self._capacity_kbits(path, "reverse") for path in self._paths], axis=0)
        sent_back = self._rates(self.reverse, (KINDS[-1], OTHER))
        yield Panel(
            "Sent on the way back", "kbit/s", sent_back, limits={"capacity": self._curve(back)}
        )

    def kbits(
        self, packets: Iterable[Carried], kind: str | None = None, has_arrived: bool = False
    ) -> Values:
        """In each bin: what was sent, or what arrived, of one kind or of all."""
        return self._sums(
            (
                each.passage.arrival_s if has_arrived else each.passage.sent_s,
                each.passage.size_bytes * (each.shares.get(kind, 0.0) if kind else 1.0),
            )
            for each in packets
        ) * (8e-3 / self._bin_s)

    def _curve(self, values: Values) -> Curve:
        return Curve(self.times_s.tolist(), np.where(np.isinf(values), np.nan, values).tolist())

    def _sums(self, timed: Iterable[tuple[float, float]]) -> Values:
        times_s, values = np.array([*timed], float).reshape(-1, 2).T
        edges = np.arange(self._count + 1) * self._bin_s
        return np.histogram(times_s, edges, weights=values)[0].astype(np.float64)

    def _means(self, timed: Iterable[tuple[float, float]]) -> Curve:
        pairs = list(timed)
        counts = self._sums((time_s, 1.0) for time_s, _ in pairs)
        return self._curve(self._sums(pairs) / np.where(counts, counts, np.nan))

    def _rates(
        self, packets: Sequence[Carried], kinds: Iterable[str], has_arrived: bool = False
    ) -> dict[str, Curve]:
        return {kind: self._curve(self.kbits(packets, kind, has_arrived)) for kind in kinds}

    def _capacity_kbits(self, path: PathRecord, direction: Direction) -> Values:
        """It is infinite where there is no bottleneck, and 0 where all is lost."""
        step_s, rates_bps = self._bin_s / _SLICES, []
        for start_s in (np.arange(self._count * _SLICES) * step_s).tolist():
            side = path.link.settings_at(direction, start_s + step_s / 2)[0]
            rate_bps = side.steady_bps
            begun = [each for each in path.traces if each.start_s <= start_s + step_s]
            if side.trace and begun and direction == "forward":
                chances = begun[-1].chances_between(start_s, start_s + step_s)
                rate_bps = min(rate_bps, 8 * CHANCE_BYTES * chances / step_s)
            elif side.trace:
                rate_bps = side.capacity_bps
            rates_bps.append(0.0 if side.is_down else rate_bps)
        return np.asarray(np.reshape(rates_bps, (-1, _SLICES)).mean(axis=1) / 1e3, np.float64)

    def _waits_ms(self, packets: Iterable[Carried]) -> Curve:
        passages = (each.passage for each in ours(packets))
        return self._means((e.sent_s, 1e3 * e.queue_s) for e in passages if e.arrival_s < math.inf)

    def _from_rows(
        self, rows: Iterable[SenderRow], value: Callable[[SenderRow], float | None]
    ) -> Curve:
        curve = self._means((row.time_s, y) for row in rows if (y := value(row)) is not None)
        known = [(x, y) for x, y in zip(curve.x, curve.y, strict=True) if not math.isnan(y)]
        return Curve([x for x, _ in known], [y for _, y in known])  # A GOF outlasts a bin.

    def _names(self) -> list[str]:
        count = len(self._paths)
        return ["way forward"] if count == 1 else [f"path {n + 1}" for n in range(count)]

    def _queues(self, rows: Sequence[SenderRow]) -> Panel:
        waits = (self._waits_ms(path.forward) for path in self._paths)
        lines = dict(zip(self._names(), waits, strict=True)) | {
            "way back": self._waits_ms(self.reverse),
            "sender's estimate": self._from_rows(
                rows, lambda row: row.queue_s and 1e3 * row.queue_s
            ),
        }
        return Panel(QUEUE, "ms", lines=lines)

    def _losses(self, rows: Sequence[SenderRow]) -> Panel:
        sent, back = ([each.passage for each in ours(way)] for way in (self.forward, self.reverse))
        stacked = {
            label: self._means((each.sent_s, 100.0 * (each.fate == fate)) for each in sent)
            for fate, label in CAUSES.items()
        }
        lines = {
            "way back": self._means((e.sent_s, 100.0 * (e.fate != "arrived")) for e in back),
            "planned for": self._from_rows(rows, lambda row: row.protect and 100 * row.protect[1]),
        }
        return Panel(LOSS, "% of packets", stacked, lines)

    def _shares(self) -> Iterator[Panel]:
        names, rates = self._names(), [self.kbits(ours(path.forward)) for path in self._paths]
        total = np.sum(rates, axis=0)
        shares = (self._curve(100 * each / np.where(total, total, np.nan)) for each in rates)
        yield Panel("Each path's share", "% of bytes", dict(zip(names, shares, strict=True)))
        yield Panel(
            "Sent on each path",
            "kbit/s",
            lines=dict(zip(names, map(self._curve, rates), strict=True)),
            limits={
                f"capacity of {name}": self._curve(each)
                for name, each in zip(names, self._capacities, strict=True)
            },
        )
