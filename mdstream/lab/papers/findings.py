"""What a paper's experiment takes, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from mdstream.video import Frame, VideoFormat

_Figures = TypeVar("_Figures")

Cell: TypeAlias = str | float | None
"""None is a figure that the paper does not give."""
Progress: TypeAlias = Callable[[float], None]
"""Takes the share of one clip's work that has just been done."""


@dataclass(frozen=True)
class Clip:
    name: str
    video: VideoFormat
    frames: Sequence[Frame]

    def published(self, by_sequence: Mapping[str, _Figures]) -> _Figures | None:
        """A paper's figures for the sequence that this clip is named after."""
        return next((found for key, found in by_sequence.items() if key in self.name.lower()), None)


@dataclass(frozen=True)
class Table:
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Plot:
    """Curves by their labels, as (x values, y values). `name` goes into the file's name."""

    name: str
    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, tuple[Sequence[float], Sequence[float]]]


@dataclass(frozen=True)
class Findings:
    tables: Sequence[Table]
    plots: Sequence[Plot] = field(default_factory=tuple)
