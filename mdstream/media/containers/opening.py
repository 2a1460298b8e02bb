"""Opens whatever FFmpeg can, finds its video, and says plainly why when it cannot."""

import io
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition

from mdstream.errors import UsageError
from mdstream.media.containers.pipes import BUFFER_BYTES, Pipe
from mdstream.media.containers.spare_tracks import (
    HEADER,
    TELLING_BYTES,
    SpareTracks,
    spare_tracks_for,
)
from mdstream.media.paths import PIPE, describe, is_camera, is_file, is_pipe, is_sdp, is_url
from mdstream.options import SourceOptions
from mdstream.video import DEFAULT_FPS, VideoFormat

NETWORK_TIMEOUT_S = 10.0
# A camera's UDP often cannot get back through a NAT or a firewall, and TCP always can.
_NETWORK = {"rtsp_flags": "prefer_tcp", "overrun_nonfatal": "1"}
_BYTE_STREAM_URL = re.compile(r"(?:udp|tcp|rtmps?)://|https?://[^?]*\.(?:flv|ts)(?:\?|$)")
"""These are read as pipes, since they mostly carry formats that need spare tracks."""
_RAW_LAYOUTS = {".yuv": "yuv420p", ".gray": "gray"}
_STILLS = Disposition.attached_pic | Disposition.timed_thumbnails | Disposition.still_image
_IMAGE_CODECS = ("mjpeg", "png", "bmp", "gif", "webp")
# PyAV 18 refuses a file whose tags are not UTF-8, unless it is told otherwise. Later ones do not.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__ < "19" else {}
_PROBED_BYTES = 64 << 10
_TRACKS_COME_LATER = re.compile(rb"FLV|\x00\x00\x01\xba|.*\.flv\b")
"""The start or the URL of FLV or an MPEG program stream, which list no tracks in a header."""

# We cannot know which demuxer will take a source, so each gets options that are meant for others.
warnings.filterwarnings("ignore", "The demuxer did not use", module=__name__)


@dataclass(frozen=True)
class Opened:
    container: InputContainer
    head: bytes
    """The first bytes of a file or pipe."""
    pipe: Pipe | None
    spares: SpareTracks | None = None

    def demux(self, *streams: av.stream.Stream) -> Iterator["av.Packet[Any]"]:
        """After the last packets comes an empty one for each of the streams."""
        with suppress(IndexError):  # PyAV may try to end a track that began after it had looked.
            yield from self.container.demux(streams)
        if self.pipe and self.pipe.failure:
            raise self.pipe.failure

    def close(self) -> None:
        self.container.close()
        if self.pipe:
            self.pipe.close()


def open_container(name: str, options: SourceOptions) -> tuple[Opened, av.VideoStream]:
    """Opens a file, camera, URL or pipe. It may block for as long as a pipe is silent."""
    with naming_failures(name, "video"):
        opened = open_any(name, open_pipe(name, "video"), options, "video")
    stream = _main_video(opened.container)
    if stream is None or stream.codec_context is None:
        opened.close()
        cause = "video that FFmpeg has no decoder for" if stream else "no video stream"
        raise UsageError(f"{describe(name)} has {cause}")
    return opened, stream


def open_pipe(name: str, kind: str) -> Pipe | None:
    """None for an input that FFmpeg had better read by itself. Errors speak of `kind`."""
    if name == PIPE and os.isatty(0):
        raise UsageError(f"standard input is a terminal; pipe {kind} into it, or name a file")
    if name == PIPE or (Path(name).is_fifo() and Path(name).suffix.lower() not in _RAW_LAYOUTS):
        return Pipe.open(name)
    if _BYTE_STREAM_URL.match(name):
        data = _open(name, "data", _NETWORK | {"raw_packet_size": "65536"}, NETWORK_TIMEOUT_S)
        if not data.size:
            return Pipe.of_data(data)
        data.close()  # It is a stored file, whose length FFmpeg can find by seeking.
    return None


