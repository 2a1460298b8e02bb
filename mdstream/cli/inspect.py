"""`mdstream inspect`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mdstream.cli.groups import KeyFileOption, PortOption, load_key, option
from mdstream.cli.progress import progress_bar
from mdstream.cli.status import say
from mdstream.codec.model.gof import StreamInfo
from mdstream.errors import StreamError, UsageError
from mdstream.lab import trial
from mdstream.lab.file_kinds import kind_of, replay_capture
from mdstream.lab.report.logged import trial_page
from mdstream.lab.sweep_table import read_sweep_table
from mdstream.media.paths import refuse_overwrite, replacing
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.storage.logs.rows import ReceiverRow
from mdstream.storage.mds.reader import MdsReader
from mdstream.units import format_bitrate

Facts = list[tuple[str, str]]


def _stream_facts(info: StreamInfo) -> Facts:
    video, coding = info.video, dataclasses.asdict(info.coding)
    if info.coding.coder != "escot":
        del coding["block_size"], coding["exact_lengths"]
    del coding["refresh_s"]  # It is the sender's to know.
    colour = ("gray" if video.gray else "4:2:0") + (", full range" if video.full_range else "")
    return [
        ("video", f"{video.width}x{video.height}, {float(video.fps):.5g} frames/s, {colour}"),
        ("format", f"version {info.version.number}"),
        ("coding", ", ".join(f"{name} {value}" for name, value in coding.items())),
    ]


def _mds_facts(path: Path) -> Facts:
    with path.open("rb") as file:
        try:
            reader = MdsReader(file)
        except StreamError as error:
            raise StreamError(f"{path} is not a capture or a trial log, and {error}") from None
        counts = [stored.gof.frame_count for stored in reader]
    video, bits = reader.info.video, 8 * path.stat().st_size / sum(counts)
    return [
        *_stream_facts(reader.info),
        ("frames", f"{sum(counts)} in {len(counts)} GOFs"),
        ("rate", f"{format_bitrate(bits * video.fps)}, {bits / video.pixels:.3f} bit per pixel"),
        *(("damage", loss) for loss in reader.losses or ["none"]),
    ]


def _replayed(path: Path, key: bytes | None, port: int | None) -> tuple[Facts, list[ReceiverRow]]:
    session = ReceiverSession(key=key)
    with progress_bar("Replaying", None):
        rows = [
            each for each in replay_capture(path, session, port) if isinstance(each, ReceiverRow)
        ]
    if not rows or not session.stream:
        others = ", ".join(f"{count} {reason}" for reason, count in session.dropped.items())
        raise StreamError(
            f"{path} holds no mdstream packets that can be read ({others or 'no UDP'})"
        )
    # A replay's clock is not the sender's time of day.
    rows = [dataclasses.replace(row, delay_s=None) if row.mode == "gofs" else row for row in rows]
    return _stream_facts(session.stream.info), rows


def command(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A .mds file, capture, log or sweep table.")
    ],
    *,
    report: Annotated[bool, Option("--report", help="Draw the trial as an HTML page.")] = False,
    output: Annotated[
        Path | None, option("FILE", "Where the page goes. Default: beside FILE.", "-o", "--output")
    ] = None,
    other: Annotated[
        Path | None, option("LOG", "The other end's log, for the same page.", "--with")
    ] = None,
    to_profile: Annotated[
        Path | None, option("FILE", "Write the losses as a link profile.")
    ] = None,
    port: PortOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Summarise a .mds file, a capture, a trial log or the table of a sweep."""
    page = output or (file.with_suffix(".html") if report else None)
    if other and not page:
        raise UsageError("--with needs --report")
    refuse_overwrite([file, other, key_file], [page, to_profile])
    kind = kind_of(file)
    rows: trial.Rows
    malformed = 0
    if kind in ("mds", "sweep") and (page or to_profile):
        raise UsageError("--report and --to-profile need a trial log or a capture")
    if kind == "mds":
        facts = _mds_facts(file)
    elif kind == "sweep":
        from mdstream.cli.compare import print_means

        records, malformed = read_sweep_table(file)
        print_means(records)
        facts = [("runs", str(len(records)))]
    elif kind == "capture":
        facts, rows = _replayed(file, load_key(key_file), port)
        facts += trial.summary(rows)
    else:
        rows, malformed = trial.logged_rows(file)
        facts = trial.summary(rows)
    if malformed:
        facts.append(("skipped", f"{malformed} malformed row{'s' * (malformed > 1)}"))
    for label, text in facts:
        print(f"{label:15} {text}")
    if to_profile:
        replacing(to_profile).write_text(trial.loss_profile(rows))
        say(f"Wrote {to_profile}.")
    if page:
        text = trial_page(file.name, [rows, trial.logged_rows(other)[0]] if other else [rows])
        replacing(page).write_text(text, encoding="utf-8")
        say(f"Wrote {page}.")
