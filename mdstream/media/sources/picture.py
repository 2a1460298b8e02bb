"""A decoded picture, with what is known of it beyond its samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import av
import numpy as np


class Orientation(NamedTuple):
    """How to make a picture upright: transpose it or not, then step through rows and columns."""

    transposed: bool = False
    row_step: int = 1
    column_step: int = 1


@dataclass(frozen=True, eq=False)
class Picture:
    image: av.VideoFrame
    time_s: float | None = None
    """Its presentation time. Without one, it follows the picture before."""
    pixel_aspect: Fraction = Fraction(1)
    orientation: Orientation = Orientation()
    arrived_s: float = 0.0
    duration_s: float = 0.0
    jump_s: float = 0.0
    """What was added to its timestamp, to undo the jumps of the source's clock."""


def put_back(head: list[Picture], rest: Iterator[Picture]) -> Iterator[Picture]:
    """Lets go of `head` once it is past. A chain of the list itself would hold it to the end."""
    return chain(iter(head), rest)


def orientation_of(image: av.VideoFrame) -> Orientation | None:
    """By the display matrix, if the image has one."""
    matrix = image.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return None
    (xx, xy), (yx, yy) = np.frombuffer(matrix, np.int32).reshape(3, 3)[:2, :2].tolist()
    transposed = abs(xy) > abs(xx)
    down, across = (xy, yx) if transposed else (yy, xx)
    return Orientation(transposed, -1 if down < 0 else 1, -1 if across < 0 else 1)