def open_any(name: str, pipe: Pipe | None, options: SourceOptions, kind: str) -> Opened:
    """A container whatever its tracks, from the pipe if there is one."""
    head = b"" if pipe or not is_file(name) else _head_of(name)
    try:
        if not pipe:
            return Opened(_open_by_kind(name, options), head, None)
        if options.size and not is_url(name) and _is_raw(pipe):
            raw = _raw_settings(options.size, "yuv420p", options)
            return Opened(_open(pipe, "rawvideo", raw), pipe.head, pipe)
        settings = _stated_rate(options) | _quick_start(pipe.peek())
        spares = _add_spares(pipe)
        return Opened(_open(pipe, None, settings), pipe.head, pipe, spares)
    except BaseException as error:
        if pipe:
            pipe.close()
            if pipe.failure:
                raise pipe.failure from None
        if isinstance(error, av.InvalidDataError | av.EOFError):
            cause = _why_unreadable(name, pipe.head if pipe else head, kind)
            raise UsageError(f"{describe(name)} {cause}") from None
        raise


def open_for_sound(name: str) -> Opened:
    """A file, with spare tracks if its format needs them."""
    with naming_failures(name, "sound"):
        if not spare_tracks_for(head := _head_of(name)):
            return open_any(name, None, SourceOptions(), "sound")
        spares = _add_spares(pipe := Pipe.open(name))
        return Opened(_open(pipe, None, {}), head, pipe, spares)


@contextmanager
def naming_failures(name: str, kind: str) -> Iterator[None]:
    """Turns a failure to open an input into a UsageError."""
    try:
        yield
    except av.ExitError:
        raise UsageError(f"{describe(name)} gave no {kind} in {NETWORK_TIMEOUT_S:g} s") from None
    except av.error.ProtocolNotFoundError:
        raise UsageError(
            f"cannot open {describe(name)}: PyAV's FFmpeg lacks that protocol; pipe it in, as in"
            " `ffmpeg -i URL -f yuv4mpegpipe - | mdstream send - HOST:PORT`"
        ) from None
    except (av.FFmpegError, OSError) as error:
        raise UsageError(f"cannot open {describe(name)}: {error.strerror}") from None


def fraction(ratio: Any) -> Fraction:
    """One of PyAV's ratios, with 0 for an unknown one."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def declared_duration_s(stream: av.VideoStream) -> float | None:
    """The length that a track's header states."""
    if stream.container.format.name == "avi":  # FFmpeg shortens `duration` to fit a cut file.
        return float(stream.frames * fraction(stream.time_base)) or None
    if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
        return 3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3]) or None
    return float((stream.duration or 0) * fraction(stream.time_base)) or None


def _head_of(file_name: str) -> bytes:
    with Path(file_name).open("rb") as file:
        if not (head := file.read(TELLING_BYTES)):
            raise UsageError(f"{file_name} is empty")
    return head


def _add_spares(pipe: Pipe) -> SpareTracks | None:
    if spares := spare_tracks_for(pipe.peek(TELLING_BYTES)[:TELLING_BYTES]):
        pipe.rewrite(spares.rewrite)
    return spares


def _why_unreadable(name: str, head: bytes, kind: str) -> str:
    if head[4:8] == b"ftyp":
        return "is an MP4 whose index is missing: it was cut off, or is still being recorded"
    if not is_pipe(name):
        return f"is not {kind} that FFmpeg reads"
    if not head:
        return f"is empty, or is not {kind}"
    if kind == "video":
        return "is not video that FFmpeg reads; for raw frames, give --size WxH and --fps F"
    return "is not sound that FFmpeg reads; raw samples need a header, as WAV and AU have"


def _stated_rate(options: SourceOptions) -> dict[str, str]:
    """Formats that state no frame rate take this one."""
    return {"framerate": str(options.fps)} if options.fps else {}


def _open_by_kind(name: str, options: SourceOptions) -> InputContainer:
    settings = _stated_rate(options)
    if is_url(name):
        return _open(
            name, None, settings | _NETWORK | _quick_start(os.fsencode(name)), NETWORK_TIMEOUT_S
        )
    if is_sdp(name):
        allowed = {"protocol_whitelist": "file,udp,rtp"}
        return _open(f"file:{name}", "sdp", allowed | _quick_start(b""), NETWORK_TIMEOUT_S)
    if is_camera(name):
        return _open_camera(name, settings, options.size)
    # The prefix and the setting stop FFmpeg from reading a meaning into ":" or "%" in a name.
    if layout := _RAW_LAYOUTS.get(Path(name).suffix.lower()):
        size = _raw_size(Path(name), layout, options)
        return _open(f"file:{name}", "rawvideo", _raw_settings(size, layout, options))
    return _open(f"file:{name}", None, settings | {"pattern_type": "none"})


