"""Between FFmpeg's frames and ours, and between one video format and another."""

from dataclasses import replace

import av
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter
from numpy.typing import NDArray

from mdstream.video import UNSPECIFIED, Frame, Plane, VideoFormat, assumed_matrix

_SWSCALE_MATRICES = {
    1: Colorspace.ITU709,
    4: Colorspace.FCC,
    7: Colorspace.SMPTE240M,
    9: Colorspace.BT2020,
}
_SCALING = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.BITEXACT


def color_range(full: bool) -> ColorRange:
    """FFmpeg's name for a range."""
    return ColorRange.JPEG if full else ColorRange.MPEG


def is_rgb(picture: av.VideoFrame) -> bool:
    """Whether the picture has no luma of its own."""
    return picture.format.is_rgb or picture.format.has_palette or picture.format.is_bayer


def is_gray(picture: av.VideoFrame) -> bool:
    """Whether the picture has luma, perhaps alpha, and no more."""
    return len(picture.format.components) < 3 and not is_rgb(picture)


def is_full_range(picture: av.VideoFrame) -> bool:
    """Whether black is 0. As in FFmpeg, that is so of untagged gray but not of untagged YUV."""
    if is_rgb(picture) or picture.format.name.startswith("yuvj"):
        return True
    if picture.color_range == ColorRange.UNSPECIFIED:
        return is_gray(picture)
    return picture.color_range == ColorRange.JPEG


def from_av(
    picture: av.VideoFrame, video: VideoFormat, scaler: VideoReformatter | None = None
) -> Frame:
    """The picture at the size, range and planes of `video`. It may share the picture's memory."""
    full_range = is_full_range(picture)
    layouts = ("yuv420p", "yuvj420p", "gray") if video.gray else ("yuv420p", "yuvj420p")
    fits = (
        picture.format.name in layouts
        and (picture.width, picture.height) == (video.width, video.height)
        and full_range == video.full_range
    )
    if not fits:
        # FFmpeg's scaler takes all gray for full range, so gray is never made from YUV there.
        gray = video.gray and is_gray(picture)
        # It refuses some tags, which say nothing that it needs to scale a picture.
        picture.color_primaries = picture.color_trc = UNSPECIFIED
        if not is_rgb(picture):
            picture.colorspace = UNSPECIFIED
        picture = (scaler or VideoReformatter()).reformat(
            picture,
            video.width,
            video.height,
            "gray" if gray else "yuv420p",
            dst_colorspace=_swscale_matrix(video) if is_rgb(picture) else None,
            interpolation=_SCALING,
            src_color_range=color_range(full_range),
            dst_color_range=color_range(video.full_range),
            threads=1,
        )
    return _views_of(picture, video)


def planes_of(picture: av.VideoFrame, video: VideoFormat) -> Frame:
    """A copy of an 8-bit planar picture's samples, cut to the planes of `video`."""
    return tuple(plane.copy() for plane in _views_of(picture, video))


def _views_of(picture: av.VideoFrame, video: VideoFormat) -> Frame:
    shapes = zip(picture.planes, video.plane_shapes, strict=False)
    return tuple(_samples(plane)[:rows, :columns] for plane, (rows, columns) in shapes)


def to_av(frame: Frame, video: VideoFormat, layout: str = "yuv420p") -> av.VideoFrame:
    """The frame as `gray` or `yuv420p`, tagged with its colour. Luma is not touched."""
    picture = av.VideoFrame(video.width, video.height, layout)
    for index, plane in enumerate(picture.planes):
        if index >= len(frame):
            _samples(plane)[:] = 128
        else:
            _samples(plane)[:] = frame[index]
    picture.color_range = color_range(video.full_range)
    picture.colorspace = video.matrix
    picture.color_primaries = video.primaries
    picture.color_trc = video.transfer
    return picture


def to_rgb(frame: Frame, video: VideoFormat) -> NDArray[np.uint8]:
    """Rows of RGB pixels, by the video's own matrix and range."""
    picture = to_av(frame, replace(video, matrix=UNSPECIFIED)).reformat(
        format="rgb24",
        src_colorspace=_swscale_matrix(video),
        interpolation=_SCALING | Interpolation.FULL_CHR_H_INT,
        dst_color_range=ColorRange.JPEG,
        threads=1,
    )
    return np.ascontiguousarray(picture.to_ndarray(), np.uint8)


def fit_frame(frame: Frame, video: VideoFormat, target: VideoFormat) -> Frame:
    """A frame of `video` as one of `target`: undistorted, and centred between black bars."""
    wideness = (video.width * video.pixel_aspect * target.height) / (
        target.width * target.pixel_aspect * video.height
    )
    width = max(1, round(target.width * min(1.0, float(wideness))))
    height = max(1, round(target.height / max(1.0, float(wideness))))
    picture = to_av(frame, replace(video, matrix=UNSPECIFIED)).reformat(
        width,
        height,
        src_colorspace=_swscale_matrix(video),
        dst_colorspace=_swscale_matrix(target),
        interpolation=_SCALING,
        dst_color_range=color_range(target.full_range),
        threads=1,
    )
    canvas = target.gray_frame()
    canvas[0][:] = 0 if target.full_range else 16
    top, left = (target.height - height) // 4, (target.width - width) // 4
    for step, whole, part in zip((2, 1, 1), canvas, picture.planes, strict=False):
        whole[top * step :, left * step :][: part.height, : part.width] = _samples(part)
    return canvas


def resize_plane(plane: Plane, width: int, height: int) -> Plane:
    """One plane at another size, the same on every processor."""
    picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(plane), "gray")
    return _samples(picture.reformat(width, height, interpolation=_SCALING, threads=1).planes[0])


def _swscale_matrix(video: VideoFormat) -> Colorspace:
    return _SWSCALE_MATRICES.get(assumed_matrix(video), Colorspace.ITU601)


def _samples(plane: VideoPlane) -> Plane:
    samples: Plane = np.frombuffer(plane, np.uint8)  # type: ignore[call-overload]
    rows = samples.reshape(plane.height, -1)
    return rows[:: -1 if plane.line_size < 0 else 1, : plane.width]
