"""The cases of RFC 8867, on the virtual clock: the use of the link, its queue, and fairness."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from clips import print_row

from mdstream.lab.simulate import Simulation
from mdstream.link.channel import Link, Passage
from mdstream.link.profile import Profile, load_link
from mdstream.options import Coding, Rate, Settings
from mdstream.video import VideoFormat

CASES_S = {
    **{"variable-capacity": 100, "variable-shared": 125, "congested-feedback": 100},
    **{"competing-streams": 120, "long-tcp": 115, "short-tcp": 295, "pause": 120},
}
CEILING_BPS = 1.5e6
SIDE, FPS = 112, 30
"""Noise of this size can use the whole ceiling."""


def usable_and_fair_bits(profile: Profile, second: int) -> tuple[float, float]:
    """What all flows could carry in this second, and an equal share among those that last."""
    way = profile.phase_at(second + 0.5)[0].forward
    assert way.rate
    kinds = [each.kind for each in way.traffic]
    streams = 1 + kinds.count("stream")
    wanted_bps = np.inf if "tcp" in kinds else streams * CEILING_BPS
    usable_bps = min(way.rate.rate_bps, wanted_bps)
    return usable_bps, min(usable_bps / (streams + kinds.count("tcp")), CEILING_BPS)


def measure(case: str) -> list[str]:
    profile, seconds = load_link(f"rfc8867-{case}"), CASES_S[case]
    noise = np.random.default_rng(1).integers(0, 256, (7, SIDE, SIDE), np.uint8)
    frames = [(noise[number % len(noise)],) for number in range(seconds * FPS)]
    ours: list[Passage] = []
    everyones_bits = np.zeros(seconds)

    def note(data: bytes | None, passage: Passage) -> None:
        if 0 <= passage.sent_s < seconds:
            everyones_bits[int(passage.sent_s)] += 8 * passage.size_bytes * arrived(passage)
            ours.extend([passage] * (data is not None))

    def arrived(passage: Passage) -> bool:
        return passage.fate == "arrived"

    def watch(links: list[Link]) -> None:
        links[0].forward.on_passage = note

    settings = Settings(Rate(CEILING_BPS), Coding(motion=False))
    result = Simulation(frames, VideoFormat(SIDE, SIDE, gray=True), settings, 1).run(
        profile, 1, on_links=watch
    )
    usable_bits, fair_bits = np.sum([usable_and_fair_bits(profile, s) for s in range(seconds)], 0)
    queues_ms = [1000 * each.queue_s for each in ours if arrived(each)]
    return [
        f"{everyones_bits.sum() / usable_bits:.0%}",
        "{:.0f}, {:.0f}".format(*np.percentile(queues_ms, [50, 95])),
        f"{1 - len(queues_ms) / len(ours):.1%}",
        f"{sum(8 * each.size_bytes for each in ours if arrived(each)) / fair_bits:.2f}",
        f"{result.frozen_frames / result.frames:.1%}",
    ]


if __name__ == "__main__":
    print_row("case", "used", "queue in ms", "lost", "of an equal share", "frozen")
    with ProcessPoolExecutor() as pool:
        for name, figures in zip(CASES_S, pool.map(measure, CASES_S), strict=True):
            print_row(f"`{name}`", *figures)
