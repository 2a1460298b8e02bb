"""`mdstream reproduce`: a paper's experiment, with its published figures beside ours."""

import dataclasses
import importlib
import json
from pathlib import Path
from typing import Annotated

import typer

from mdstream.cli.groups import option
from mdstream.cli.progress import progress_bar
from mdstream.errors import UsageError
from mdstream.lab.papers.findings import Clip, Findings
from mdstream.lab.papers.rendering import as_markdown, draw
from mdstream.media.paths import replacing
from mdstream.media.sources.source import read_clip

PAPERS = ("zhu", "zhang", "cho", "abid", "wang")


def command(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help=", ".join(PAPERS) + ".")],
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE...", help="Video clips.")],
    *,
    runs: Annotated[
        int | None, option("N", "Seeds for each figure, in place of the usual.")
    ] = None,
    frames: Annotated[
        int | None, option("N", "Frames of each clip, in place of the paper's.")
    ] = None,
    figures: Annotated[Path, option("FOLDER", "Where plots go.")] = Path(),
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Run a paper's experiment, and print the published figures beside ours.

    A clip gets the paper's figures if it is named after the paper's sequence, like football.y4m.
    """
    if paper.lower() not in PAPERS:
        raise UsageError(f"PAPER is {paper!r}; choose from {', '.join(PAPERS)}")
    if runs is not None and runs < 1:
        raise UsageError(f"--runs is {runs}; it must be at least 1")
    experiment = importlib.import_module(f"mdstream.lab.papers.{paper.lower()}")
    wanted = experiment.SOURCE
    if frames is not None:
        wanted = dataclasses.replace(wanted, frames=frames)
    clips = [Clip(Path(source).stem, *read_clip(source, wanted)) for source in sources]
    figures.mkdir(parents=True, exist_ok=True)
    with progress_bar(f"Reproducing {paper}", len(clips)) as advance:
        found: list[Findings] = [
            experiment.reproduce(clip, runs or experiment.RUNS, advance) for clip in clips
        ]
    lines = [experiment.CITATION]
    for clip, findings in zip(clips, found, strict=True):
        lines += map(as_markdown, findings.tables)
        for plot in findings.plots:
            path = figures / f"{paper.lower()}-{clip.name}-{plot.name}.png"
            draw(plot, replacing(path))
            lines.append(f"{plot.title}: {path}")
    lines.append("\n- ".join(["Differences in method:", *experiment.DIFFERENCES]))
    report = {
        "paper": experiment.CITATION,
        "clips": [
            {"clip": clip.name, **dataclasses.asdict(findings)}
            for clip, findings in zip(clips, found, strict=True)
        ],
        "differences": experiment.DIFFERENCES,
    }
    print(json.dumps(report) if as_json else "\n\n".join(lines))
