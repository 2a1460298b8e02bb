"""Trains the entropy coders' starting statistics, and writes them into a folder for a new version.

The priors are part of the format: a stream decodes only with the ones that it was coded with, so
new ones need a new format version. Train on clips that the benchmarks do not measure quality on.

Each description starts from the priors and adapts them. The priors then move a little towards
where it ended, which finds a start that is close to every description's own statistics. Few of
version 2's SPIHT weights adapt, so those are fitted to the errors of a few descriptions at a time.
"""

import argparse
import itertools
import random
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import motion, spiht
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.model import versions
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.predictive.encoder import FrameEncoder, FrameGoal
from mdstream.codec.predictive.reconstruction import Picture
from mdstream.media.sources.source import open_source
from mdstream.options import Coding, SourceOptions
from mdstream.video import Frame

Sample = Callable[..., Any]
"""Codes one description with a model, which it may adapt."""

SIZES = ((176, 144), (352, 240), (960, 540))
EPOCHS = 6
BATCH_BYTES = 12_000
NAT = 1024


def gofs(path: str) -> Iterator[Callable[[], object]]:
    for size, with_motion, bpp in itertools.product(SIZES, (True, False), (0.15, 0.6)):
        with open_source(path, SourceOptions(frames=1)) as source:
            if source.format.width < size[0]:
                continue
        options = SourceOptions(frames=16, start=16 * (bpp > 0.2), size=size)
        with open_source(path, options) as source:
            info, frames = StreamInfo(source.format, Coding(motion=with_motion)), list(source)
        # Short descriptions are the ones that need the priors, so big frames get a lower rate.
        target_bytes = int(bpp * 2 * min(info.video.pixels, 200_000))
        yield partial(GofEncoder(info, threads=1).encode, frames, target_bytes)


def version_2(path: str) -> Iterator[Callable[[], object]]:
    yield from predicted_frames(path)
    yield from chained_gofs(path)


def chained_gofs(path: str) -> Iterator[Callable[[], object]]:
    def encode(info: StreamInfo, frames: list[Frame], size_bytes: int) -> None:
        encoder = GofEncoder(info, threads=1)
        for first in range(0, len(frames), info.coding.gof):
            encoder.encode(frames[first : first + info.coding.gof], size_bytes)

    for size, bpp in itertools.product(SIZES, (0.06, 0.15, 0.4, 1.0)):
        with open_source(path, SourceOptions(frames=1)) as source:
            if source.format.width < size[0]:
                continue
        with open_source(path, SourceOptions(32, start=int(16 * bpp), size=size)) as source:
            coding = Coding(descriptions=8, refresh_s=2.0)
            info = StreamInfo(source.format, coding, version=versions.VERSION_2)
            yield partial(
                encode, info, list(source), int(bpp * 2 * min(info.video.pixels, 200_000))
            )


def predicted_frames(path: str) -> Iterator[Callable[[], object]]:
    def encode(info: StreamInfo, frames: list[Frame], size_bytes: int, descriptions: int) -> None:
        encoder, pictures = FrameEncoder(info, threads=1), list[Picture]()
        for number, frame in enumerate(frames):
            target = size_bytes * (1 if number % 4 else 3)
            distances = [each for each in (1, (number - 2) % 4 + 2) if each <= number]
            goal = FrameGoal(target, 4 * target, descriptions)
            pictures.append(encoder.encode(frame, {d: pictures[-d] for d in distances}, goal)[1])

    for size, descriptions, bpp in itertools.product(SIZES, (1, 4), (0.06, 0.25)):
        with open_source(path, SourceOptions(frames=1)) as source:
            if source.format.width < size[0]:
                continue
        options = SourceOptions(frames=12, start=8 * descriptions * (bpp > 0.2), size=size)
        with open_source(path, options) as source:
            info = StreamInfo(source.format, Coding(gof=1), version=versions.VERSION_2)
            size_bytes = int(bpp * min(info.video.pixels, 200_000) / 12)
            yield partial(encode, info, list(source), size_bytes, descriptions)


def samples(runs: Iterator[Callable[[], object]]) -> Iterator[tuple[str, Sample]]:
    for run in runs:
        with (
            mock.patch.object(spiht, "encode", wraps=spiht.encode) as coefficient_calls,
            mock.patch.object(motion, "encode", wraps=motion.encode) as motion_calls,
        ):
            run()
        for name, encode, calls in (
            ("spiht", spiht.encode, coefficient_calls),
            ("motion", motion.encode, motion_calls),
        ):
            for call in calls.call_args_list:
                yield name, partial(with_model, encode, call.args)


def with_model(encode: Sample, arguments: tuple[Any, ...], model: Any, **more: Any) -> Any:
    return encode(*arguments[:2], model, *arguments[3:], **more)


def train(model: NDArray[Any], descriptions: list[Sample]) -> NDArray[Any]:
    mean = model.astype(np.float64)
    for pull in np.geomspace(0.7, 0.02, EPOCHS):
        random.Random(0).shuffle(descriptions)
        for code in descriptions:
            start = np.rint(mean).astype(model.dtype)
            adapted = start.copy()
            code(adapted)
            mean += pull * (adapted - start.astype(np.float64))
    return np.asarray(np.rint(mean), model.dtype)


def fit(model: NDArray[Any], descriptions: list[Sample]) -> NDArray[Any]:
    """Damped Newton steps, each weight alone, with a slight pull towards zero."""
    nats, curvatures = np.zeros((2, len(model)))
    tallies, size_bytes = np.zeros((len(model), 2), np.float32), 0
    order = random.Random(0).choices(descriptions, k=EPOCHS * len(descriptions))
    for pace, code in zip(np.linspace(0.12, 0.001, len(order)), order, strict=True):
        size_bytes += len(code(model, tallies=tallies)[0])
        if size_bytes >= BATCH_BYTES:
            errors, variances = tallies.T
            curvatures = np.maximum(0.9 * curvatures + 0.1 * variances, variances)
            nats += pace * (errors - 0.03 * nats) / (curvatures + 3)
            model, tallies[:], size_bytes = np.rint(NAT * nats).astype(model.dtype), 0, 0
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("clips", nargs="+")
    parser.add_argument(
        "--version", type=int, choices=(1, 2), default=2, help="the kinds of stream"
    )
    arguments = parser.parse_args()
    by_quads = arguments.version == 2
    runs = version_2 if by_quads else gofs
    blank = {
        "spiht": np.zeros(spiht.QUAD_WEIGHT_COUNT if by_quads else spiht.WEIGHT_COUNT, np.int16),
        "motion": np.full(motion.CHANCE_COUNT, 1 << 14, np.uint16),
    }
    with mock.patch.object(versions, "_read_priors", lambda _, coder: blank[coder]):
        found = [sample for clip in arguments.clips for sample in samples(runs(clip))]
    for name, model in blank.items():
        method = fit if by_quads and name == "spiht" else train
        trained = method(model, [sample for kind, sample in found if kind == name])
        path = arguments.folder / f"{name}.txt"
        rows = np.array_split(trained, range(24, len(trained), 24))
        path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))


if __name__ == "__main__":
    main()
