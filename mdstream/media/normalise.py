"""Makes any decoded picture an upright, progressive, 8-bit frame of one format."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, groupby

import av
import av.filter
import numpy as np
from av.video.reformatter import VideoReformatter

from mdstream.media.convert import BT601, from_av, is_full_range, is_gray, is_rgb
from mdstream.options import SourceOptions
from mdstream.video import UNSPECIFIED, Frame, Plane, VideoFormat

_SMALLEST_INTERLACED_SIDE = 8  # The deinterlacer needs a few rows of each plane.


class Normaliser:
    """The first picture sets the format, and later ones are scaled to it if they differ."""

    def __init__(
        self, first: av.VideoFrame, fps: Fraction, pixel_aspect: Fraction, options: SourceOptions
    ) -> None:
        self._transposed, self._row_step, self._column_step = _orientation(first)
        width, height = first.width, first.height
        if self._transposed:
            width, height, pixel_aspect = height, width, 1 / pixel_aspect
        if options.size:
            pixel_aspect *= Fraction(width * options.size[1], height * options.size[0])
            width, height = options.size
        gray = options.gray or is_gray(first)
        self.format = VideoFormat(
            width,
            height,
            fps,
            gray,
            full_range=gray if is_rgb(first) else is_full_range(first),
            # The code point 0 means RGB as a matrix, and is reserved for the other two.
            matrix=BT601 if is_rgb(first) else first.colorspace or UNSPECIFIED,
            primaries=first.color_primaries or UNSPECIFIED,
            transfer=first.color_trc or UNSPECIFIED,
            pixel_aspect=pixel_aspect,
        )
        self._stored = self.format
        if self._transposed:
            self._stored = replace(self.format, width=height, height=width)
        self._scaler = VideoReformatter()

    def convert(self, picture: av.VideoFrame) -> Frame:
        """The picture in `self.format`."""
        return tuple(map(self._turn, from_av(picture, self._stored, self._scaler)))

    def _turn(self, plane: Plane) -> Plane:
        turned = plane.T if self._transposed else plane
        return np.ascontiguousarray(turned[:: self._row_step, :: self._column_step])


def _orientation(picture: av.VideoFrame) -> tuple[bool, int, int]:
    """Whether to transpose, then the direction of rows and of columns, by the display matrix."""
    matrix = picture.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return False, 1, 1
    (xx, xy), (yx, yy) = np.frombuffer(matrix, np.int32).reshape(3, 3)[:2, :2].tolist()
    transposed = abs(xy) > abs(xx)
    down, across = (xy, yx) if transposed else (yy, xx)
    return transposed, -1 if down < 0 else 1, -1 if across < 0 else 1


def deinterlace(pictures: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    """One progressive picture for each picture. Progressive ones pass untouched."""
    for _, alike in groupby(pictures, lambda p: (p.width, p.height, p.format.name)):
        yield from _deinterlace_alike(alike)


def _deinterlace_alike(pictures: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    for picture in pictures:
        large = min(picture.width, picture.height) >= _SMALLEST_INTERLACED_SIDE
        if picture.interlaced_frame and large:
            yield from _filter_fields(picture, pictures)
            return
        yield picture


def _filter_fields(first: av.VideoFrame, rest: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add_buffer(
            width=first.width,
            height=first.height,
            format=first.format,
            time_base=first.time_base or Fraction(1, 90_000),
        ),
        graph.add("bwdif", "mode=send_frame:deint=interlaced"),
        graph.add("buffersink"),
    ).configure()
    for picture in chain([first], rest, [None]):
        graph.vpush(picture)
        while True:
            try:
                yield graph.vpull()
            except (BlockingIOError, EOFError):
                break
