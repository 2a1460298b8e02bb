"""Decoding at half the frame rate or half the size, from a stream that was coded whole."""

from dataclasses import dataclass, replace

import numpy as np

from mdstream.codec.wavelet import named
from mdstream.options import DEFAULT_WAVELET
from mdstream.video import MIN_FPS, Frame, Plane, VideoFormat


@dataclass(frozen=True)
class Reduction:
    half_rate: bool = False
    half_size: bool = False

    def video(self, video: VideoFormat) -> VideoFormat:
        """The format that comes out. Halves are rounded up."""
        return replace(
            video,
            width=-(-video.width >> self.half_size),
            height=-(-video.height >> self.half_size),
            fps=max(video.fps / (1 + self.half_rate), MIN_FPS),
        )

    def times(self, frame_count: int) -> list[int]:
        """The frames of a GOF that are kept: the odd ones, which the others are predicted from."""
        if not self.half_rate:
            return list(range(frame_count))
        return [min(time + 1, frame_count - 1) for time in range(0, frame_count, 2)]

    def shrink(self, frame: Frame) -> Frame:
        """Takes a padded frame at the full size."""
        return tuple(map(_low_band, frame)) if self.half_size else frame


WHOLE = Reduction()


def _low_band(plane: Plane) -> Plane:
    bands = np.empty(plane.shape, np.float32)
    named(DEFAULT_WAVELET).forward(plane.astype(np.float32), bands, 1, 0.5)
    low = bands[: plane.shape[0] // 2, : plane.shape[1] // 2]
    return np.asarray(np.clip(np.rint(low), 0, 255), np.uint8)
