"""Speed by processor time, as a ratio to x264 veryfast and FFmpeg's decoder in the same run.

Both run on one thread, at 0.25 bit per pixel. Over 1, we are faster.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from both_ends import stream
from clips import find, folder_argument, print_row
from numpy.typing import NDArray
from rival_codecs import CODECS, code_clip

from mdstream.lab.stored_clip import StoredClip
from mdstream.media.sources.source import read_clip
from mdstream.options import Coding, Rate, Settings, SourceOptions
from mdstream.video import Frame, VideoFormat

CLIPS = ("football_sif", "garden_720p", "street_1080p")
RIVAL = CODECS["x264-veryfast-zerolatency"]
RATE = Rate(bpp=0.25)
FRAME_COUNT = 96
ROUNDS = 3
LOSSES = (0.0, 0.2)
STREAMS = {
    "two-way": (Settings(RATE), True),
    "one-way frames": (Settings(RATE, latency_s=0.4), False),
    "one-way GOFs": (Settings(RATE).in_gofs(), False),
}

Times = tuple[float, float]
"""At the sending end and at the receiving end."""


def rival(frames: Sequence[Frame], video: VideoFormat, level: float) -> Times:
    run = code_clip(RIVAL, frames, video, 1, attempts=1, level=level)
    return run.encode_s, run.decode_s


def stored(frames: Sequence[Frame], video: VideoFormat, coding: Coding) -> Times:
    started_s = time.process_time()
    clip = StoredClip(frames, video, RATE, coding, threads=1)
    encoded_s = time.process_time()
    for _ in clip.frames():
        pass
    return encoded_s - started_s, time.process_time() - encoded_s


def live(frames: Sequence[Frame], video: VideoFormat, kind: str, loss: float) -> Times:
    settings, is_two_way = STREAMS[kind]
    cost = stream(frames, video, settings, loss, is_two_way)
    return cost.sender_s, cost.receiver_s


def main(folder: Path) -> None:
    print_row("clip", "", "sender: median (range)", "receiver")
    for clip in CLIPS:
        video, frames = read_clip(find(folder, clip), SourceOptions(FRAME_COUNT))
        frames = (frames + frames[-2:0:-1])[:FRAME_COUNT]
        budget = RATE.bytes_for(video, len(frames))
        level = code_clip(RIVAL, frames, video, budget, 3).level

        cases: dict[str, Callable[[], Times]] = {
            "file": partial(stored, frames, video, Coding()),
            "file, no motion": partial(stored, frames, video, Coding(motion=False)),
        }
        for kind in STREAMS:
            cases |= {f"{kind}, {e:.0%}": partial(live, frames, video, kind, e) for e in LOSSES}
        # A shared host's speed drifts in seconds, so each run goes by the peer's on either side.
        peer_s, own_s = [rival(frames, video, level)], []
        for run in ROUNDS * list(cases.values()):
            own_s.append(run())
            peer_s.append(rival(frames, video, level))
        ratios = np.add(peer_s[:-1], peer_s[1:]) / 2 / own_s
        print_row(clip, "x264, frames/s", *(f"{e:.0f}" for e in len(frames) / np.median(peer_s, 0)))
        for index, name in enumerate(cases):
            print_row(clip, name, *map(_spread, ratios[index :: len(cases)].T))


def _spread(ratios: NDArray[np.float64]) -> str:
    return f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


if __name__ == "__main__":
    main(folder_argument(__doc__))
