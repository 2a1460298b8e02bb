"""Panels that share a time axis, and how they are drawn."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mdstream.lab import html
from mdstream.lab.html import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SENT, DELIVERED, QUEUE, LOSS, DELAY = "Sent", "Delivered", "Queue", "Loss", "Delay of each frame"

_LEAST_BIN_S, _MOST_BINS = 0.25, 240
_PANEL_INCHES, _WIDTH_INCHES = 1.55, 12
_MOST_DOTS = 2000
"""More are drawn as a picture within the chart, so that a long run's page stays small."""
_HEADROOM = 1.08
_COLOURS = {
    **dict.fromkeys(("picture", "picture and its parity", "shown", "decoded"), "#2f7fc1"),
    **dict.fromkeys(("parity", "late", "too late", "in time", "planned for"), "#e8a020"),
    **dict.fromkeys(("resends", "frozen", "at a full queue", "not repaired"), "#d1342f"),
    **dict.fromkeys(("sound", "way back", "round trip"), "#2a9d6f"),
    **dict.fromkeys(("by the policer", "sender's estimate", "with holes"), "#8e3bb5"),
    **dict.fromkeys(("capacity", "latency", "ceiling"), "#111111"),
    **dict.fromkeys(
        ("reports and probes", "by the link", "missing", "a packet's crossing"), "#6c757d"
    ),
    **dict.fromkeys(("other traffic", "one-way", "in GOFs"), "#c3c9d1"),
    "damaged": "#b5651d",
    **dict.fromkeys(("skipped", "dropped by this host", "encoding"), "#d1342f"),
    "buffer": "#8e3bb5",
    "jitter": "#b5651d",
}
_OTHER_COLOURS = ("#2f7fc1", "#d1342f", "#8e3bb5", "#e8a020", "#2a9d6f", "#b5651d")


@dataclass(frozen=True)
class Panel:
    """Each curve has a label. A value that is not a number leaves a gap."""

    title: str
    unit: str
    stacked: Mapping[str, Curve] = field(default_factory=dict)
    """They have the same times, and are drawn one upon another."""
    lines: Mapping[str, Curve] = field(default_factory=dict)
    limits: Mapping[str, Curve] = field(default_factory=dict)
    """Drawn dashed. One that is far above the rest is left off the scale."""
    dots: Mapping[str, Curve] = field(default_factory=dict)
    spans: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    notes: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    from_zero: bool = True


def bin_width_s(duration_s: float) -> float:
    return max(_LEAST_BIN_S, duration_s / _MOST_BINS)


def joined(
    spans: Iterable[tuple[float, float]], within_s: float = 1e-6
) -> list[tuple[float, float]]:
    """Spans that are in order, with those that touch made one."""
    merged: list[tuple[float, float]] = []
    for start_s, end_s in spans:
        if merged and start_s <= merged[-1][1] + within_s:
            start_s = merged.pop()[0]
        merged.append((start_s, end_s))
    return merged


def chart(panels: Sequence[Panel], end_s: float) -> str:
    """Inline SVG, with the panels one under another."""
    with html.drawing(_WIDTH_INCHES, _PANEL_INCHES * len(panels) + 0.4) as figure:
        rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, panel in zip(rows, panels, strict=True):
            _draw(axes, panel)
        rows[-1].set(xlabel="time (s)", xlim=(0, max(end_s, _LEAST_BIN_S)))
        return html.svg(figure)


def _peak(values: Iterable[float]) -> float:
    return max((each for each in values if math.isfinite(each)), default=0.0)


def _has_news(curve: Curve) -> bool:
    return any(math.isfinite(each) and each for each in curve.y)


def _colour(label: str, place: int) -> str:
    number = label.rpartition("path ")[2]
    if number.isdigit():  # A path has one colour in every panel.
        return _OTHER_COLOURS[(int(number) - 1) % len(_OTHER_COLOURS)]
    return _COLOURS.get(label, _OTHER_COLOURS[place % len(_OTHER_COLOURS)])


def _draw(axes: "Axes", panel: Panel) -> None:
    peak = 0.0
    if stacked := {label: each for label, each in panel.stacked.items() if _has_news(each)}:
        # The first and the last bin are repeated, so that they are drawn at their full width.
        layers = [[each.y[0], *each.y, each.y[-1]] for each in stacked.values()]
        colours = [_colour(label, place) for place, label in enumerate(stacked)]
        inner_s = next(iter(stacked.values())).x
        times_s = [inner_s[0] - _LEAST_BIN_S, *inner_s, inner_s[-1] + _LEAST_BIN_S]
        axes.stackplot(
            times_s, layers, labels=stacked, colors=colours, step="mid", lw=0, alpha=0.85
        )
        peak = _peak(np.sum(layers, axis=0))
    for place, (label, curve) in enumerate(panel.lines.items()):
        if _has_news(curve):
            marker = "." * (len(curve.x) == 1)
            axes.plot(curve.x, curve.y, c=_colour(label, place), lw=1.2, marker=marker, label=label)
            peak = max(peak, _peak(curve.y))
    for place, (label, curve) in enumerate(panel.dots.items()):
        if len(curve.x):
            is_many, colour = len(curve.x) > _MOST_DOTS, _colour(label, place)
            axes.plot(curve.x, curve.y, ".", c=colour, ms=3, label=label, rasterized=is_many)
            peak = max(peak, _peak(curve.y))
    top = _draw_limits(axes, panel, peak)
    _draw_marks(axes, panel)
    if panel.from_zero:
        axes.set_ylim(0, _HEADROOM * top or 1)
    axes.set_title(panel.title, loc="left", fontsize="medium", fontweight="bold", pad=3)
    axes.set_ylabel(panel.unit)
    axes.tick_params(labelbottom=True, labelsize="small")
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            fontsize="small",
            frameon=False,
            labelspacing=0.2,
        )
    else:
        axes.text(0.5, 0.5, "none", transform=axes.transAxes, ha="center", color="#6c757d")


def _draw_limits(axes: "Axes", panel: Panel, peak: float) -> float:
    """Gives the top of the scale."""
    top, far = peak, 4 * peak or math.inf
    for place, (label, curve) in enumerate(panel.limits.items()):
        if known := [each for each in curve.y if math.isfinite(each)]:
            style, colour = ":" if label == "ceiling" else "--", _colour(label, place)
            text = (
                f"{label} ({min(known):.0f}{'+' * (max(known) > 1.01 * min(known))})"
                if min(known) > far
                else label
            )
            axes.plot(curve.x, curve.y, style, c=colour, lw=1.3, drawstyle="steps-mid", label=text)
            top = max(top, _peak(each for each in known if each <= far))
    return top


def _draw_marks(axes: "Axes", panel: Panel) -> None:
    for place, (label, spans) in enumerate(panel.spans.items()):
        if spans:
            axes.broken_barh(
                [(start_s, end_s - start_s) for start_s, end_s in spans],
                (0, 1),
                transform=axes.get_xaxis_transform(),
                color=_colour(label, place),
                alpha=0.3,
                lw=0,
                label=label,
                rasterized=len(spans) > _MOST_DOTS,
            )
    for text, place_xy in panel.notes.items():
        axes.annotate(
            text,
            place_xy,
            (14, 10),
            textcoords="offset points",
            fontsize="small",
            bbox={"boxstyle": "circle,pad=0.15", "fc": "white", "lw": 0.7},
            arrowprops={"arrowstyle": "-", "lw": 0.7, "shrinkB": 0},
        )
