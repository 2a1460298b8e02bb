"""Frames as callers have them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np

from mdstream.errors import UsageError
from mdstream.video import Frame, Plane, VideoFormat

FrameLike: TypeAlias = Plane | Sequence[Plane]
"""A gray plane alone, `(y,)` or `(y, u, v)`."""


def as_frame(frame: FrameLike) -> Frame:
    """A copy, so that the caller may reuse its buffers while a GOF is being gathered."""
    planes = (frame,) if isinstance(frame, np.ndarray) else frame
    if len(planes) not in (1, 3) or any(np.ndim(plane) != 2 for plane in planes):
        raise UsageError("a frame is a 2-D array of gray, or (y, u, v) planes in 4:2:0")
    return tuple(np.array(plane, order="C") for plane in planes)


def format_of(frame: Frame) -> VideoFormat:
    rows, columns = frame[0].shape
    return VideoFormat(columns, rows, gray=len(frame) == 1)


def with_format(
    frames: Iterable[FrameLike], video: VideoFormat | None
) -> tuple[Iterator[Frame], VideoFormat]:
    """Without `video`, it is the source's own format, or else the first frame's at 30 frames/s."""
    rest = map(as_frame, frames)
    first = next(rest, None)
    if first is None:
        raise UsageError("there are no frames")
    return chain([first], rest), video or getattr(frames, "format", None) or format_of(first)
