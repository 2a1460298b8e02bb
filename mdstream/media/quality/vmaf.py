"""VMAF, which foretells a viewer's opinion from 0 to 100, by the libvmaf in PyAV's wheel."""

import gc
import json
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import av.filter

from mdstream.media.convert import to_av
from mdstream.video import Frame, VideoFormat

_LEAST_SIDE = 64
_COLLECTIONS, _PAUSE_S = 500, 0.01


def vmaf(frames: Sequence[Frame], references: Sequence[Frame], every: int = 1) -> float | None:
    """The mean over one frame in `every`. None for tiny frames, or if FFmpeg lacks the filter."""
    if min(frames[0][0].shape) < _LEAST_SIDE or "libvmaf" not in av.filter.filters_available:
        return None
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "vmaf.json")
        _judge(frames, references, every, log)
        return float(_read_once_freed(log)["pooled_metrics"]["vmaf"]["mean"])


def _read_once_freed(log: Path) -> Any:
    """The log is written as the filter is freed, and its graph is a cycle."""
    for _ in range(_COLLECTIONS):
        gc.collect()  # It does nothing while another thread has a collection under way.
        with suppress(FileNotFoundError, ValueError):
            return json.loads(log.read_text())
        time.sleep(_PAUSE_S)
    return json.loads(log.read_text())


def _judge(frames: Sequence[Frame], references: Sequence[Frame], every: int, log: Path) -> None:
    graph, (height, width) = av.filter.Graph(), frames[0][0].shape
    judge = graph.add("libvmaf", log_fmt="json", log_path=str(log), n_subsample=str(every))
    inputs = [
        graph.add_buffer(width=width, height=height, format="yuv420p", time_base=Fraction(1))
        for _ in range(2)
    ]
    for place, each in enumerate(inputs):
        each.link_to(judge, 0, place)
    judge.link_to(sink := graph.add("buffersink"))
    graph.configure()
    for number, pair in enumerate([*zip(frames, references, strict=True), (None, None)]):
        for each, frame in zip(inputs, pair, strict=True):
            each.push(_luma(frame, number) if frame else None)
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                sink.pull()


def _luma(frame: Frame, number: int) -> av.VideoFrame:
    """VMAF looks at nothing else."""
    height, width = frame[0].shape
    picture = to_av(frame[:1], VideoFormat(width, height, gray=True), "yuv420p")
    picture.pts, picture.time_base = number, Fraction(1)
    return picture
