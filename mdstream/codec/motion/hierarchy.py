"""Which frames of a GOF are predicted from which.

The middle frame is the low band. The first and last are predicted from it, and then each gap is
halved, its middle predicted from both ends. Against a low band at the start, this leaves two
frames with only one reference, not four.
"""

import functools
import itertools
from dataclasses import dataclass


@dataclass(frozen=True)
class FramePlace:
    """One frame's lifting step. A frame's index is its place in coding order."""

    time: int
    layer: int
    references: tuple[int, ...] = ()
    distances: tuple[int, ...] = ()
    """Frames from this one to each reference."""
    hint: tuple[int, int] | None = None
    """An earlier frame, and the side of its motion, that this frame's motion should resemble."""
    is_reference: bool = False


@functools.cache
def coding_order(frame_count: int) -> tuple[FramePlace, ...]:
    middle = (frame_count - 1) // 2
    ends = sorted({0, frame_count - 1} - {middle})
    plan: list[tuple[int, int, tuple[int, ...]]] = [(middle, 0, ())]
    plan += [(end, 1, (middle,)) for end in ends]
    for layer in itertools.count(2):
        gaps = itertools.pairwise(sorted(time for time, _, _ in plan))
        halves = [((a + b) // 2, layer, (a, b)) for a, b in gaps if b - a > 1]
        if not halves:
            break
        plan += halves
    index_of = {time: index for index, (time, _, _) in enumerate(plan)}
    referenced = {time for _, _, times in plan for time in times}
    result = []
    for index, (time, layer, times) in enumerate(plan):
        references = tuple(index_of[each] for each in times)
        hint = (1, 0) if index == 2 and layer == 1 else None
        if layer > 1:
            # The later of the two references was itself predicted across this frame.
            later = max(references)
            hint = (later, plan[later][2].index(plan[min(references)][0]))
        distances = tuple(each - time for each in times)
        result.append(FramePlace(time, layer, references, distances, hint, time in referenced))
    return tuple(result)


def temporal_layers(frame_count: int) -> list[list[int]]:
    """The frames of each temporal layer. They depend only on earlier temporal layers."""
    plan = coding_order(frame_count)
    groups = itertools.groupby(range(frame_count), lambda index: plan[index].layer)
    return [list(group) for _, group in groups]
