"""Decodes a source into pictures with times that can be trusted."""

import logging
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path

import av
from av.format import Flags

from mdstream.errors import UsageError
from mdstream.media.containers.opening import declared_duration_s, fraction, open_container
from mdstream.media.outputs.writers import GRAY_MARK
from mdstream.media.paths import describe, image_files, is_file, is_live, is_url
from mdstream.media.sound.own_sound import OpenTrack
from mdstream.media.sources.demuxing import Demuxer
from mdstream.media.sources.picture import Orientation, Picture, orientation_of, put_back
from mdstream.media.sources.timestamps import disorder, frame_rate, without_jumps
from mdstream.options import SourceOptions
from mdstream.video import DEFAULT_FPS, MAX_FPS, Pace

_EVENLY_STAMPED = ("yuv4mpegpipe", "rawvideo")
_UNSTAMPED_CAMERAS = ("mpjpeg", "mjpeg", "jpeg_pipe")
_HEAD_PICTURES = 16
_HEAD_S = 0.15
_MOST_UNSTAMPED_HEAD = 64
_SCANNED_PACKETS = 3000
_SCANNED_BYTES = 64 << 20
_FIRST_PICTURE_S = 20.0
LONGEST_STILL_S = 3600.0
"""So that one wrong timestamp cannot fill a disk."""
_LONGEST_BROADCAST_STILL_S = 10.0
"""In formats such as MPEG-TS, whose clocks may jump."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    """Decoded pictures, and what is known of them. Closing `pictures` frees the input."""

    pictures: Generator[Picture, None, None]
    fps: Fraction
    pace: Pace = "stored"
    duration_s: float | None = None
    gray: bool = False
    """Whether it is a recording of ours that stands for gray video."""
    failure: Callable[[], UsageError | None] = lambda: None
    """Once the pictures have ended, what cut them short."""
    sound: OpenTrack | None = None
    declares_sound: bool = False
    """If not, any `sound` is for what may come later."""


def open_input(name: str, options: SourceOptions) -> Input:
    """Opens a file, image sequence, camera, URL or pipe."""
    try:
        files = image_files(name)
    except OSError as error:
        raise UsageError(f"cannot open {name}: {error.strerror}") from None
    if files is not None:
        return _open_images(name, files, options.fps or DEFAULT_FPS)
    demuxer = Demuxer(name, options)
    try:
        return _open_video(name, demuxer, options)
    except BaseException:
        demuxer.close()
        raise


def _open_images(name: str, files: list[Path], fps: Fraction) -> Input:
    if not files:
        raise UsageError(f"found no images in {name}")

    def pictures() -> Generator[Picture, None, None]:
        for file in files:
            with closing(Demuxer(str(file), SourceOptions())) as demuxer:
                picture = next(_decode(str(file), demuxer), None)
            if picture is None:
                raise UsageError(f"{file} is not an image that FFmpeg reads")
            yield picture

    return Input(pictures(), fps, duration_s=float(len(files) / fps))


def _open_video(name: str, demuxer: Demuxer, options: SourceOptions) -> Input:
    container, stream = demuxer.opened.container, demuxer.picture
    kind, flags = container.format.name, Flags(container.format.flags)
    duration_s = declared_duration_s(stream) or (container.duration or 0) / av.time_base or None
    pace: Pace = "stored" if is_file(name) else "live" if is_live(name) else "unknown"
    if is_url(name) and (container.size or 0) > 0 < (duration_s or 0):
        pace = "stored"
    if pace == "stored":
        # Frame threads add delay, which a live input cannot afford.
        stream.codec_context.thread_type = "AUTO"
    decoded = _decode(name, demuxer)
    decoded = put_back(list(islice(decoded, 1)), decoded)  # A picture may state the rate.
    declared = _declared_rate(stream)
    if kind in _UNSTAMPED_CAMERAS and is_url(name):
        stamped, fps, pace = _stamped_on_arrival(decoded, declared)
    else:
        has_stamps = Flags.no_timestamps not in flags
        head = _head(decoded, pace) if has_stamps and kind not in _EVENLY_STAMPED else []
        tick_s = float(fraction(stream.time_base))
        stamped = _stamped(head, decoded, tick_s, has_stamps)
        head = list(islice(stamped, len(head)))
        stamped = put_back(head, stamped)
        times_s = [each.time_s for each in head if each.time_s is not None]
        # The packets of interlaced video may be fields, which would double the rate.
        can_scan = is_file(name) and len(head) == _HEAD_PICTURES and not options.fps
        if can_scan := can_scan and not head[0].image.interlaced_frame:
            times_s = _packet_times_s(name, options) or times_s
        is_whole = can_scan or (pace == "stored" and len(head) < _HEAD_PICTURES)
        fps = frame_rate(declared, times_s, is_whole)
    may_jump = Flags.ts_discont in flags
    longest_still_s = _LONGEST_BROADCAST_STILL_S if may_jump else LONGEST_STILL_S

    def pictures() -> Generator[Picture, None, None]:
        with closing(demuxer):
            yield from without_jumps(stamped, float(1 / fps), longest_still_s, pace == "live")
        if demuxer.is_cut_off and pace != "live":
            _log.warning("%s is cut off, so its end is missing.", describe(name))
        elif demuxer.is_damaged:
            _log.warning("%s is damaged; some of its frames could not be decoded.", describe(name))

    marks = demuxer.opened.head.partition(b"\n")[0] + stream.metadata.get("title", "").encode(
        errors="replace"
    )
    gray = GRAY_MARK.encode() in marks
    return Input(
        pictures(),
        options.fps or fps,
        pace,
        duration_s,
        gray,
        lambda: demuxer.failure,
        demuxer.open_sound if demuxer.sound_tracks.ranks else None,
        demuxer.sound_tracks.is_declared,
    )


def _declared_rate(stream: av.VideoStream) -> Fraction:
    """The rate that holds every frame, unless that is only the tick of an uneven clock."""
    finest, mean = fraction(stream.guessed_rate), fraction(stream.average_rate)
    coded = fraction(stream.codec_context.framerate)
    is_bare = Flags.no_timestamps in Flags(stream.container.format.flags)
    if 0 < coded <= MAX_FPS and (is_bare or not finest or (finest == 2 * coded and finest != mean)):
        return coded  # After a short look, FFmpeg gives H.264's rate of fields.
    if finest > 60 and 0 < mean * 3 / 2 < finest:
        return mean
    return mean if finest > MAX_FPS else finest or mean


def _decode(name: str, demuxer: Demuxer) -> Iterator[Picture]:
    stream = demuxer.picture
    decoder, tick_s = stream.codec_context, float(fraction(stream.time_base))
    stated_aspect, first_aspect = fraction(stream.sample_aspect_ratio), None
    orientation, opened_s, arrived_s = Orientation(), time.monotonic(), 0.0
    is_stream = not is_file(name)
    for packet, arrived_s in chain(demuxer.packets(), [(None, time.monotonic())]):
        try:
            images = decoder.decode(packet)
        except av.FFmpegError:
            # A stream that is joined between key frames starts with packets of no use.
            demuxer.is_damaged |= first_aspect is not None or not is_stream
            images = []
        for image in images:
            aspect = fraction(decoder.sample_aspect_ratio)
            first_aspect = aspect if first_aspect is None else first_aspect
            # The container has the last word, until the pictures themselves change shape.
            aspect = (aspect == first_aspect and stated_aspect) or aspect or Fraction(1)
            # A video may state its orientation only once, but each JPEG speaks for itself.
            unstated = Orientation() if decoder.name == "mjpeg" else orientation
            orientation = orientation_of(image) or unstated
            yield Picture(
                image, None, aspect, orientation, arrived_s * is_stream, image.duration * tick_s
            )
        if first_aspect is None and is_live(name) and arrived_s - opened_s > _FIRST_PICTURE_S:
            raise UsageError(f"{describe(name)} gave no key frame in {_FIRST_PICTURE_S:g} s")


def _head(pictures: Iterator[Picture], pace: Pace) -> list[Picture]:
    """The first few pictures. A source that makes us wait for them gives fewer."""
    head = []
    for picture in islice(pictures, _HEAD_PICTURES):
        head.append(picture)
        if pace != "stored" and picture.arrived_s - head[0].arrived_s > _HEAD_S:
            break
    return head


def _stamped(
    head: list[Picture], rest: Iterator[Picture], tick_s: float, has_stamps: bool
) -> Iterator[Picture]:
    """Presentation times; or decoding times, where those are in better order, as in an AVI."""
    by_decoding = has_stamps and (
        disorder([each.image.dts for each in head]) < disorder([each.image.pts for each in head])
    )

    def stamped(picture: Picture) -> Picture:
        stamp = picture.image.dts if by_decoding else picture.image.pts
        return replace(picture, time_s=None if stamp is None else stamp * tick_s)

    return map(stamped, put_back(head, rest))


def _stamped_on_arrival(
    pictures: Iterator[Picture], declared: Fraction
) -> tuple[Iterator[Picture], Fraction, Pace]:
    """For an MJPEG camera, which states neither times nor a rate."""
    head: list[Picture] = []
    waited_for: list[float] = []
    for picture in islice(pictures, _MOST_UNSTAMPED_HEAD):
        # Those that were read while the format was being probed all seem to come at once.
        if head and picture.arrived_s - head[-1].arrived_s > 0.5 / MAX_FPS:
            waited_for += (
                [picture.arrived_s] if waited_for else [head[-1].arrived_s, picture.arrived_s]
            )
        head.append(picture)
        span_s = waited_for[-1] - waited_for[0] if waited_for else 0.0
        if span_s > (0.5 if len(waited_for) > 5 else 1.5):
            # The first wait began part of the way through a frame's time.
            fps = frame_rate(Fraction(0), waited_for[len(waited_for) > 3 :])
            rest = (replace(each, time_s=each.arrived_s) for each in put_back(head[-1:], pictures))
            return put_back(head[:-1], rest), fps, "live"
    return put_back(head, pictures), frame_rate(declared, ()), "unknown"


def _packet_times_s(name: str, options: SourceOptions) -> list[float]:
    """The times of a file's first few minutes, which takes no decoding."""
    stamps, size_bytes = [], 0
    opened, picture = open_container(name, options)
    with closing(opened), suppress(av.FFmpegError):
        tick_s = float(fraction(picture.time_base))
        for packet in islice(opened.demux(picture), _SCANNED_PACKETS):
            stamps += [(packet.pts, packet.dts)] * bool(packet.size)
            if (size_bytes := size_bytes + packet.size) > _SCANNED_BYTES:
                break
    for each in zip(*stamps, strict=True):
        if None not in each:
            return [stamp * tick_s for stamp in each]
    return []
