"""`simulate` beside the same stream run live, by `send`, `link` and `receive`, on six links.

Each is a mean over seeds, since a live run loses other packets than the simulated one. The
simulation is charged the coding times that the live run's logs show.
"""

import argparse
import json
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path
from statistics import fmean, median, stdev

from clips import HOST, free_port, print_row

from mdstream.media.outputs.sink import open_sink
from mdstream.media.quality.metrics import psnr_y
from mdstream.media.sources.source import open_source, read_clip
from mdstream.storage.logs.lines import read_log

SECONDS, FPS = 20, 30
MDSTREAM = (sys.executable, "-m", "mdstream")
NEAR = "--netem 'delay 20ms'"


def cases(trace: Path) -> dict[str, tuple[str, list[str]]]:
    """The stream's options, and each path's."""
    return {
        "20% in bursts, 400 ms": ("--bitrate 1M", [f"{NEAR} --loss 20% --burst 4"]),
        "10% in bursts, 150 ms": ("--bitrate 1M --latency 150ms", [f"{NEAR} --loss 10% --burst 4"]),
        "one-way GOFs, 10%": (
            "--bitrate 1M --protect 0-20%",
            [f"{NEAR} --loss 10% --burst 4 --reverse-netem 'loss 100%'"],
        ),
        "600 kbit/s, shared": (
            "--bitrate 1M --latency 400ms",
            ["--netem 'delay 30ms rate 600kbit bfifo latency 200ms' --traffic 'udp rate 200kbit'"],
        ),
        "an LTE trace": ("--bitrate 2M --latency 400ms", [f"{NEAR} --trace {trace}"]),
        "two paths": (
            "--bitrate 1M --latency 400ms",
            [
                "--netem 'delay 20ms rate 600kbit loss 2%'",
                "--netem 'delay 40ms rate 400kbit loss 5%'",
            ],
        ),
    }


def start(stack: ExitStack, *words: object) -> "subprocess.Popen[bytes]":
    process = subprocess.Popen([*MDSTREAM, *map(str, words)], stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def live(clip: Path, stream: str, paths: list[str], seed: int) -> tuple[float, list[str]]:
    """The mean PSNR, and the options that charge a simulation the same time for coding."""
    played, sent_log, received_log = (clip.with_name(e) for e in ("rx.y4m", "tx.jsonl", "rx.jsonl"))
    fronts, backs = ([f"{HOST}:{free_port()}" for _ in paths] for _ in range(2))
    with ExitStack() as stack:
        receiver = start(stack, "receive", *backs, "-o", played, "--stats", received_log)
        for number, (front, back, path) in enumerate(zip(fronts, backs, paths, strict=True)):
            start(stack, "link", front, back, *shlex.split(path), "--seed", 100 * number + seed)
        time.sleep(2)
        start(stack, "send", clip, *fronts, *shlex.split(stream), "--stats", sent_log).wait(
            3 * SECONDS
        )
        time.sleep(2)
        receiver.send_signal(signal.SIGTERM)
        receiver.wait(SECONDS)
    with open_source(played) as shown, open_source(clip) as source:
        # A recording that ends in an outage lacks its last frames, which were frozen.
        screen, psnrs_db = source.format.gray_frame(), []
        for frame, wanted in zip_longest(shown, source):
            screen = frame or screen
            psnrs_db += [psnr_y(screen, wanted)] if wanted else []
    times_s = {}
    for log, name in ((sent_log, "encode"), (received_log, "decode")):
        rows = [row for row in read_log(log).rows if row["packets"]]
        times_s[name] = median(row[f"{name}_s"] / row["frames"] for row in rows)
    for each in (played, sent_log, received_log):
        each.unlink()
    return fmean(psnrs_db), [f"--{name}-time={1000 * e:.3f}ms" for name, e in times_s.items()]


def simulated(clip: Path, stream: str, paths: list[str], seed: int, times: list[str]) -> float:
    options = [*shlex.split(stream), *(f"--path={each}" for each in paths), *times]
    command = [*MDSTREAM, "simulate", str(clip), *options, f"--seed={seed}", "--json"]
    return float(
        json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["psnr_y"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="at 30 frames/s; it is played to and fro")
    parser.add_argument("trace", type=Path, help="a Mahimahi trace")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", default="", help="the links whose names hold this")
    given = parser.parse_args()
    video, frames = read_clip(given.clip)
    frames += frames[-2:0:-1]
    with tempfile.TemporaryDirectory() as folder:
        with open_sink(clip := Path(folder, "clip.y4m"), video) as sink:
            for number in range(SECONDS * FPS):
                sink.write(frames[number % len(frames)])
        print_row("link", "live", "simulated", "difference", "spread of live runs")
        for name, (stream, paths) in cases(given.trace).items():
            if given.only not in name:
                continue
            lives_db, simulated_db = [], []
            for seed in range(1, given.runs + 1):
                psnr_db, times = live(clip, stream, paths, seed)
                lives_db.append(psnr_db)
                simulated_db.append(simulated(clip, stream, paths, seed, times))
            ours, theirs = fmean(lives_db), fmean(simulated_db)
            print_row(name, ours, theirs, theirs - ours, stdev(lives_db) if given.runs > 1 else "")


if __name__ == "__main__":
    main()
