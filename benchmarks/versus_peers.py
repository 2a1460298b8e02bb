"""mdstream against WebRTC and x264 over SRT, live: real programs, an emulated link, the wall clock.

A source frame scores the best picture that was on the screen by its deadline, so a late frame
counts as a freeze. Each peer's settings are searched for each link, and its best run counts.
mdstream has one setting for all links, and its median run counts.

SRT needs `ffmpeg` and `srt-live-transmit`. WebRTC needs `chromium`, `unshare` and `ip`.
"""

import argparse
import asyncio
import shutil
import sys
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

from clips import print_row
from live_trial import FPS, Score, Shown, Trial
from piped_streams import stream_ours, stream_srt
from webrtc_call import isolate_network, stream_webrtc

from mdstream.media.sources.source import read_clip
from mdstream.options import SourceOptions

OUR_RUNS = 3
REACH = 2
"""How many steps of a knob are tried each way, so that one unlucky run does not end the search."""
LEAST_GAIN_DB = 0.05
"""A smaller gain is noise, which would lead the search on for ever across a plateau."""
SRT_CODING_S = 0.06
"""About what coding and the programs take, beside the link and SRT's own latency."""
SRT_LATENCY_STEP_MS, SRT_LEAST_LATENCY_MS = 8, 5


class Knob(NamedTuple):
    """A setting of a peer, as a function of the steps from where the search starts."""

    unit: str
    value_at: Callable[[int], int]


class Result(NamedTuple):
    score: Score
    setting: str = ""

    def __str__(self) -> str:
        mean_db, low_db, delay_s = self.score
        return f"{mean_db:.1f} ({low_db:.1f}), {1000 * delay_s:.0f} ms{self.setting}"


def best_run(
    trial: Trial, stream: Callable[..., Coroutine[None, None, list[Shown]]], knobs: Sequence[Knob]
) -> Result:
    """Turns one knob at a time, until none has a better setting within reach."""

    @cache
    def run(steps: tuple[int, ...]) -> Result:
        values = [knob.value_at(step) for knob, step in zip(knobs, steps, strict=True)]
        named = (f"{value} {knob.unit}" for knob, value in zip(knobs, values, strict=True))
        score = trial.judge(asyncio.run(stream(trial, *values)))
        result = Result(score, f" at {', '.join(named)}")
        print(f"  {result}", file=sys.stderr)
        return result

    best, before = (0,) * len(knobs), None
    while best != before:
        before = best
        for index in range(len(knobs)):
            steps = range(best[index] - REACH, best[index] + REACH + 1)
            tried = [(*best[:index], step, *best[index + 1 :]) for step in steps]
            found = max(tried, key=lambda each: run(each).score)
            if run(found).score.mean_db >= run(best).score.mean_db + LEAST_GAIN_DB:
                best = found
    return run(best)


def rate_knob(trial: Trial, first_share: float) -> Knob:
    """Without loss the best rate lies just under a cliff, so the steps are finer there."""
    step = 1.3 if trial.trace else 1.05 + 0.7 * trial.loss
    first_kbits = trial.kbits * first_share * (0.4 if trial.trace else 1)
    return Knob("kbit/s", lambda steps: max(round(first_kbits * step**steps), 10))


def ours(trial: Trial) -> Result:
    scores = sorted(trial.judge(asyncio.run(stream_ours(trial))) for _ in range(OUR_RUNS))
    print("  " + "; ".join(str(Result(each)) for each in scores), file=sys.stderr)
    return Result(scores[OUR_RUNS // 2])


def webrtc(trial: Trial) -> Result:
    return best_run(trial, stream_webrtc, [rate_knob(trial, 0.95 * (1 - trial.loss) ** 3)])


def srt(trial: Trial) -> Result:
    first_ms = round(1000 * (trial.deadline_s - SRT_CODING_S - trial.round_trip_s / 2))
    latency = Knob(
        "ms", lambda steps: max(first_ms + steps * SRT_LATENCY_STEP_MS, SRT_LEAST_LATENCY_MS)
    )
    return best_run(trial, stream_srt, [rate_knob(trial, 0.9 * (1 - trial.loss) ** 3.6), latency])


SYSTEMS = {
    "mdstream": ("mdstream", ours, ()),
    "webrtc": ("WebRTC with AV1", webrtc, ("chromium", "unshare", "ip")),
    "srt": ("x264 over SRT", srt, ("ffmpeg", "srt-live-transmit")),
}
"""Each one's name in the table, how it is run, and the programs that it needs."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip")
    parser.add_argument("--kbits", type=int, default=1000)
    parser.add_argument("--round-trip", type=float, default=40, help="in ms")
    parser.add_argument("--deadlines", type=float, nargs="+", default=[400, 150], help="in ms")
    parser.add_argument("--losses", type=float, nargs="+", default=[0, 10, 20, 40], help="in %%")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--trace", type=Path, help="a Mahimahi trace; --kbits is then the ceiling")
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--one-way", metavar="RANGE", help="no way back, and so no peer")
    parser.add_argument("--playout", choices=["steady", "early"], default="steady", help="ours")
    given = parser.parse_args()
    chosen = ["mdstream"] if given.one_way else given.systems
    for name, _, programs in map(SYSTEMS.__getitem__, chosen):
        if missing := [each for each in programs if not shutil.which(each)]:
            raise SystemExit(f"{name} needs {', '.join(missing)}; or leave it out of --systems")
    if "webrtc" in chosen:
        isolate_network()
    video, frames = read_clip(given.clip, SourceOptions(frames=96))
    if video.gray or video.width % 2 or video.height % 2:
        raise SystemExit("the clip must be in colour, with even sides")
    clip = replace(video, fps=Fraction(FPS)), frames + frames[-2:0:-1]
    print_row("mean PSNR (5th percentile), median delay", *(f"{e:g}% loss" for e in given.losses))
    for deadline_ms, (name, measure, _) in product(
        given.deadlines, map(SYSTEMS.__getitem__, chosen)
    ):
        link = (given.kbits, given.round_trip / 1000, deadline_ms / 1000)
        trials = (
            Trial(
                *clip, *link, loss / 100, given.seconds, given.trace, given.one_way, given.playout
            )
            for loss in given.losses
        )
        print_row(f"{name}, by {deadline_ms:g} ms", *(str(measure(each)) for each in trials))


if __name__ == "__main__":
    main()
