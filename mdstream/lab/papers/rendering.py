"""A paper's findings as text and pictures."""

from pathlib import Path

from mdstream.lab.papers.findings import Cell, Plot, Table


def _text(cell: Cell) -> str:
    return "–" if cell is None else f"{cell:.2f}" if isinstance(cell, float) else str(cell)


def as_markdown(table: Table) -> str:
    """Aligned, so that it reads well in a terminal too."""
    rows = [list(table.columns), *([_text(cell) for cell in row] for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = [
        "| " + " | ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) + " |"
        for row in rows
    ]
    return "\n".join([table.caption, "", *lines])


def draw(plot: Plot, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    for label, (x, y) in plot.curves.items():
        axes.plot(x, y, marker="o" if len(x) <= 20 else None, markersize=4, label=label)
    # A clip's name is text, even with dollar signs in it.
    axes.set_title(plot.title, parse_math=False)
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    figure.savefig(path, dpi=120)
