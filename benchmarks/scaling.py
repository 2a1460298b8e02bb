"""How memory grows with length and time with size, and how soon the command answers (Linux)."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from clips import find, folder_argument

from mdstream.lab.stored_clip import StoredClip
from mdstream.media.source import read_clip
from mdstream.options import Coding, Rate, SourceOptions

SIZES = ((608, 342), (1920, 1080))
ROUNDS = 3


def run(*arguments: str) -> tuple[float, float]:
    """A command's seconds, and its peak megabytes."""
    started_s, quiet = time.perf_counter(), subprocess.DEVNULL
    command = [sys.executable, "-m", "mdstream", *arguments]
    with subprocess.Popen(command, stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed")
    return time.perf_counter() - started_s, usage.ru_maxrss / 1024


def coding_s(path: str, size: tuple[int, int]) -> tuple[float, float]:
    video, frames = read_clip(path, SourceOptions(frames=48, size=size))
    rounds = []
    for _ in range(ROUNDS):
        started_s = time.perf_counter()
        stored = StoredClip(frames, video, Rate(bpp=0.25), Coding(), threads=1)
        encoded_s = time.perf_counter()
        for _ in stored.frames():
            pass
        rounds.append((encoded_s - started_s, time.perf_counter() - encoded_s))
    return min(each[0] for each in rounds), min(each[1] for each in rounds)


def main(folder: Path) -> None:
    print(f"--help: {min(run('--help')[0] for _ in range(10)):.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        for count in ("96", "960"):
            file = f"{scratch}/clip.mds"
            _, encode_mb = run("encode", "scene", file, "--size", "640x360", "--frames", count)
            _, decode_mb = run("decode", file, "-")
            print(f"{count} frames: {encode_mb:.0f} MB to encode, {decode_mb:.0f} MB to decode")
    small, large = (coding_s(find(folder, "street_1080p"), size) for size in SIZES)
    ratios = (f"{big_s / little_s:.1f}" for little_s, big_s in zip(small, large, strict=True))
    print("Ten times the pixels takes", " and ".join(ratios), "times as long to encode and decode.")


if __name__ == "__main__":
    main(folder_argument(__doc__))
