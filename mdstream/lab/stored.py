"""A clip coded to a .mds file in memory, to be decoded whole or with descriptions lost."""

import io
from collections.abc import Collection, Sequence

from mdstream.codec.decoder import GofDecoder
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.gof import StreamInfo
from mdstream.media.quality import psnr_y
from mdstream.options import Coding, Decoding, Rate
from mdstream.session.batching import group_frames
from mdstream.video import Frame, VideoFormat
from mdstream.wire.mds_reader import MdsReader
from mdstream.wire.mds_writer import MdsWriter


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
        info, file = StreamInfo(video, coding), io.BytesIO()
        encoder, writer = GofEncoder(info, threads), MdsWriter(file, info)
        for _, group, last in group_frames(frames, coding.gof):
            budget = rate.bytes_for(video, len(group))
            writer.write(encoder.encode(group, writer.source_target(budget)), budget, last)
        self.data = file.getvalue()

    def decode(self, lose: Collection[int] = (), decoding: Decoding | None = None) -> list[Frame]:
        """`lose` counts descriptions from 1."""
        reader = MdsReader(io.BytesIO(self.data))
        decoder = GofDecoder(reader.info, decoding, self._threads)
        lost = [number - 1 for number in lose]
        return [frame for each in reader for frame in decoder.decode(each.select(lost)).frames]

    def psnr_y(self, lose: Collection[int] = (), decoding: Decoding | None = None) -> float:
        decoded = self.decode(lose, decoding)
        return sum(map(psnr_y, decoded, self._frames)) / len(decoded)
