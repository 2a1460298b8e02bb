"""The pieces of a self-contained report. Whatever text goes in comes out as text."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

from mdstream.media.convert import to_rgb
from mdstream.video import Frame, VideoFormat

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; margin: 0 auto; padding: 1rem 1.5rem;
       max-width: 76rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d5dae1 }
.grid { display: grid; gap: 1rem;
        grid-template-columns: repeat(auto-fill, minmax(min(100%, 30rem), 1fr)) }
.grid.small { grid-template-columns: repeat(auto-fill, minmax(min(100%, 17rem), 1fr)) }
svg, img { width: 100%; height: auto } figure { margin: 0 } figcaption { color: #556 }
.scroll { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e6e9ee;
         white-space: nowrap }
th:first-child, td:first-child { text-align: left }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STILL_WIDTH = 480
_OURS = ("#d1342f", "#e08a00", "#8e3bb5", "#b5651d")
_OTHERS = ("#1f6fb2", "#2a9d8f", "#6c757d", "#5aa9e6", "#3d405b", "#7cb518", "#a0a6ad")


@dataclass(frozen=True)
class Curve:
    x: Sequence[float]
    y: Sequence[float]
    margins: Sequence[float] | None = None
    """Half of each confidence interval."""


@contextmanager
def drawing(width_inches: float, height_inches: float) -> Iterator["Figure"]:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": False}):
        yield Figure(figsize=(width_inches, height_inches), layout="constrained")


def svg(figure: "Figure") -> str:
    file = io.StringIO()
    figure.savefig(
        file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    return file.getvalue()[file.getvalue().index("<svg") :]


def still_png(frame: Frame, video: VideoFormat) -> str:
    """The middle of a frame, pixel for pixel, in base 64."""
    from matplotlib.image import imsave

    rows, columns = min(video.height, _STILL_WIDTH * 3 // 4), min(video.width, _STILL_WIDTH)
    top, left = (video.height - rows) // 2, (video.width - columns) // 2
    file = io.BytesIO()
    imsave(file, to_rgb(frame, video)[top : top + rows, left : left + columns], format="png")
    return base64.b64encode(file.getvalue()).decode()


def chart(title: str, x_label: str, y_label: str, curves: Mapping[str, Curve]) -> str:
    """Inline SVG. Curves whose names start with "mdstream" stand out."""
    with drawing(7, 3.8) as figure:
        axes = figure.subplots()
        counts = [0, 0]
        for name, curve in curves.items():
            is_ours = name.startswith("mdstream")
            colours = _OURS if is_ours else _OTHERS
            colour = colours[counts[is_ours] % len(colours)]
            counts[is_ours] += 1
            marker = "o" if len(curve.x) <= 20 else ""
            width, layer = (2.4, 3) if is_ours else (1.3, 2)
            axes.plot(
                curve.x, curve.y, marker=marker, ms=3, c=colour, lw=width, zorder=layer, label=name
            )
            if curve.margins:
                pairs = list(zip(curve.y, curve.margins, strict=True))
                low, high = [y - m for y, m in pairs], [y + m for y, m in pairs]
                axes.fill_between(curve.x, low, high, color=colour, alpha=0.13, linewidth=0)
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.3)
        if len(curves) > 1:
            figure.legend(loc="outside right upper", fontsize="small", frameon=False)
        return svg(figure)


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def column(pieces: Iterable[str]) -> str:
    return f"<div>{''.join(pieces)}</div>"


def grid(pieces: Iterable[str], small: bool = False) -> str:
    return f'<div class="grid{" small" * small}">{"".join(pieces)}</div>'


def picture(png_base64: str, caption: str) -> str:
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{escape(png_base64)}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the head."""
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'


def page(title: str, pieces: Iterable[str]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
        f"{heading(title, 1)}{''.join(pieces)}</html>"
    )
