"""A sweep's records as a table of means, and as one HTML page."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from statistics import fmean, stdev
from typing import Any

from mdstream.lab import html
from mdstream.lab.sweep import still_index
from mdstream.lab.sweep_table import Record

_METRICS = {
    "psnr_y": ("PSNR", "luma PSNR (dB)"),
    "ssim_y": ("SSIM", "luma SSIM"),
    "worst_psnr_y": ("The worst 5% of frames", "luma PSNR (dB)"),
    "psnr_uv": ("Colour", "PSNR of U and V (dB)"),
    "vmaf": ("VMAF", "VMAF"),
    "frozen_frames": ("Frozen frames", "frames"),
}
_TABLES = {
    "psnr_y": "mean luma PSNR in dB",
    "psnr_uv": "mean colour PSNR in dB",
    "worst_psnr_y": "luma PSNR of the worst 5% of frames in dB",
    "vmaf": "mean VMAF",
}
_STUDENT_95 = (12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26)
_SHOWN_LOSS_PERCENT = 20


def _grouped(records: Sequence[Record], key: Callable[[Record], Any]) -> dict[Any, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return groups


def margin(values: Sequence[float]) -> float:
    """Half of the 95% confidence interval of the mean."""
    freedom = len(values) - 1
    if not freedom:
        return 0.0
    factor = _STUDENT_95[freedom - 1] if freedom <= len(_STUDENT_95) else 1.96 + 2.6 / freedom
    return factor * stdev(values) / math.sqrt(len(values))


def _condition(record: Record) -> str:
    loss = record["loss_percent"]
    if loss is None:
        return str(record["link"])
    return f"{loss:g}%" if record["link"] == "clean" else f"{record['link']} {loss:g}%"


def _within(record: Record) -> str:
    return f", within {record['latency_ms']:g} ms" if "latency_ms" in record else ""


def _terms(record: Record) -> str:
    return f"{record['bpp']:g} bit per pixel{_within(record)}"


def _known(records: Sequence[Record], metrics: Iterable[str]) -> list[str]:
    return [each for each in metrics if all(record.get(each) is not None for record in records)]


def mean_tables(records: Sequence[Record]) -> Iterator[tuple[str, list[list[str]]]]:
    """For each clip, rate, latency and measure: its mean, by system and by link."""
    for (clip, terms), group in _grouped(records, lambda r: (r["clip"], _terms(r))).items():
        for metric in _known(group, _TABLES):
            rows = [["system", *_grouped(group, _condition)]]
            for system, runs in _grouped(group, lambda r: r["system"]).items():
                cells = map(_grouped(runs, _condition).get, rows[0][1:])
                means = (f"{fmean(r[metric] for r in cell):.2f}" if cell else "" for cell in cells)
                rows.append([system, *means])
            yield f"{clip} at {terms}: {_TABLES[metric]}", rows


def _charts(records: Sequence[Record], x: str, x_label: str, metrics: Sequence[str]) -> str:
    def curve(runs: Sequence[Record], metric: str) -> html.Curve:
        cells = sorted(_grouped(runs, lambda r: r[x]).items())
        values = [[run[metric] for run in cell] for _, cell in cells]
        return html.Curve([at for at, _ in cells], [*map(fmean, values)], [*map(margin, values)])

    systems = _grouped(records, lambda r: r["system"])
    return html.grid(
        html.chart(
            _METRICS[metric][0],
            x_label,
            _METRICS[metric][1],
            {name: curve(runs, metric) for name, runs in systems.items()},
        )
        for metric in _known(records, metrics)
    )


def _close_up(records: Sequence[Record], source_still: str) -> Iterator[str]:
    """One run of each system, at the loss nearest to a typical one."""
    firsts = [record for record in records if "still" in record]
    chosen = min(firsts, key=lambda r: abs((r["loss_percent"] or 0) - _SHOWN_LOSS_PERCENT))
    runs = [record for record in firsts if _condition(record) == _condition(chosen)]
    index = still_index(chosen["frames"])
    yield html.heading(f"One run at {_condition(chosen)}, seed {chosen['seed']}", 3)
    curves = {r["system"]: html.Curve(range(r["frames"]), r["frame_psnr_y"]) for r in runs}
    yield html.grid([html.chart("PSNR of each frame", "frame", "luma PSNR (dB)", curves)])
    stills = [
        html.picture(r["still"], f"{r['system']}: {r['frame_psnr_y'][index]:.1f} dB") for r in runs
    ]
    yield html.grid([html.picture(source_still, f"source, frame {index}"), *stills], small=True)


def sweep_page(records: Sequence[Record], source_stills: Mapping[str, str]) -> str:
    seeds = len({record["seed"] for record in records})
    pieces = [html.paragraph(f"Means over {seeds} seeds. Bands are 95% confidence intervals.")]
    for clip, of_clip in _grouped(records, lambda r: r["clip"]).items():
        pieces.append(html.heading(clip))
        for caption, rows in mean_tables(of_clip):
            pieces += [html.paragraph(caption), html.table(rows)]
        for (terms, link), group in _grouped(of_clip, lambda r: (_terms(r), r["link"])).items():
            pieces.append(html.heading(f"{terms}, link {link}", 3))
            if group[0]["loss_percent"] is not None:
                pieces.append(_charts(group, "loss_percent", "packet loss (%)", list(_METRICS)))
            pieces += _close_up(group, source_stills[clip])
        if len({record["bpp"] for record in of_clip}) > 1:
            for condition, group in _grouped(of_clip, lambda r: _condition(r) + _within(r)).items():
                pieces.append(html.heading(f"Against rate, at {condition}", 3))
                pieces.append(_charts(group, "bpp", "bits per pixel", ["psnr_y", "ssim_y", "vmaf"]))
        if len({record.get("latency_ms") for record in of_clip}) > 1:
            for (bpp, condition), group in _grouped(
                of_clip, lambda r: (r["bpp"], _condition(r))
            ).items():
                pieces.append(
                    html.heading(f"Against latency, at {bpp:g} bit per pixel and {condition}", 3)
                )
                pieces.append(
                    _charts(group, "latency_ms", "latency (ms)", ["psnr_y", "frozen_frames"])
                )
    return html.page("mdstream comparison", pieces)
