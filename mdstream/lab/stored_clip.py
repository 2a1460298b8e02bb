"""A clip coded to a .mds file in memory, to be decoded whole or with descriptions lost."""

import io
from collections import deque
from collections.abc import Collection, Iterator, Sequence

from mdstream.media.quality.metrics import psnr_y
from mdstream.options import Coding, Decoding, Rate
from mdstream.storage.mds.frames import read_mds, write_mds
from mdstream.storage.mds.reader import MdsReader
from mdstream.video import Frame, VideoFormat


class StoredClip:
    def __init__(
        self,
        frames: Sequence[Frame],
        video: VideoFormat,
        rate: Rate,
        coding: Coding,
        threads: int | None = None,
    ) -> None:
        self._frames, self._threads = frames, threads
        file = io.BytesIO()
        deque(write_mds(frames, video, file, rate, coding, threads), 0)
        self.data = file.getvalue()

    def frames(
        self, lose: Collection[int] = (), decoding: Decoding | None = None
    ) -> Iterator[Frame]:
        """`lose` counts descriptions from 1."""
        return read_mds(MdsReader(io.BytesIO(self.data)), lose, None, decoding, self._threads)

    def decode(self, lose: Collection[int] = (), decoding: Decoding | None = None) -> list[Frame]:
        return list(self.frames(lose, decoding))

    def psnr_y(self, lose: Collection[int] = (), decoding: Decoding | None = None) -> float:
        decoded = self.decode(lose, decoding)
        return sum(map(psnr_y, decoded, self._frames)) / len(decoded)