def _quick_start(hint: bytes) -> dict[str, str]:
    """We find the frame rate and size ourselves, so FFmpeg need not hold a stream back for them."""
    analysed_us = 1_000_000 if _TRACKS_COME_LATER.match(hint) else 1000
    return {"fpsprobesize": "0", "analyzeduration": str(analysed_us)}


def _open(
    source: str | Pipe | io.BytesIO,
    demuxer: str | None,
    settings: dict[str, str],
    timeout_s: float | None = None,
) -> InputContainer:
    # Invented timestamps are wrong for B-frames, and inventing them holds packets back.
    options = settings | {"fflags": "-genpts"}
    container: InputContainer = av.open(
        source,
        "r",
        demuxer,
        container_options=options,
        buffer_size=BUFFER_BYTES,
        timeout=timeout_s,
        **_ANY_TAGS,
    )
    return container


def _is_raw(pipe: Pipe) -> bool:
    """Whether FFmpeg finds no video in the start of a pipe. It may take raw frames for sound."""
    if not pipe.peek() or HEADER.match(pipe.peek()):
        return False
    try:
        with _open(io.BytesIO(pipe.peek(_PROBED_BYTES)[:_PROBED_BYTES]), None, {}) as container:
            decoders = [each.codec_context for each in container.streams.video]
            is_mpeg_ts = container.format.name == "mpegts"  # It may be joined between key frames.
            return not any(each and (each.width or is_mpeg_ts) for each in decoders)
    except av.FFmpegError:
        return True


def _raw_size(path: Path, layout: str, options: SourceOptions) -> tuple[int, int]:
    length = path.stat().st_size
    if options.size is None:
        raise UsageError(f"{path} is raw video, which does not state its size; give --size WxH")
    video = VideoFormat(*options.size, gray=layout == "gray")
    size = f"{video.width}x{video.height}"
    frame_bytes = sum(rows * columns for rows, columns in video.plane_shapes)
    if length % frame_bytes:
        raise UsageError(
            f"the length of {path} does not fit --size {size}: {length} bytes is not a whole"
            f" number of {frame_bytes}-byte {layout} frames"
        )
    return options.size


def _raw_settings(size: tuple[int, int], layout: str, options: SourceOptions) -> dict[str, str]:
    fps = options.fps or DEFAULT_FPS
    return {"video_size": "{}x{}".format(*size), "pixel_format": layout, "framerate": str(fps)}


def _open_camera(
    name: str, settings: dict[str, str], size: tuple[int, int] | None
) -> InputContainer:
    if size:
        settings = settings | {"video_size": "{}x{}".format(*size)}
    try:
        # USB cameras reach their full frame rate at large sizes only when they compress.
        return _open(name, "v4l2", settings | {"input_format": "mjpeg"})
    except av.FFmpegError:
        return _open(name, "v4l2", settings)


def _main_video(container: InputContainer) -> av.VideoStream | None:
    """The default track, or else the largest; but not a cover, a thumbnail or a preview."""
    if container.format.name == "tty":  # FFmpeg offers to draw a text file.
        return None
    tracks = [s for s in container.streams.video if Disposition.attached_pic not in s.disposition]
    most_pixels = max(map(_pixels, tracks), default=0)
    longest_s = max((declared_duration_s(each) or 0 for each in tracks), default=0)

    def rank(track: av.VideoStream) -> tuple[bool, bool, bool, int]:
        decodes = track.codec_context is not None
        is_slides = 0 < fraction(track.average_rate) < 2 or (
            decodes and track.codec_context.name in _IMAGE_CODECS
        )
        is_preview = (
            bool(track.disposition & _STILLS)
            or track.frames == 1
            or (declared_duration_s(track) or longest_s) < longest_s / 2
            or (is_slides and 2 * _pixels(track) <= most_pixels)
        )
        return decodes, not is_preview, Disposition.default in track.disposition, _pixels(track)

    return max(tracks, key=rank, default=None)


def _pixels(track: av.VideoStream) -> int:
    decoder = track.codec_context
    return decoder.width * decoder.height if decoder else 0
