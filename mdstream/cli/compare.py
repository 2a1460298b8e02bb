"""`mdstream compare`."""

import itertools
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Context

from mdstream.cli.expansion import build_group
from mdstream.cli.groups import LinkOptions, option
from mdstream.cli.paths import MorePaths, PathOption
from mdstream.cli.progress import progress_bar
from mdstream.cli.status import say
from mdstream.errors import UsageError
from mdstream.lab import sweep
from mdstream.lab.html import still_png
from mdstream.lab.papers.findings import Table
from mdstream.lab.papers.rendering import as_markdown
from mdstream.lab.rivals.delivery import RIVALS
from mdstream.lab.sweep import Point, System
from mdstream.lab.sweep_report import mean_tables, sweep_page
from mdstream.lab.sweep_runner import run_sweep
from mdstream.lab.sweep_table import Record, write_sweep_table
from mdstream.link.profile import Profile
from mdstream.media.paths import PIPE, refuse_overwrite, replacing
from mdstream.options import Coding, Decoding, Protection, Rate, Settings, SourceOptions
from mdstream.units import parse_bitrate_bps, parse_time_s

_DEFAULT_LOSSES = "0,10,20,30,40,50,60,70,80"


def _words(text: str | None) -> list[str]:
    return [word.strip() for word in (text or "").split(",") if word.strip()]


def _numbers(text: str | None, name: str) -> list[float]:
    try:
        return [float(word.removesuffix("%")) for word in _words(text)]
    except ValueError:
        raise UsageError(f"{name} is {text!r}; write numbers with commas between") from None


def _systems(context: Context, variants: list[str], rivals: str) -> list[System]:
    """A variant is more options, parsed as if they ended the command line."""
    systems = []
    for variant in ["", *variants]:
        try:
            extra = shlex.split(variant)
        except ValueError as error:
            raise UsageError(f"--variant {variant!r}: {error}") from None
        given = {name: value for name, value in context.params.items() if value is not None}
        values = context.command.make_context(
            "--variant", ["scene", *extra], default_map=given
        ).params
        if values["latency"] != context.params["latency"]:
            raise UsageError(f"--variant {variant!r}: list the latencies in --latency itself")
        settings = Settings(Rate(), build_group(Coding, values), build_group(Protection, values))
        systems.append(
            System(f"mdstream {variant}".strip(), settings, build_group(Decoding, values))
        )
    for name in {"all": list(RIVALS), "none": []}.get(rivals.lower(), _words(rivals.lower())):
        if name not in RIVALS:
            raise UsageError(f"--peers has {name!r}; choose from all, none, {', '.join(RIVALS)}")
        systems.append(System(name, systems[0].settings, is_rival=True))
    return systems


def _links(
    link: LinkOptions, more: MorePaths, loss: str | None, burst: float
) -> list[tuple[list[Profile], float | None]]:
    """The paths of each condition, and its loss in percent, which is that of every path."""
    firsts = [replace(link, profile=name).load() for name in _words(link.profile)] or [link.load()]
    bases = [more.after(first, link != LinkOptions(seed=link.seed)) for first in firsts]
    if loss is None and any(each != Profile() for base in bases for each in base):
        return [(base, None) for base in bases]
    percents = _numbers(loss or _DEFAULT_LOSSES, "--loss")
    return [
        ([path.with_loss(each / 100, burst) for path in base], each)
        for base, each in itertools.product(bases, percents)
    ]


def _latencies_s(text: str | None, systems: list[System]) -> Sequence[float | None]:
    if text is None:
        return [None]
    latencies_s = [parse_time_s(each, "--latency") for each in _words(text) or [text]]
    for system, latency_s in itertools.product(systems, latencies_s):
        replace(system.settings, latency_s=latency_s)  # It refuses what does not combine.
    return latencies_s


def print_means(records: list[Record]) -> None:
    for caption, rows in mean_tables(records):
        print(as_markdown(Table(caption, rows[0], rows[1:])), end="\n\n")


