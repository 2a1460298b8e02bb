"""Frames to a .mds file and back, a GOF at a time."""

from collections.abc import Collection, Iterable, Iterator
from typing import BinaryIO

from mdstream.codec.decoder import GofDecoder
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.gof import StreamInfo
from mdstream.errors import UsageError
from mdstream.options import Coding, Decoding, Rate
from mdstream.session.batching import group_frames
from mdstream.video import Frame, VideoFormat
from mdstream.wire.mds_reader import MdsReader
from mdstream.wire.mds_writer import MdsWriter


def write_mds(
    frames: Iterable[Frame],
    video: VideoFormat,
    file: BinaryIO,
    rate: Rate,
    coding: Coding,
    threads: int | None = None,
) -> Iterator[tuple[int, int]]:
    """Yields each GOF's frames and bytes, once it is in the file."""
    info = StreamInfo(video, coding)
    encoder, writer = GofEncoder(info, threads), MdsWriter(file, info)
    for first, group, last in group_frames(frames, coding.gof):
        # From the running total, so that rounding never adds up.
        budget = rate.bytes_for(video, first + len(group)) - rate.bytes_for(video, first)
        coded = encoder.encode(group, writer.source_target(budget))
        yield len(group), writer.write(coded, budget, last)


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
) -> Iterator[Frame]:
    """Without the descriptions in `lose`, counted from 1, and as if coded at a lower `rate`."""
    lost = check_lost(lose, reader.info.coding.descriptions)
    decoder = GofDecoder(reader.info, decoding, threads)

    def frames() -> Iterator[Frame]:
        for stored in reader:
            budget = rate and rate.bytes_for(reader.info.video, stored.gof.frame_count)
            yield from decoder.decode(stored.select(lost, budget)).frames

    return frames()
