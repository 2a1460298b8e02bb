"""Gathers a source's frames into GOFs."""

from collections.abc import Iterable, Iterator
from itertools import islice

from mdstream.video import Frame


def group_frames(frames: Iterable[Frame], gof: int) -> Iterator[tuple[int, list[Frame], bool]]:
    """Each GOF's first frame number, its frames, and whether it is the last."""
    source = iter(frames)
    first_frame, pending = 0, list(islice(source, gof + 1))
    while pending:
        yield first_frame, pending[:gof], len(pending) <= gof
        first_frame += gof
        pending = pending[gof:] + list(islice(source, gof if len(pending) > gof else 0))
