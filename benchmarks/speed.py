"""Frames per second, time by stage and peak memory, beside x264 and VP8 in the same run."""

import cProfile
import multiprocessing
import pstats
import resource
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from clips import find, folder_argument, print_row
from rival_codecs import CODECS, code_clip

from mdstream.lab.stored_clip import StoredClip
from mdstream.media.source import read_clip
from mdstream.options import Coding, Rate, SourceOptions
from mdstream.video import Frame, VideoFormat

CLIPS = ("football_sif", "garden_720p", "street_1080p")
RIVALS = ("x264-veryfast-zerolatency", "x264-ultrafast", "vp8-realtime")
OURS = {
    "mdstream": (Coding(), 1),
    "mdstream, no motion": (Coding(motion=False), 1),
    "mdstream, two cores": (Coding(), 2),
}
RATE = Rate(bpp=0.25)
FRAMES = SourceOptions(frames=96)
ROUNDS = 3
STAGES = {
    "motion": "motion search",
    "lifting": "compensation",
    "wavelet": "wavelet",
    "quantiser": "quantiser",
    "spiht": "SPIHT",
}


def seconds(
    name: str, video: VideoFormat, frames: Sequence[Frame], level: float
) -> tuple[float, float]:
    """To encode, and for ours to decode."""
    if name in RIVALS:
        pictures, started_s = CODECS[name].pictures(frames, video), time.perf_counter()
        CODECS[name].encode(pictures, video, level)
        return time.perf_counter() - started_s, 0.0
    started_s = time.perf_counter()
    stored = StoredClip(frames, video, RATE, *OURS[name])
    encoded_s = time.perf_counter()
    for _ in stored.frames():
        pass
    return encoded_s - started_s, time.perf_counter() - encoded_s


def peak_megabytes(name: str, path: str, level: float) -> float:
    """To encode, in a fresh process, beyond what holding the clip took."""
    video, frames = read_clip(path, FRAMES)
    pictures = CODECS[name].pictures(frames, video) if name in RIVALS else []
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if name in RIVALS:
        CODECS[name].encode(pictures, video, level)
    else:
        StoredClip(frames, video, RATE, *OURS[name])
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def stages(video: VideoFormat, frames: Sequence[Frame]) -> str:
    """A kernel's time is its caller's own, so the caller's module names the stage."""
    with cProfile.Profile() as profile:
        StoredClip(frames, video, RATE, Coding(), 1)
    totals_ms = Counter[str]()
    for (file, _, _), (_, _, own_s, _, _) in pstats.Stats(profile).stats.items():  # type: ignore[attr-defined]
        totals_ms[STAGES.get(Path(file).stem, "other")] += 1000 * own_s / len(frames)
    return ", ".join(f"{stage} {ms:.1f}" for stage, ms in totals_ms.most_common())


def main(folder: Path) -> None:
    context = multiprocessing.get_context("forkserver")
    context.Pool(1).terminate()  # Starts the server while this process is still small.
    print_row(
        "clip", "codec", "encode, frames/s", f"over {RIVALS[0]}", "decode, frames/s", "peak MB"
    )
    for clip in CLIPS:
        video, frames = read_clip(find(folder, clip), FRAMES)
        rivals = {
            name: code_clip(CODECS[name], frames, video, RATE.bytes_for(video, len(frames)), 3)
            for name in RIVALS
        }
        levels = {name: each.level for name, each in rivals.items()} | dict.fromkeys(OURS, 0.0)
        # In turns, and the best of each, so that a busy moment favours nobody.
        rounds = [
            {name: seconds(name, video, frames, levels[name]) for name in levels}
            for _ in range(ROUNDS)
        ]
        best_s = {
            name: [min(each[name][way] for each in rounds) for way in (0, 1)] for name in levels
        }
        for name, (encode_s, decode_s) in best_s.items():
            with context.Pool(1) as pool:
                peak = pool.apply(peak_megabytes, (name, find(folder, clip), levels[name]))
            rates = (
                f"{len(frames) / each:.0f}"
                for each in (encode_s, decode_s or rivals[name].decode_s)
            )
            print_row(
                clip, name, next(rates), best_s[RIVALS[0]][0] / encode_s, next(rates), f"{peak:.0f}"
            )
        print(f"{clip}, encoding in ms a frame: {stages(video, frames)}")


if __name__ == "__main__":
    main(folder_argument(__doc__))
