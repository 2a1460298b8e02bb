"""Opens whatever FFmpeg can, and says plainly why when it cannot."""

import logging
import os
import re
from collections.abc import Generator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Disposition

from mdstream.errors import UsageError
from mdstream.media.paths import PIPE, image_files, is_url
from mdstream.options import SourceOptions
from mdstream.video import MAX_FPS, MIN_FPS, VideoFormat

DEFAULT_FPS = Fraction(30)

_RAW_LAYOUTS = {".yuv": "yuv420p", ".gray": "gray"}
_LIVE_SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "rtp", "srt", "udp")
_NETWORK_TIMEOUT_S = 10.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    """Decoded pictures, and what is known of them. Closing `pictures` frees the input."""

    pictures: Generator[av.VideoFrame, None, None]
    fps: Fraction
    pixel_aspect: Fraction = Fraction(1)
    duration_s: float | None = None


def is_camera(name: str) -> bool:
    """Whether the name is a Video4Linux device."""
    return re.fullmatch(r"/dev/(video\d+|v4l/.+)", name) is not None


def is_live(name: str) -> bool:
    """Whether the input makes its frames in real time, however fast they are read."""
    return is_camera(name) or (is_url(name) and name.split(":")[0].lower() in _LIVE_SCHEMES)


def can_reopen(name: str) -> bool:
    """Whether opening the input again gives the same frames."""
    return not (name == PIPE or is_live(name) or Path(name).is_fifo())


def describe(name: str) -> str:
    """The name as messages show it. A URL loses its password and query, which may be secret."""
    if is_url(name):
        return re.sub(r"(?<=://)[^/]*@|\?.*", "", name)
    return "standard input" if name == PIPE else name


def open_input(name: str, options: SourceOptions) -> Input:
    """Opens a file, image sequence, camera, URL or pipe."""
    try:
        if (files := image_files(name)) is not None:
            return _open_images(name, files, options.fps or DEFAULT_FPS)
        container = _open_container(name, options)
    except (av.InvalidDataError, av.EOFError):
        cause = "is empty, or is not video" if name == PIPE else "is not video that FFmpeg reads"
        raise UsageError(f"{describe(name)} {cause}") from None
    except av.ExitError:
        raise UsageError(f"{describe(name)} gave no video in {_NETWORK_TIMEOUT_S:g} s") from None
    except (av.FFmpegError, OSError) as error:
        raise UsageError(f"cannot open {describe(name)}: {error.strerror}") from None

    stream = _video_stream(container)
    if stream is None:
        container.close()
        raise UsageError(f"{describe(name)} has no video stream")
    if not is_live(name):
        stream.thread_type = "AUTO"  # Frame threads add delay, which a live input cannot afford.
    if stream.duration and stream.time_base:
        duration_s = float(stream.duration * stream.time_base)
    else:
        duration_s = (container.duration or 0) / av.time_base
    return Input(
        _decode(name, container, stream),
        options.fps or _frame_rate(stream),
        _fraction(stream.sample_aspect_ratio) or Fraction(1),
        duration_s or None,
    )


def _open_container(name: str, options: SourceOptions) -> InputContainer:
    if name == PIPE:
        if os.isatty(0):
            raise UsageError("standard input is a terminal; pipe Y4M into it, or name a file")
        return _open("pipe:0")
    if is_url(name):
        settings = {"fflags": "nobuffer", "analyzeduration": "1000000"} if is_live(name) else {}
        return _open(name, None, settings, _NETWORK_TIMEOUT_S)
    if is_camera(name):
        return _open_camera(name, options)
    path = Path(name)
    if path.is_file() and path.stat().st_size == 0:
        raise UsageError(f"{name} is empty")
    # The prefix and the setting stop FFmpeg from reading a meaning into ":" or "%" in a name.
    if layout := _RAW_LAYOUTS.get(path.suffix.lower()):
        return _open(f"file:{name}", "rawvideo", _raw_settings(path, layout, options))
    return _open(f"file:{name}", None, {"pattern_type": "none"})


def _open(
    url: str,
    demuxer: str | None = None,
    settings: dict[str, str] | None = None,
    timeout_s: float | None = None,
) -> InputContainer:
    return av.open(
        url, "r", demuxer, container_options=settings, metadata_errors="replace", timeout=timeout_s
    )


def _raw_settings(path: Path, layout: str, options: SourceOptions) -> dict[str, str]:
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
    fps = options.fps or DEFAULT_FPS
    return {"video_size": size, "pixel_format": layout, "framerate": str(fps)}


def _open_camera(name: str, options: SourceOptions) -> InputContainer:
    settings = {}
    if options.size:
        settings["video_size"] = "{}x{}".format(*options.size)
    if options.fps:
        settings["framerate"] = str(options.fps)
    try:
        # USB cameras reach their full frame rate at large sizes only when they compress.
        return _open(name, "v4l2", settings | {"input_format": "mjpeg"})
    except av.FFmpegError:
        return _open(name, "v4l2", settings)


def _open_images(name: str, files: list[Path], fps: Fraction) -> Input:
    if not files:
        raise UsageError(f"found no images in {name}")

    def pictures() -> Generator[av.VideoFrame, None, None]:
        for file in files:
            image = open_input(str(file), SourceOptions()).pictures
            picture = next(image, None)
            image.close()
            if picture is None:
                raise UsageError(f"{file} is not an image that FFmpeg reads")
            picture.pts = None
            yield picture

    return Input(pictures(), fps, duration_s=float(len(files) / fps))


def _video_stream(container: InputContainer) -> av.VideoStream | None:
    if container.format.name == "tty":  # FFmpeg offers to draw a text file.
        return None
    moving = (s for s in container.streams.video if Disposition.attached_pic not in s.disposition)
    return next(moving, None)


def _frame_rate(stream: av.VideoStream) -> Fraction:
    """The rate that holds every frame, unless that is only the tick of an uneven clock."""
    finest, mean = _fraction(stream.guessed_rate), _fraction(stream.average_rate)
    if finest > 60 and 0 < mean * 3 / 2 < finest:
        finest = mean
    if finest > MAX_FPS and not mean:
        return DEFAULT_FPS
    return min(max(finest or mean or DEFAULT_FPS, MIN_FPS), Fraction(MAX_FPS))


def _fraction(ratio: Fraction | None) -> Fraction:
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def _decode(
    name: str, container: InputContainer, stream: av.VideoStream
) -> Generator[av.VideoFrame, None, None]:
    damaged = False
    with container:
        if stream.codec_context is None:
            raise UsageError(f"FFmpeg has no decoder for the video in {describe(name)}")
        try:
            for packet in container.demux(stream):
                try:
                    yield from packet.decode()
                except av.FFmpegError:
                    damaged = True
        except av.InvalidDataError:
            damaged = True
        except av.ExitError:
            raise UsageError(f"{describe(name)} was silent for {_NETWORK_TIMEOUT_S:g} s") from None
        except av.FFmpegError as error:
            raise UsageError(f"cannot read {describe(name)}: {error.strerror}") from None
    if damaged:
        _log.warning("%s is damaged; some of its frames could not be decoded", describe(name))
