"""The lossless formats of a recording. None needs a trailer to play."""

import io
import os
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np

from mdstream.media.convert import color_range, to_av
from mdstream.media.outputs import matroska
from mdstream.media.paths import PIPE
from mdstream.media.sound.samples import Samples
from mdstream.video import Frame, VideoFormat

GRAY_MARK = "MDSTREAM=GRAY"
"""In a recording whose chroma is only there for players. We read it back as gray."""
_FFV1_SLICED_SIDE = 64  # Slices let FFV1 use several cores, but not on a tiny frame.


class WholeRecords:
    """An unbuffered file that never ends in part of a record, if it can help it."""

    def __init__(self, name: str) -> None:
        self.file = io.FileIO(1, "w", closefd=False) if name == PIPE else io.FileIO(name, "w")
        self._whole_bytes = 0

    def append(self, *parts: bytes | memoryview) -> None:
        """The parts are one record, and are not copied to be joined."""
        rest = [memoryview(each).cast("B") for each in parts]
        try:
            while rest:
                written = os.writev(self.file.fileno(), rest)
                while rest and written >= len(rest[0]):
                    written -= len(rest.pop(0))
                if rest:
                    rest[0] = rest[0][written:]
        except BaseException:
            if self.file.closefd:
                with suppress(OSError):  # A pipe or a device cannot be cut.
                    self.file.truncate(self.file.seek(self._whole_bytes))
            raise
        self._whole_bytes += sum(memoryview(each).nbytes for each in parts)


class RawWriter:
    """Bare planes."""

    _marker = b""

    def __init__(self, name: str, video: VideoFormat) -> None:
        self._records = WholeRecords(name)

    def write(self, frame: Frame) -> None:
        self._records.append(self._marker, *(np.ascontiguousarray(plane).data for plane in frame))

    def close(self) -> None:
        self._records.file.close()


class Y4mWriter(RawWriter):
    """YUV4MPEG2, which has a place for range and aspect, but none for the matrix."""

    _marker = b"FRAME\n"

    def __init__(self, name: str, video: VideoFormat) -> None:
        super().__init__(name, video)
        is_mono = _is_stored_as_gray(video)
        colour = "mono" if is_mono else "420jpeg" + f" X{GRAY_MARK}" * video.gray
        self._chroma = replace(video, gray=is_mono).gray_frame()[1:] if video.gray else ()
        header = (
            f"YUV4MPEG2 W{video.width} H{video.height} F{_ratio(video.fps)} Ip"
            f" A{_ratio(video.pixel_aspect)} C{colour}"
            f" XCOLORRANGE={'FULL' if video.full_range else 'LIMITED'}\n"
        )
        self._records.append(header.encode())

    def write(self, frame: Frame) -> None:
        super().write(frame + self._chroma)


class MkvWriter:
    """FFV1 and plain samples, in Matroska."""

    def __init__(self, name: str, video: VideoFormat, has_sound: bool) -> None:
        self._video, self._has_sound = video, has_sound
        self._count = self._samples = 0
        self._layout = "gray" if _is_stored_as_gray(video) else "yuv420p"
        self._encoder = av.CodecContext.create("ffv1", "w")
        describe_video(self._encoder, video, self._layout)
        sliced = min(video.width, video.height) >= _FFV1_SLICED_SIDE
        self._encoder.options = {"g": "1", "level": "3" if sliced else "1"}
        self._encoder.open()
        self._records = WholeRecords(name)
        self._records.append(self._header(0))

    def write(self, frame: Frame) -> None:
        (packet,) = self._encoder.encode(to_av(frame, self._video, self._layout))
        self._records.append(matroska.cluster(self._video, self._count, bytes(packet)))
        self._count += 1

    def write_sound(self, samples: Samples) -> None:
        self._records.append(matroska.sound_cluster(self._samples, samples))
        self._samples += len(samples)

    def add_sound(self, first_sample: int) -> bool:
        """The header has left room for the track."""
        self._has_sound, self._samples = self._records.file.seekable(), first_sample
        self._rewrite_header(0)
        return self._has_sound

    def close(self) -> None:
        with self._records.file:
            self._rewrite_header(self._count)

    def _rewrite_header(self, frame_count: int) -> None:
        if self._records.file.seekable():
            os.pwrite(self._records.file.fileno(), self._header(frame_count), 0)

    def _header(self, frame_count: int) -> bytes:
        name = GRAY_MARK if self._video.gray and self._layout != "gray" else ""
        private = self._encoder.extradata or b""
        return matroska.header(self._video, name, private, frame_count, self._has_sound)


def _is_stored_as_gray(video: VideoFormat) -> bool:
    """Players take all gray for full range, so limited-range gray gets neutral chroma."""
    return video.gray and video.full_range


def describe_video(encoder: av.VideoCodecContext, video: VideoFormat, layout: str) -> None:
    encoder.width, encoder.height, encoder.pix_fmt = video.width, video.height, layout
    encoder.time_base = 1 / video.fps
    encoder.thread_type = "SLICE"
    encoder.sample_aspect_ratio = video.pixel_aspect
    encoder.color_range = color_range(video.full_range)
    encoder.colorspace = video.matrix
    encoder.color_primaries = video.primaries
    encoder.color_trc = video.transfer


def _ratio(value: Fraction) -> str:
    return f"{value.numerator}:{value.denominator}"
