"""The default stream over links drawn at random, beside a sender that knows each link ahead.

The ideal picture is our own on a clean link, at the rate that the link delivers at that moment.
"""

import argparse
import itertools
import logging
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from random import Random
from typing import NamedTuple

import numpy as np
from clips import print_row

from mdstream.lab.simulate import Simulation
from mdstream.link.impairments import Phase
from mdstream.link.profile import Profile, load_link
from mdstream.media.sources.source import read_clip
from mdstream.options import Rate, Settings, SourceOptions
from mdstream.video import Frame, VideoFormat

PHASES, PHASE_S, SETTLING_S = 4, 4, 2
CLEAN_KBITS = (60, 120, 250, 500, 1000, 2000)


class Drawn(NamedTuple):
    profile: Profile
    ceiling_kbits: int
    latency_s: float
    round_trip_ms: int
    delivered_kbits: list[float]
    """In each phase."""


def draw(seed: int) -> Drawn:
    pick = Random(seed).choice
    way_ms, kbits = pick([5, 20, 20, 50, 120, 300]), pick([200, 300, 450, 700, 1000])
    loss, burst, queue_ms = pick([0, 0, 0.01, 0.05, 0.15]), pick([1, 4]), pick([30, 60, 300, 3000])
    jitter_ms, back = pick([0, 0, way_ms // 5]), pick(["", "", "", "rate 64kbit limit 60"])
    losing = f"loss gemodel {loss / (1 - loss) / burst:.3%} {1 / burst:.0%}" if loss else ""
    phases, delivered_kbits = [], []
    for place in range(PHASES):
        share, detour_ms = (pick([0.4, 1, 1, 1.5]), pick([0, 0, 0, 25])) if place else (1, 0)
        delay, rate = f"delay {way_ms + detour_ms}ms", round(share * kbits)
        queue = f"rate {rate}kbit -28 bfifo limit {4000 + rate * queue_ms // 8}"
        forward = load_link(netem=f"{delay} {jitter_ms}ms {losing} {queue}").phases[0].forward
        reverse = load_link(netem=f"{delay} {losing} {back}").phases[0].forward
        phases.append(Phase(forward, reverse, PHASE_S))
        delivered_kbits.append(rate * (1 - loss))
    latency_s = (way_ms + pick([150, 400])) / 1000
    profile = Profile(tuple(phases))
    return Drawn(profile, pick([300, 600, 2000]), latency_s, 2 * way_ms, delivered_kbits)


@cache
def looped(clip: str) -> tuple[VideoFormat, list[Frame]]:
    video, frames = read_clip(clip, SourceOptions())
    back_and_forth = itertools.cycle(frames + frames[-2:0:-1])
    return video, list(itertools.islice(back_and_forth, round(PHASES * PHASE_S * video.fps)))


def psnr(clip: str, link: Profile, latency_s: float, kbits: int) -> float:
    """A late frame counts as a freeze."""
    logging.disable()
    video, frames = looped(clip)
    settings = Settings(Rate(1000 * kbits), latency_s=latency_s)
    result = Simulation(frames, video, settings, 1).run(link, 1)
    return float(np.mean(result.frame_timely_psnr_y[round(SETTLING_S * video.fps) :]))


def shortfall_db(clip: str, clean_db: list[float], link: Drawn) -> float:
    usable_kbits = np.minimum(np.repeat(link.delivered_kbits, PHASE_S), link.ceiling_kbits)
    ideal_db = np.interp(np.log(usable_kbits[SETTLING_S:]), np.log(CLEAN_KBITS), clean_db).mean()
    return float(ideal_db) - psnr(clip, link.profile, link.latency_s, link.ceiling_kbits)


def main(clip: str, count: int) -> None:
    links = [draw(seed) for seed in range(count)]
    with ProcessPoolExecutor() as pool:
        clean = partial(psnr, clip, load_link(netem="delay 20ms"), 0.4)
        shortfall = partial(shortfall_db, clip, list(pool.map(clean, CLEAN_KBITS)))
        shortfalls_db = np.array(list(pool.map(shortfall, links)))
    is_near = np.array([each.round_trip_ms <= 100 for each in links])
    print_row("round trips", "links", "mean shortfall", "90th percentile")
    kinds = {"all": is_near | ~is_near, "10 to 100 ms": is_near, "240 and 600 ms": ~is_near}
    for name, chosen in kinds.items():
        each_db = shortfalls_db[chosen]
        print_row(name, str(len(each_db)), each_db.mean(), np.percentile(each_db, 90))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip")
    parser.add_argument("--links", type=int, default=120)
    given = parser.parse_args()
    main(given.clip, given.links)
