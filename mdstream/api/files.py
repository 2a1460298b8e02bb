"""Frames to and from .mds files."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, Self, TypeAlias

from mdstream.api.frames import FrameLike, with_format
from mdstream.codec.model.reduction import Reduction
from mdstream.options import Coding, Decoding, Rate
from mdstream.storage.mds.frames import read_mds, write_mds
from mdstream.storage.mds.reader import MdsReader
from mdstream.video import Frame, VideoFormat

File: TypeAlias = str | os.PathLike[str] | BinaryIO


def encode(
    frames: Iterable[FrameLike],
    file: File,
    video: VideoFormat | None = None,
    *,
    rate: Rate | None = None,
    coding: Coding | None = None,
) -> int:
    """Codes frames to a .mds file, named or open, and returns its size in bytes."""
    planes, video = with_format(frames, video)
    gofs = write_mds(planes, video, file, rate or Rate(), coding or Coding())
    return sum(size_bytes for _, size_bytes in gofs)


class DecodedFile:
    """One pass over a file's frames. It closes a file that it opened when the pass ends."""

    def __init__(
        self,
        file: File,
        lose: Collection[int],
        rate: Rate | None,
        decoding: Decoding | None,
        reduction: Reduction,
    ) -> None:
        with ExitStack() as stack:
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(Path(file).open("rb"))
            reader = MdsReader(file)
            self._frames = read_mds(reader, lose, rate, decoding, reduction=reduction)
            self._opened = stack.pop_all()
        self.format: VideoFormat = reduction.video(reader.info.video)
        self.losses: list[str] = reader.losses
        """A line for each piece of damage met so far."""

    def __iter__(self) -> Iterator[Frame]:
        with self:
            yield from self._frames

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()


def decode(
    file: File,
    *,
    lose: Collection[int] = (),
    rate: Rate | None = None,
    half_rate: bool = False,
    half_size: bool = False,
    decoding: Decoding | None = None,
) -> DecodedFile:
    """A .mds file's frames, less the descriptions in `lose` (from 1), perhaps at a lower rate."""
    return DecodedFile(file, lose, rate, decoding, Reduction(half_rate, half_size))
