"""A field trial, from its log or its capture: a summary, and a profile of its losses."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from mdstream.errors import StreamError, UsageError
from mdstream.link.profile import PROFILE_VERSION
from mdstream.storage.logs.bundles import bundled
from mdstream.storage.logs.lines import read_log
from mdstream.storage.logs.rows import ReceiverRow, SenderRow
from mdstream.storage.logs.totals import ReceiverTotals
from mdstream.units import format_bitrate

Rows = Sequence[ReceiverRow] | Sequence[SenderRow]
_Row = TypeVar("_Row", ReceiverRow, SenderRow)

_PHASE_S = 2.0


def _rebuilt(kind: type[_Row], rows: Sequence[dict[str, Any]]) -> list[_Row]:
    names = [field.name for field in dataclasses.fields(kind) if field.name != "time_s"]
    # The time of day runs on across restarts, but only a session's own clock is never set.
    steps_s = (
        new["time_s"] - old["time_s"]
        if new["ssrc"] == old["ssrc"] and new["time_s"] - old["time_s"] >= 0
        else new["unix_s"] - old["unix_s"]
        for old, new in itertools.pairwise(rows)
    )
    times_s = itertools.accumulate(steps_s, initial=rows[0]["unix_s"])
    return [
        kind(time_s=time_s, **{name: row[name] for name in names})
        for time_s, row in zip(times_s, rows, strict=True)
    ]


def logged_rows(path: Path) -> tuple[Rows, int]:
    """A log's rows, and how many more were malformed."""
    log = read_log(path)
    if not log.rows:
        malformed = f", only {log.malformed_rows} malformed rows" if log.malformed_rows else ""
        raise StreamError(f"{path} is a {log.role}'s log with no GOF in it{malformed}")
    if log.role == "sender":
        return _rebuilt(SenderRow, log.rows), log.malformed_rows
    return _rebuilt(ReceiverRow, log.rows), log.malformed_rows


def _lost_runs(rows: Sequence[ReceiverRow]) -> tuple[int, list[int]]:
    """How many packets were sent, and the length of each run of them that never came."""
    states = "".join(row.packet_states for row in rows)
    runs = itertools.groupby(states, lambda state: state in "rl")
    return len(states), [len(list(run)) for is_lost, run in runs if is_lost]


def _frames_by_mode(rows: Rows) -> Iterator[str]:
    for mode in sorted({row.mode for row in rows}):
        counts = [row.frames for row in rows if row.mode == mode]
        yield f"{sum(counts)} {f'in {len(counts)} GOFs' if mode == 'gofs' else mode}"


def summary(rows: Rows) -> list[tuple[str, str]]:
    received = [row for row in rows if isinstance(row, ReceiverRow)]
    facts = [
        ("streams", str(len({row.ssrc for row in rows}))),
        ("frames", ", ".join(_frames_by_mode(rows))),
        ("median rate", format_bitrate(median(row.rate_bps for row in rows))),
    ]
    if delays_s := [row.delay_s for row in rows if row.delay_s is not None]:
        facts.append(("delay", f"median {median(delays_s):.3f} s, most {max(delays_s):.3f} s"))
    if trips_s := [row.round_trip_s for row in rows if row.round_trip_s is not None]:
        facts.append(("round trip", f"median {median(trips_s):.3f} s, most {max(trips_s):.3f} s"))
    if any(row.mode != "gofs" for row in rows):
        resent, packets = (
            sum(getattr(row, n) for row in rows) for n in ("packets_resent", "packets")
        )
        facts.append(("resends", f"{resent}, for {packets} packets"))
    if not received:
        what = "GOFs" if all(row.mode == "gofs" for row in rows) else "frames"
        skipped = sum(row.frames if what == "frames" else 1 for row in rows if not row.packets)
        return [*facts, (f"skipped {what}", str(skipped))]
    totals = ReceiverTotals()
    for row in received:
        totals.add(row)
    _, runs = _lost_runs(received)
    bursts = (
        f"{len(runs)}, mean {sum(runs) / len(runs):.1f}, longest {max(runs)}" if runs else "none"
    )
    return [*facts, ("received", str(totals)), ("bursts of loss", bursts)]


def _stretches(rows: Sequence[ReceiverRow]) -> Iterator[list[ReceiverRow]]:
    """Runs of a few seconds. An outage is a stretch of its own, however long."""
    stretch: list[ReceiverRow] = []
    for row in rows:
        is_out = not row.packets_received
        is_full = not is_out and sum(each.duration_s for each in stretch) >= _PHASE_S
        if stretch and (is_full or is_out != (not stretch[0].packets_received)):
            yield stretch
            stretch = []
        stretch.append(row)
    yield stretch


def loss_profile(rows: Rows) -> str:
    """A profile with a phase for each stretch of the trial, of the same loss and mean burst."""
    received = [row for row in rows if isinstance(row, ReceiverRow)]
    if not received:
        raise UsageError("only a receiver's log, or a capture, shows which packets were lost")
    lines = [
        f"version = {PROFILE_VERSION}",
        'description = "The losses of a field trial."',
        'figures = "measured"',
        "loop = true",
    ]
    for stretch in _stretches(list(bundled(received))):
        sent, runs = _lost_runs(stretch)
        netem = "loss 100%" if runs else "loss 0%"
        if 0 < sum(runs) < sent:
            to_bad, to_good = min(len(runs) / (sent - sum(runs)), 1), len(runs) / sum(runs)
            netem = f"loss gemodel {100 * to_bad:.4f}% {100 * to_good:.4f}%"
        duration_s = sum(row.duration_s for row in stretch)
        lines += ["", "[[phase]]", f'duration = "{duration_s:.4f}s"', f'forward.netem = "{netem}"']
    return "\n".join(lines) + "\n"
