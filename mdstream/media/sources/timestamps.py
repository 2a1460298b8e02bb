"""Finds a source's true frame rate, and mends timestamps that are out of order or jump."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from statistics import fmean

from mdstream.media.sources.picture import Picture
from mdstream.video import DEFAULT_FPS, MAX_FPS, MIN_FPS, usual_rate

_ENOUGH_STEPS = 8
_ORDINARY_STEPS = 1.75
_LIVE_JITTER_S = 1.0


def frame_rate(declared: Fraction, times_s: Iterable[float], is_whole: bool = False) -> Fraction:
    """The declared rate, unless the timestamps show that it would drop frames or repeat them all.

    `declared` is 0 if there is none. `is_whole` says that `times_s` covers the source, or enough
    of it to rule out that it merely opens with a still.
    """
    steps_s = sorted(b - a for a, b in pairwise(sorted(times_s)) if b > a)
    rate = declared
    if steps_s:
        # The lower quartile is neither a pause nor two frames that happened to be close.
        typical_s = steps_s[len(steps_s) // 4]
        measured = 1 / fmean(s for s in steps_s if typical_s / 2 < s < 1.5 * typical_s)
        tolerance = 1.03 if len(steps_s) >= _ENOUGH_STEPS else 1.15
        is_even = is_whole and len(steps_s) > 2 and steps_s[1] > 0.75 * typical_s
        if measured > declared * tolerance or (is_even and measured < declared / tolerance):
            rate = usual_rate(measured) or Fraction(measured).limit_denominator(10)
            rate = max(rate, MIN_FPS)
    return min(max(rate or DEFAULT_FPS, MIN_FPS), Fraction(MAX_FPS))


def disorder(stamps: Sequence[int | None]) -> int:
    """How many of the timestamps are missing, or fail to follow the one before."""
    known = [each for each in stamps if each is not None]
    return len(stamps) - len(known) + sum(b <= a for a, b in pairwise(known))


def without_jumps(
    pictures: Iterator[Picture], step_s: float, longest_still_s: float, live: bool
) -> Iterator[Picture]:
    """The pictures, on a clock that never jumps. A lone timestamp that is out of place is removed.

    A gap is a still picture if we waited through it, or, in a source that is not live, if it is
    no longer than `longest_still_s`. Any other gap, and any step back, is a jump of the clock.
    """
    before: Picture | None = None  # The latest whose timestamp was believed.
    expected_s, offset_s = step_s, 0.0
    picture = next(pictures, None)
    while picture:
        following, time_s = None, picture.time_s
        if time_s is not None and before and before.time_s is not None:
            gap_s, waited_s = time_s - before.time_s, picture.arrived_s - before.arrived_s
            believed_s = max(_ORDINARY_STEPS * expected_s, 2 * waited_s + _LIVE_JITTER_S * live)
            if not 0 < gap_s <= believed_s:
                # A live picture cannot wait for the next one to vouch for it.
                following = None if live else next(pictures, None)
                next_s = following.time_s if following else None
                if (
                    next_s is not None
                    and before.time_s < next_s
                    and not 0 < gap_s < next_s - before.time_s
                ):
                    time_s = None
                elif live or not 0 < gap_s <= longest_still_s:
                    offset_s += expected_s - gap_s
        if time_s is None:
            expected_s += step_s
        else:
            before, expected_s = picture, step_s
        mended_s = None if time_s is None else time_s + offset_s
        yield replace(picture, time_s=mended_s, jump_s=offset_s)
        picture = following or next(pictures, None)
