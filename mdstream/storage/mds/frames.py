"""Frames to a .mds file and back, a GOF at a time."""

import io
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack
from typing import BinaryIO

from mdstream.codec.decoder import GofDecoder
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.reduction import WHOLE, Reduction
from mdstream.errors import UsageError
from mdstream.media.batching import group_frames
from mdstream.media.paths import replacing
from mdstream.options import Coding, Decoding, Rate
from mdstream.storage.mds.reader import MdsReader
from mdstream.storage.mds.writer import MdsWriter
from mdstream.video import Frame, VideoFormat


def write_mds(
    frames: Iterable[Frame],
    video: VideoFormat,
    file: str | os.PathLike[str] | BinaryIO,
    rate: Rate,
    coding: Coding,
    threads: int | None = None,
) -> Iterator[tuple[int, int]]:
    """Yields each GOF's frames and bytes, once it is in the file.

    A named file is opened only when a GOF is ready, so that a mistake leaves an old one alone.
    """
    info, record = StreamInfo(video, coding), io.BytesIO()
    encoder, writer = GofEncoder(info, threads), MdsWriter(record, info)
    with ExitStack() as stack:
        for first, group, last in group_frames(frames, coding.gof):
            # From the running total, so that rounding never adds up.
            budget = rate.bytes_for(video, first + len(group)) - rate.bytes_for(video, first)
            written = writer.write(
                encoder.encode(group, writer.source_target(budget)), budget, last
            )
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(replacing(file).open("wb"))
            file.write(record.getvalue())
            file.flush()
            record.truncate(record.seek(0))
            yield len(group), written


def check_lost(lose: Collection[int], count: int) -> frozenset[int]:
    """Descriptions as people count them, from 1, to ones counted from 0."""
    for number in lose:
        if not 1 <= number <= count:
            raise UsageError(f"--lose {number} is not one of the descriptions 1 to {count}")
    return frozenset(number - 1 for number in lose)


def read_mds(
    reader: MdsReader,
    lose: Collection[int] = (),
    rate: Rate | None = None,
    decoding: Decoding | None = None,
    threads: int | None = None,
    reduction: Reduction = WHOLE,
) -> Iterator[Frame]:
    """Without the descriptions in `lose`, counted from 1, and as if coded at a lower `rate`."""
    lost = check_lost(lose, reader.info.coding.descriptions)
    decoder = GofDecoder(reader.info, decoding, threads, reduction)

    def frames() -> Iterator[Frame]:
        for stored in reader:
            if reduction.half_rate and stored.first_frame % 2:
                continue  # Only GOFs of one frame start at an odd one.
            budget = rate.bytes_for(reader.info.video, stored.gof.frame_count) if rate else None
            yield from decoder.decode(stored.select(lost, budget)).frames

    return frames()
