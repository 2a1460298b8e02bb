"""Decoding at half the frame rate or half the size, from a stream that was coded whole."""

from dataclasses import dataclass, replace

from mdstream.video import MIN_FPS, VideoFormat, resized


@dataclass(frozen=True)
class Reduction:
    half_rate: bool = False
    half_size: bool = False

    def video(self, video: VideoFormat) -> VideoFormat:
        """The format that comes out. Halves are rounded up."""
        width, height = (-(-side >> self.half_size) for side in (video.width, video.height))
        fps = max(video.fps / (1 + self.half_rate), MIN_FPS)
        return replace(resized(video, width, height), fps=fps)

    def times(self, frame_count: int) -> list[int]:
        """The frames of a GOF that are kept: the odd ones, which the others are predicted from."""
        if not self.half_rate:
            return list(range(frame_count))
        return [min(time + 1, frame_count - 1) for time in range(0, frame_count, 2)]


WHOLE = Reduction()
