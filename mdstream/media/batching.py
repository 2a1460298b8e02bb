"""Gathers a source's frames into GOFs."""

from collections.abc import Iterable, Iterator

from mdstream.video import Frame


def group_frames(frames: Iterable[Frame], gof: int) -> Iterator[tuple[int, list[Frame], bool]]:
    """Each GOF's first frame number, its frames, and whether it is the last.

    A source that fails, or is interrupted, still gives its last frames first.
    """
    first_frame, pending = 0, list[Frame]()
    try:
        for frame in frames:
            if len(pending) == gof:
                yield first_frame, pending, False
                first_frame, pending = first_frame + gof, []
            pending.append(frame)
    except (Exception, KeyboardInterrupt):
        if pending:
            yield first_frame, pending, True
        raise
    if pending:
        yield first_frame, pending, True
