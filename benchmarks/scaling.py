"""How time and memory grow with the pixels, the rate and the length, beyond starting up (Linux)."""

import subprocess
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
from clips import find, folder_argument, print_row
from numpy.typing import NDArray

from mdstream.media.outputs.sink import open_sink
from mdstream.media.sources.source import open_source
from mdstream.options import SourceOptions
from mdstream.units import parse_size

USUAL = {"--size": "608x342", "--bitrate": "1M", "--frames": "96"}
TEN_TIMES = {
    "pixels and rate": {"--size": "1920x1080", "--bitrate": "10M"},
    "rate": {"--bitrate": "10M"},
    "length": {"--frames": "960"},
}
# The peak that wait4 gives is never less than the parent's, so the command reports its own.
_MEASURED = """
import runpy, sys, time
try:
    runpy.run_module("mdstream", run_name="__main__")
finally:
    words = open("/proc/self/status").read().split()
    print(time.process_time(), words[words.index("VmHWM:") + 1], file=sys.stderr)
"""


def run(*arguments: str) -> tuple[float, float]:
    """A command's seconds of processor time, and its peak megabytes."""
    command = [sys.executable, "-c", _MEASURED, *arguments]
    report = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    seconds, kilobytes = report.stderr.split()[-2:]
    return float(seconds), int(kilobytes) / 1024


def costs(clip: str, options: dict[str, str], scratch: str) -> NDArray[np.float64]:
    """Seconds and megabytes, to encode and then to decode."""
    size, count = parse_size(options["--size"]), int(options["--frames"])
    source, file = f"{scratch}/clip.y4m", f"{scratch}/clip.mds"
    with (
        open_source(clip, SourceOptions(count, size=size, fps=Fraction(30), loop=True)) as frames,
        open_sink(source, frames.format) as sink,
    ):
        for frame in frames:
            sink.write(frame)
    encode = ("encode", source, file, "--bitrate", options["--bitrate"])
    return np.asarray(
        np.min([[*run(*encode), *run("decode", file, "-")] for _ in range(2)], axis=0)
    )


def main(folder: Path) -> None:
    print(f"--help: {min(run('--help')[0] for _ in range(10)):.2f} s")
    clip = find(folder, "street_1080p")
    with tempfile.TemporaryDirectory() as scratch:
        start = costs(clip, USUAL | {"--size": "16x16", "--frames": "1"}, scratch)
        usual = costs(clip, USUAL, scratch) - start
        print_row("ten times the", "encode, time", "memory", "decode, time", "memory")
        for name, changes in TEN_TIMES.items():
            print_row(name, *(costs(clip, USUAL | changes, scratch) - start) / usual)


if __name__ == "__main__":
    main(folder_argument(__doc__))
