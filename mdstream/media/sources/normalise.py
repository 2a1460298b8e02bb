"""Makes any decoded picture an upright, progressive, 8-bit frame of one format."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, groupby

import av
import av.filter
import numpy as np
from av.video.reformatter import VideoReformatter

from mdstream.media.convert import fit_frame, from_av, is_full_range, is_gray, is_rgb
from mdstream.media.sources.picture import Picture
from mdstream.options import SourceOptions
from mdstream.video import BT601, UNSPECIFIED, Frame, VideoFormat, resized

_SMALLEST_INTERLACED_SIDE = 8  # The deinterlacer needs a few rows of each plane.
_LARGE_SIDE = 2048
_SAME_SHAPE = 0.04  # 720×576 and 704×576 are both called 4:3.


class Normaliser:
    """The first picture sets the format. Later ones are fitted to it, undistorted."""

    def __init__(self, first: Picture, fps: Fraction, options: SourceOptions) -> None:
        image, (width, height) = first.image, _upright_size(first)
        size = options.size or (width, height)
        gray = options.gray or is_gray(image)
        # Only its side of high definition matters, and a source may be larger than any stream.
        stored = VideoFormat(
            min(image.width, _LARGE_SIDE),
            min(image.height, _LARGE_SIDE),
            fps,
            gray,
            full_range=gray if is_rgb(image) else is_full_range(image),
            # The code point 0 means RGB as a matrix, and is reserved for the other two.
            matrix=BT601 if is_rgb(image) else image.colorspace or UNSPECIFIED,
            primaries=image.color_primaries or UNSPECIFIED,
            transfer=image.color_trc or UNSPECIFIED,
            pixel_aspect=_shape(first) * size[1] / size[0],
        )
        self.format = resized(stored, *size)
        self._shape = _shape(first)
        self._scaler = VideoReformatter()

    def convert(self, picture: Picture, may_share: bool = False) -> Frame:
        """The picture in `self.format`. If it `may_share` memory, what fits is not copied."""
        image, target = picture.image, self.format
        video = target
        if abs((shape := _shape(picture)) / self._shape - 1) > _SAME_SHAPE:
            video = replace(video, pixel_aspect=shape * video.height / video.width)
        if not (is_rgb(image) or video.gray) and image.colorspace not in (0, UNSPECIFIED):
            video = replace(video, matrix=image.colorspace)
        transposed, row_step, column_step = picture.orientation
        stored = replace(video, width=video.height, height=video.width) if transposed else video
        make_plane = np.ascontiguousarray if may_share else np.ndarray.copy
        frame = tuple(
            make_plane((plane.T if transposed else plane)[::row_step, ::column_step])
            for plane in from_av(image, stored, self._scaler)
        )
        return frame if video == target else fit_frame(frame, video, target)


def _upright_size(picture: Picture) -> tuple[int, int]:
    width, height = picture.image.width, picture.image.height
    return (height, width) if picture.orientation.transposed else (width, height)


def _shape(picture: Picture) -> Fraction:
    """Width over height, as it is shown."""
    stored = picture.pixel_aspect * picture.image.width / picture.image.height
    return 1 / stored if picture.orientation.transposed else stored


def deinterlace(pictures: Iterator[Picture]) -> Iterator[Picture]:
    """One progressive picture for each picture. Progressive ones pass untouched."""
    for _, alike in groupby(pictures, lambda each: _layout(each.image)):
        yield from _deinterlace_alike(alike)


def _deinterlace_alike(pictures: Iterator[Picture]) -> Iterator[Picture]:
    for picture in pictures:
        image = picture.image
        if image.interlaced_frame and min(image.width, image.height) >= _SMALLEST_INTERLACED_SIDE:
            yield from _filter_fields(picture, pictures)
            return
        yield picture


def _layout(image: av.VideoFrame) -> tuple[object, ...]:
    return image.width, image.height, image.format.name, image.color_range, image.colorspace


def _filter_fields(first: Picture, rest: Iterator[Picture]) -> Iterator[Picture]:
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add_buffer(
            width=first.image.width,
            height=first.image.height,
            format=first.image.format,
            time_base=Fraction(1, 90_000),
        ),
        graph.add("bwdif", "mode=send_frame:deint=interlaced"),
        graph.add("buffersink"),
    ).configure()
    inside: deque[Picture] = deque()
    for picture in chain([first], rest, [None]):
        inside.extend([picture] if picture else [])
        graph.vpush(picture.image if picture else None)
        while True:
            try:
                image = graph.vpull()
            except (BlockingIOError, EOFError):
                break
            yield replace(inside.popleft(), image=image)
