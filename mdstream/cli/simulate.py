"""`mdstream simulate`."""

import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean, harmonic_mean, stdev
from typing import Annotated

from typer import Option

from mdstream.cli.groups import (
    KeyFileOption,
    LossyLink,
    OutputOption,
    SourceArgument,
    StatsOption,
    option,
)
from mdstream.cli.paths import MorePaths, PathOption
from mdstream.cli.progress import progress_bar
from mdstream.cli.status import say
from mdstream.errors import UsageError
from mdstream.lab.report.recorder import Recorder
from mdstream.lab.report.simulated import run_page
from mdstream.lab.results import SimulationResult, describe_sound
from mdstream.lab.scoring import ScoredFrame
from mdstream.lab.simulate import Simulation
from mdstream.lab.sound_reading import read_sound, with_own_sound
from mdstream.media.outputs.sink import Sink, check_sink_path
from mdstream.media.paths import PIPE, describe, refuse_overwrite, replacing
from mdstream.media.sources.source import check_end, open_source
from mdstream.options import Decoding, Settings, SourceOptions
from mdstream.storage.logs.lines import header_line, row_line
from mdstream.units import format_bitrate, parse_time_s
from mdstream.video import VideoFormat


def _means(results: list[SimulationResult]) -> dict[str, float]:
    """A figure of sound that only some runs have is the mean of those."""
    summaries = [each.summary() for each in results]
    names = dict.fromkeys(name for each in summaries for name in each)
    means = {name: fmean(each[name] for each in summaries if name in each) for name in names}
    means = {name: int(value) if value.is_integer() else value for name, value in means.items()}
    spread = stdev(each["psnr_y"] for each in summaries) if len(summaries) > 1 else 0.0
    return means | {"runs": len(summaries), "psnr_y_stdev": spread}


def _describe(figures: dict[str, float], video: VideoFormat) -> Iterator[str]:
    frames, sent, lost = figures["frames"], figures["packets_sent"], figures["packets_lost"]
    rate_bps = 8 * figures["wire_bytes"] * float(video.fps) / frames
    spread = f" ± {figures['psnr_y_stdev']:.2f} over {figures['runs']} runs" * (figures["runs"] > 1)
    yield f"frames    {frames}, {figures['frozen_frames']:g} frozen"
    yield f"freezes   {figures['freezes']:g}, {figures['freeze_s']:.2f} s in all"
    if late := figures["late_frames"]:
        yield (
            f"late      {late:g} frames; with those frozen, {figures['timely_psnr_y']:.2f} dB and"
            f" {figures['timely_freeze_s']:.2f} s of freezes"
        )
    delays_ms = (1000 * figures[f"delay_p{rank}_s"] for rank in (50, 95, 99))
    yield "delay     median {:.0f} ms, 95% within {:.0f}, 99% within {:.0f}".format(*delays_ms)
    yield f"PSNR (Y)  {figures['psnr_y']:.2f} dB{spread}; worst frame {figures['worst_psnr_y']:.2f}"
    yield f"rate      {format_bitrate(rate_bps)}, {figures['wire_bytes']:.0f} bytes on the wire"
    yield (
        f"packets   {sent:g} sent, {lost:g} lost ({lost / sent:.1%}),"
        f" {figures['packets_damaged']:g} damaged ({figures['packets_damaged'] / sent:.1%}),"
        f" {figures['packets_repaired']:g} repaired, {figures['packets_resent']:g} resent"
    )
    yield f"roots     {figures['roots_recovered']:.0f} recovered"
    if "sound_s" in figures:
        yield f"sound     {describe_sound(figures)}"


def _time_s(text: str | None, name: str) -> float:
    return 0.0 if text in (None, "0") else parse_time_s(str(text), name)


def _write_log(result: SimulationResult, path: Path) -> None:
    rows = [row_line(row, row.time_s) for row in result.receiver_rows]
    replacing(path).write_text(header_line("receiver", 0.0, simulated=True) + "".join(rows))


def command(
    source: SourceArgument,
    *,
    output: OutputOption = None,
    stats: StatsOption = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    runs: Annotated[int, option("N", "Give means over N seeds. Files are of the first.")] = 1,
    report: Annotated[Path | None, option("FILE", "Draw the run as an HTML page.")] = None,
    audio: Annotated[
        str | None, option("FILE|none", "The sound to send. Default: the source's own.")
    ] = None,
    encode_time: Annotated[str | None, option("TIME", "What encoding a frame takes: 12ms.")] = None,
    decode_time: Annotated[str | None, option("TIME", "What decoding a frame takes: 5ms.")] = None,
    source_options: SourceOptions,
    settings: Settings,
    decoding: Decoding,
    lossy: LossyLink,
    path: PathOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Stream SOURCE over an emulated link on a virtual clock, and measure what is played."""
    if runs < 1:
        raise UsageError(f"--runs is {runs}; it must be 1 or more")
    if output == PIPE and as_json:
        raise UsageError("--json and -o - both need standard output; write the video to a file")
    if report and (report.suffix.lower() not in (".html", ".htm") or not report.parent.is_dir()):
        raise UsageError(f"--report {report} must name an .html file, in a folder that exists")
    more = MorePaths(path)
    read = [source, audio, key_file, lossy.link.profile, lossy.link.trace, *more.files]
    refuse_overwrite(read, [output, stats, report])
    if output:
        check_sink_path(output)
    profiles = more.after(lossy.load(), lossy.is_given)
    encode_s, decode_s = (
        _time_s(encode_time, "--encode-time"),
        _time_s(decode_time, "--decode-time"),
    )
    with ExitStack() as stack:
        opened = stack.enter_context(open_source(source, source_options))
        if runs > 1:
            check_end(opened, source_options)
        video, frame_count = opened.format, opened.frame_count
        frames, sound = (
            with_own_sound(source, opened, source_options, stack)
            if audio is None
            else (opened, read_sound(audio, opened, source_options))
        )
        simulation = Simulation(
            list(frames) if runs > 1 else frames,
            video,
            settings,
            reuse=runs > 1,
            sound=sound,
            encode_s=encode_s,
            decode_s=decode_s,
        )
        advance = stack.enter_context(
            progress_bar("Simulating", frame_count and runs * frame_count)
        )
        recorder = Recorder(video, settings.protection.key)
        sink = None

        def keep(frame: ScoredFrame) -> None:
            nonlocal sink
            advance(1)
            if report:
                recorder.take(frame)
            if output:
                # Opened late, so that options which do not combine leave an old file alone.
                sink = sink or stack.enter_context(Sink(output, video, sound is not None))
                sink.write(frame.shown, frame.sound)

        seed = lossy.link.seed or 0
        first = simulation.run(profiles, seed, decoding, keep, recorder.watch if report else None)
        if stats:
            _write_log(first, stats)
        if report:
            title = f"mdstream simulation: {Path(describe(source)).name}"
            page = run_page(title, first, recorder, settings.rate.bps(video))
            replacing(report).write_text(page, encoding="utf-8")
        results = [first] + [
            simulation.run(profiles, seed + run, decoding, lambda _: advance(1))
            for run in range(1, runs)
        ]
    figures = _means(results)
    text = json.dumps(figures) if as_json else "\n".join(_describe(figures, video))
    print(text, file=sys.stderr if output == PIPE else sys.stdout)
    # It differs from run to run, and so it is kept from what a seed repeats.
    speed = harmonic_mean([each.speed for each in results])
    say(f"It ran at {speed:.1f} times real time." + f" Wrote {report}." * bool(report))
