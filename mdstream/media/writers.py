"""The file formats of a recording. None needs a trailer to play, and none holds data back."""

import io
from contextlib import suppress
from fractions import Fraction

import av

from mdstream.media.convert import color_range, to_av
from mdstream.media.paths import PIPE
from mdstream.video import Frame, VideoFormat


class PlainWriter:
    """Uncompressed frames, each after a marker."""

    def __init__(self, name: str, header: bytes, marker: bytes) -> None:
        self._file = io.FileIO(1, "w", closefd=False) if name == PIPE else io.FileIO(name, "w")
        self._marker = marker
        self._own_file = name != PIPE
        self._whole_bytes = 0
        self._append(header)

    def write(self, frame: Frame) -> None:
        self._append(b"".join([self._marker, *(plane.tobytes() for plane in frame)]))

    def close(self) -> None:
        self._file.close()

    def _append(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except BaseException:
            if self._own_file:
                with suppress(OSError):  # A pipe or a device cannot be cut.
                    self._file.truncate(self._file.seek(self._whole_bytes))
            raise
        self._whole_bytes += len(data)


class CodedWriter:
    """Frames through one of FFmpeg's encoders, into one of its containers."""

    def __init__(
        self,
        name: str,
        video: VideoFormat,
        muxer: tuple[str, dict[str, str]],
        encoder: tuple[str, dict[str, str]],
        layout: str,
    ) -> None:
        self._video, self._layout, self._count = video, layout, 0
        self._container = av.open(
            f"file:{name}", "w", muxer[0], container_options=muxer[1] | {"flush_packets": "1"}
        )
        stream = self._container.add_stream(encoder[0], video.fps, encoder[1])
        assert isinstance(stream, av.VideoStream)
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = video.width, video.height, layout
        context.sample_aspect_ratio = video.pixel_aspect
        context.color_range = color_range(video.full_range)
        context.colorspace = video.matrix
        context.color_primaries = video.primaries
        context.color_trc = video.transfer
        self._stream = stream
        self._container.start_encoding()

    def write(self, frame: Frame) -> None:
        picture = to_av(frame, self._video, self._layout)
        picture.pts, picture.time_base = self._count, 1 / self._video.fps
        self._count += 1
        self._container.mux(self._stream.encode(picture))

    def close(self) -> None:
        with self._container:
            self._container.mux(self._stream.encode(None))


def open_y4m(name: str, video: VideoFormat) -> PlainWriter:
    """YUV4MPEG2, which has a place for range and aspect, but none for the matrix."""
    header = (
        f"YUV4MPEG2 W{video.width} H{video.height} F{_ratio(video.fps)} Ip"
        f" A{_ratio(video.pixel_aspect)} C{'mono' if video.gray else '420jpeg'}"
        f" XCOLORRANGE={'FULL' if video.full_range else 'LIMITED'}\n"
    )
    return PlainWriter(name, header.encode(), b"FRAME\n")


def open_raw(name: str, video: VideoFormat) -> PlainWriter:
    """Bare planes."""
    return PlainWriter(name, b"", b"")


def open_mkv(name: str, video: VideoFormat) -> CodedWriter:
    """Lossless FFV1, a cluster for each frame."""
    muxer = ("matroska", {"cluster_time_limit": "0"})
    return CodedWriter(name, video, muxer, ("ffv1", {}), "gray" if video.gray else "yuv420p")


def open_mp4(name: str, video: VideoFormat) -> CodedWriter:
    """H.264 for any player, a fragment for each frame."""
    muxer = ("mp4", {"movflags": "empty_moov+default_base_moof+frag_every_frame"})
    encoder = ("libx264", {"preset": "ultrafast", "tune": "zerolatency", "crf": "14", "g": "60"})
    odd = video.width % 2 or video.height % 2  # H.264's 4:2:0 has even sides only.
    return CodedWriter(name, video, muxer, encoder, "yuv444p" if odd else "yuv420p")


def _ratio(value: Fraction) -> str:
    return f"{value.numerator}:{value.denominator}"