def command(
    context: Context,
    sources: Annotated[list[str], Argument(metavar="SOURCE...", help="Video clips.")],
    *,
    output: Annotated[
        Path, option("FILE", "Every run, as .csv or .json. Default: compare.csv.", "-o", "--output")
    ] = Path("compare.csv"),
    report: Annotated[Path | None, option("FILE", "The HTML page. Default: beside -o.")] = None,
    bpp: Annotated[str | None, option("B,...", "Rates in bits per pixel. Default: 1.")] = None,
    bitrate: Annotated[str | None, option("RATE,...", "Rates in bit/s, such as 1M,2.53M.")] = None,
    loss: Annotated[
        str | None, option("P,...", "Packet losses in %. Default, with no other fault: 0,10,…,80.")
    ] = None,
    burst: Annotated[float, option("N", "The mean burst of --loss, in packets. Default: 4.")] = 4,
    latency: Annotated[
        str | None, option("TIME,...", "Sweep predicted frames, within these: 150ms,400ms.")
    ] = None,
    variant: Annotated[
        list[str] | None,
        option("OPTIONS", 'One more mdstream, such as "--protect none". Repeatable.'),
    ] = None,
    peers: Annotated[
        str, option("NAME,...", f"all (the default), none, or some of {', '.join(RIVALS)}.")
    ] = "all",
    runs: Annotated[int, option("N", "Seeds for each point. Default: 10.")] = 10,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.")] = None,
    source_options: SourceOptions,
    coding: Coding,
    protection: Protection,
    decoding: Decoding,
    link: LinkOptions,
    path: PathOption = None,
) -> None:
    """Sweep clips, rates, options, links and seeds, for mdstream and for x264 (FEC and SRT).

    --profile takes several names, with commas. Run an interrupted sweep again to resume it.
    """
    report = report or output.with_suffix(".html")
    if output.suffix.lower() not in (".csv", ".json"):
        raise UsageError(f"-o {output} must end in .csv or .json")
    if runs < 1 or PIPE in sources:
        raise UsageError("compare needs --runs of 1 or more, and clips that it can read again")
    for file in (output, report):
        if not file.parent.is_dir():
            raise UsageError(f"cannot write {file}: there is no folder {file.parent}")
    more = MorePaths(path)
    refuse_overwrite([*sources, *_words(link.profile), link.trace, *more.files], [output, report])
    rates = [Rate(bpp=each) for each in _numbers(bpp, "--bpp")]
    rates += [Rate(parse_bitrate_bps(each)) for each in _words(bitrate)]
    systems, links = _systems(context, variant or [], peers), _links(link, more, loss, burst)
    latencies_s = _latencies_s(latency, systems)
    stems = [Path(source).stem for source in sources]
    names = dict(zip(sources, stems if len(set(stems)) == len(stems) else sources, strict=True))
    stills = {}
    for source, name in names.items():
        video, frames = sweep.load_clip(source, source_options)
        stills[name] = still_png(frames[sweep.still_index(len(frames))], video)
    seeds = range(link.seed or 0, (link.seed or 0) + runs)
    points = [
        Point(
            str(Path(source).resolve()) if Path(source).exists() else source,
            *(names[source], source_options, system, rate, paths, percent, seeds, latency_s),
        )
        for source, rate, latency_s, system, (paths, percent) in itertools.product(
            names, rates or [Rate(bpp=1.0)], latencies_s, systems, links
        )
    ]
    journal = output.with_name(output.name + ".partial")
    with progress_bar("Comparing", len(points)) as advance:
        records = run_sweep(points, journal, advance, scheduler)
    write_sweep_table(records, replacing(output))
    replacing(report).write_text(sweep_page(records, stills), encoding="utf-8")
    journal.unlink()
    print_means(records)
    say(f"Wrote {output} and {report}.")
