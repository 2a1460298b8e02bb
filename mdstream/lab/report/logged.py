"""The page of a field trial, from the log of either end or of both.

A log knows nothing of the link's capacity, of the source, of sound or of single paths.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from statistics import median
from typing import Generic, TypeVar

from mdstream.errors import UsageError
from mdstream.lab import html
from mdstream.lab.html import Curve
from mdstream.lab.report.timeline import (
    DELAY,
    DELIVERED,
    LOSS,
    QUEUE,
    SENT,
    Panel,
    bin_width_s,
    chart,
    joined,
)
from mdstream.lab.trial import Rows, summary
from mdstream.storage.logs.rows import ReceiverRow, SenderRow

_Row = TypeVar("_Row", ReceiverRow, SenderRow)

_GAP_S = 3.0
"""Rows that are further apart than this, and than a few bins, are not joined by a line."""
_KEY = (
    "A log does not hold the link's capacity, the source, the sound or single paths. So the share"
    " of the picture's data that was decoded stands in for PSNR, and a rate is split by counts of"
    " packets."
)


class _Binned(Generic[_Row]):
    """One end's rows, on the page's time axis."""

    def __init__(self, rows: Sequence[_Row], origin_s: float, bin_s: float) -> None:
        self._rows: Sequence[_Row] = rows
        self._origin_s, self._bin_s = origin_s, bin_s
        self._bins: dict[float, list[_Row]] = defaultdict(list)
        for row in rows:
            self._bins[(row.time_s - origin_s) // bin_s].append(row)

    def ratio(self, part: Callable[[_Row], float], whole: Callable[[_Row], float]) -> Curve:
        times_s: list[float] = []
        values: list[float] = []
        for index, rows in sorted(self._bins.items()):
            time_s, total = (index + 0.5) * self._bin_s, sum(map(whole, rows))
            if times_s and time_s - times_s[-1] > _GAP_S + 3 * self._bin_s:
                times_s.append(time_s)
                values.append(math.nan)
            times_s.append(time_s)
            values.append(sum(map(part, rows)) / total if total else math.nan)
        return Curve(times_s, values)

    def mean(self, value: Callable[[_Row], float | None], scale: float = 1.0) -> Curve:
        """Over the frames for which it is known."""
        return self.ratio(
            lambda row: scale * (value(row) or 0.0) * row.frames,
            lambda row: row.frames * (value(row) is not None),
        )

    def kbits(self, share: Callable[[_Row], float]) -> Curve:
        return self.mean(lambda row: row.rate_bps * share(row), 1e-3)

    def each(self, value_s: Callable[[_Row], float | None]) -> Curve:
        """In milliseconds, and not in bins."""
        known = [(row.time_s, y) for row in self._rows if (y := value_s(row)) is not None]
        return Curve([x - self._origin_s for x, _ in known], [1e3 * y for _, y in known])

    def spans(self, holds: Callable[[_Row], bool]) -> list[tuple[float, float]]:
        """Each row lasts until the next."""
        times_s: list[float] = [row.time_s - self._origin_s for row in self._rows]
        ends_s = [*times_s[1:], times_s[-1] + self._bin_s]
        lasting = zip(self._rows, times_s, ends_s, strict=True)
        return joined((start_s, end_s) for row, start_s, end_s in lasting if holds(row))


def _sent_share(count: int, row: SenderRow) -> float:
    return count / max(row.packets + row.packets_resent + row.parity_packets, 1)


def _resent_share(row: ReceiverRow) -> float:
    return row.packets_resent / max(row.packets_received + row.packets_resent, 1)


def _picture(received: _Binned[ReceiverRow]) -> Panel:
    decoded = received.ratio(lambda row: 100 * sum(row.decoded_bytes), lambda e: sum(e.sent_bytes))
    spans = {
        "frozen": received.spans(lambda row: not row.descriptions_received),
        "late": received.spans(lambda row: row.late),
    }
    return Panel("Picture data decoded", "% of that sent", lines={"decoded": decoded}, spans=spans)


def _delays(sent: _Binned[SenderRow] | None, received: _Binned[ReceiverRow] | None) -> Panel:
    lines, limits, dots, spans = {}, {}, {}, {}
    if sent:
        lines["encoding"] = sent.mean(lambda row: row.encode_s, 1e3)
        limits["latency"] = sent.mean(lambda row: row.latency_s, 1e3)
    if received:
        lines["buffer"] = received.mean(lambda row: row.buffer_s, 1e3)
        lines["jitter"] = received.mean(lambda row: row.jitter_s, 1e3)
        dots["shown"] = received.each(lambda row: row.delay_s)
    if either := sent or received:
        lines["round trip"] = either.mean(lambda row: row.round_trip_s, 1e3)
        spans["one-way"] = either.spans(lambda row: row.mode == "one-way")
        spans["in GOFs"] = either.spans(lambda row: row.mode == "gofs")
    return Panel(DELAY, "ms", lines=lines, limits=limits, dots=dots, spans=spans)


def _sent(sent: _Binned[SenderRow]) -> Panel:
    stacked = {
        "picture": sent.kbits(lambda row: _sent_share(row.packets, row) * (row.mode != "gofs")),
        "picture and its parity": sent.kbits(lambda row: row.mode == "gofs"),
        "parity": sent.kbits(lambda row: _sent_share(row.parity_packets, row)),
        "resends": sent.kbits(lambda row: _sent_share(row.packets_resent, row)),
    }
    return Panel(SENT, "kbit/s", stacked, spans={"skipped": sent.spans(lambda e: not e.packets)})


def _delivered(received: _Binned[ReceiverRow]) -> Panel:
    stacked = {
        "picture and its parity": received.kbits(lambda row: 1 - _resent_share(row)),
        "resends": received.kbits(_resent_share),
    }
    return Panel(DELIVERED, "kbit/s", stacked)


def _losses(sent: _Binned[SenderRow] | None, received: _Binned[ReceiverRow] | None) -> Panel:
    stacked, lines = {}, {}
    if received:

        def percent(count: Callable[[ReceiverRow], int]) -> Curve:
            return received.ratio(lambda row: 100 * count(row), lambda row: row.packets)

        stacked["missing"] = percent(lambda row: row.packets_lost)
        stacked["dropped by this host"] = percent(lambda row: row.host_drops)
        lines["not repaired"] = percent(lambda row: row.packet_states.count("l"))
    if sent:
        lines["sender's estimate"] = sent.mean(lambda row: row.reported_loss, 100)
        lines["planned for"] = sent.mean(lambda row: row.protect and row.protect[1], 100)
    return Panel(LOSS, "% of packets", stacked, lines)


def _panels(
    sent: _Binned[SenderRow] | None, received: _Binned[ReceiverRow] | None
) -> Iterator[Panel]:
    if received:
        yield _picture(received)
    yield _delays(sent, received)
    if sent:
        yield _sent(sent)
    if received:
        yield _delivered(received)
    if sent:
        yield Panel(QUEUE, "ms", lines={"sender's estimate": sent.mean(lambda e: e.queue_s, 1e3)})
    yield _losses(sent, received)
    if received:
        roots = received.ratio(lambda row: row.roots_recovered, lambda row: row.duration_s)
        if any(each > 0 for each in roots.y):
            yield Panel("Root recovery", "roots/s", lines={"recovered": roots})
    if sent:
        effort = sent.mean(lambda row: row.effort if row.packets else None)
        yield Panel("Search effort", "level", lines={"effort": effort})


def _receivers_lead_s(sent: Sequence[SenderRow], received: Sequence[ReceiverRow]) -> float:
    """The two hosts' clocks need not agree, so the frames that both name line them up."""
    sent_s = {(row.ssrc, row.first_frame): row.time_s for row in sent}
    frames = ((row.time_s, sent_s.get((row.ssrc, row.first_frame))) for row in received)
    if not (leads_s := [played_s - at_s for played_s, at_s in frames if at_s is not None]):
        raise UsageError("the two logs have no frame in common, so they are not of one trial")
    return median(leads_s)


def trial_page(name: str, logs: Sequence[Rows]) -> str:
    sent = [row for rows in logs for row in rows if isinstance(row, SenderRow)]
    received = [row for rows in logs for row in rows if isinstance(row, ReceiverRow)]
    if len(logs) > 1 and not (sent and received):
        raise UsageError("--with needs the other end's log, and these two are of the same end")
    lead_s = _receivers_lead_s(sent, received) if sent and received else 0.0
    times_s = [row.time_s for row in sent] + [row.time_s - lead_s for row in received]
    origin_s, span_s = min(times_s), max(times_s) - min(times_s)
    bin_s = bin_width_s(span_s)
    panels = _panels(
        _Binned(sent, origin_s, bin_s) if sent else None,
        _Binned(received, origin_s + lead_s, bin_s) if received else None,
    )
    pieces = []
    for rows in logs:
        end = "sender" if isinstance(rows[0], SenderRow) else "receiver"
        facts = (f"{label.capitalize()}: {text}" for label, text in summary(rows))
        pieces += [html.heading(f"At the {end}", 3), html.bullets(facts)]
    pieces += [chart(list(panels), span_s + bin_s), html.paragraph(_KEY)]
    return html.page(f"mdstream trial: {name}", pieces)
