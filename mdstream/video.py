"""What a frame is, and what is true of every frame in a stream."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mdstream.errors import UsageError

MAX_LONG_SIDE = 4096
MAX_PIXELS = 4096 * 2304
MAX_FPS = 240
MIN_FPS = Fraction(1, 10)
DEFAULT_FPS = Fraction(30)
UNSPECIFIED = 2  # The H.273 code point for an unknown matrix, primaries or transfer.
BT709, BT601 = 1, 6  # Those for the matrices of high and of standard definition.
_LEAST_HD_WIDTH, _MOST_SD_HEIGHT = 1280, 576

Plane: TypeAlias = NDArray[np.uint8]
Frame: TypeAlias = tuple[Plane, ...]
"""`(y,)` for gray, or `(y, u, v)` for 4:2:0, with chroma sizes rounded up."""
Pace: TypeAlias = Literal["stored", "live", "unknown"]
"""Whether a source gives frames as fast as they are read, or in real time. A pipe may do either."""

_USUAL_RATES = (
    1,
    2,
    3,
    4,
    5,
    6,
    7.5,
    8,
    10,
    12,
    12.5,
    15,
    20,
    24,
    25,
    30,
    40,
    48,
    50,
    60,
    75,
    90,
    100,
    120,
    240,
)


def usual_rate(fps: float) -> Fraction | None:
    """The frame rate in common use that a measured one stands for, if any is within 2%."""
    nearest = min(_USUAL_RATES, key=lambda each: abs(fps / each - 1))
    if nearest in (24, 30, 60) and abs(fps / nearest * 1.001 - 1) < 0.0003:
        return Fraction(1000 * int(nearest), 1001)
    return Fraction(nearest) if abs(fps / nearest - 1) <= 0.02 else None


@dataclass(frozen=True)
class VideoFormat:
    """Size, timing and colour. `matrix`, `primaries` and `transfer` are H.273 code points."""

    width: int
    height: int
    fps: Fraction = DEFAULT_FPS
    gray: bool = False
    full_range: bool = False
    matrix: int = UNSPECIFIED
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    pixel_aspect: Fraction = Fraction(1)

    def __post_init__(self) -> None:
        sides = (self.width, self.height)
        if min(sides) < 1 or max(sides) > MAX_LONG_SIDE or self.pixels > MAX_PIXELS:
            raise UsageError(
                f"frame size {self.width}x{self.height} is outside 1x1 to 4096x2304 (or 2304x4096)"
            )
        if not MIN_FPS <= self.fps <= MAX_FPS:
            raise UsageError(f"frame rate {float(self.fps):g} is outside 0.1 to {MAX_FPS}")
        if not Fraction(1, 100) <= self.pixel_aspect <= 100:
            raise UsageError(f"pixel aspect {self.pixel_aspect} is outside 1/100 to 100")
        if not all(0 <= code < 256 for code in (self.matrix, self.primaries, self.transfer)):
            raise UsageError("matrix, primaries and transfer are H.273 code points, 0 to 255")
        # Both ratios travel in every packet, so their terms are kept short.
        object.__setattr__(self, "fps", Fraction(self.fps).limit_denominator(1001))
        aspect = Fraction(self.pixel_aspect).limit_denominator(1001)
        object.__setattr__(self, "pixel_aspect", aspect)

    @property
    def pixels(self) -> int:
        """Luma samples in a frame."""
        return self.width * self.height

    @property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        """(rows, columns) of each plane."""
        luma = (self.height, self.width)
        chroma = ((self.height + 1) // 2, (self.width + 1) // 2)
        return (luma,) if self.gray else (luma, chroma, chroma)

    def check_frame(self, frame: Frame) -> None:
        """Raises a UsageError unless the frame is of this format."""
        shapes, wanted = tuple(plane.shape for plane in frame), self.plane_shapes
        if shapes != wanted or any(plane.dtype != np.uint8 for plane in frame):
            raise UsageError(f"a frame must be uint8 planes of shapes {wanted}, not {shapes}")

    def gray_frame(self) -> Frame:
        """A mid-gray frame: what is shown when nothing is known."""
        return tuple(np.full(shape, 128, np.uint8) for shape in self.plane_shapes)


def assumed_matrix(video: VideoFormat) -> int:
    """Its own matrix. For untagged video it is the one that players guess from the size."""
    if video.matrix != UNSPECIFIED:
        return video.matrix
    return BT709 if video.width >= _LEAST_HD_WIDTH or video.height > _MOST_SD_HEIGHT else BT601


def resized(video: VideoFormat, width: int, height: int) -> VideoFormat:
    """At another size, and tagged with its matrix if players would otherwise guess another."""
    other = replace(video, width=width, height=height)
    if video.gray or assumed_matrix(other) == assumed_matrix(video):
        return other
    return replace(other, matrix=assumed_matrix(video))
