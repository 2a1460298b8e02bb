"""The built-in scene: a camera pans over three tinted photographs, past two spinning balls.

A frame depends on its number alone. The photographs come with PyWavelets.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from mdstream.media.convert import resize_plane
from mdstream.video import BT601, Frame, Plane, VideoFormat

_SIZE = (640, 360)
_FPS = Fraction(30)
_BLACK, _WHITE, _NEUTRAL = 16, 235, 128
_WALL_HEIGHT = 1.3  # In frame heights.
_BALL_TURN_STEPS = 1024
_BALL_STRIPES = np.array(  # Y, U and V of red, white, blue, yellow, white and green.
    [(105, 98, 215), (225, 128, 128), (99, 205, 92), (205, 40, 150), (225, 128, 128), (135, 90, 70)]
)
# Five rows of three dots for each digit, a row to an octal digit.
_DIGITS = "75557 26227 71747 71717 55711 74717 74757 71111 75757 75717"
_GLYPHS = np.array(
    [[[int(row) >> bit & 1 for bit in (2, 1, 0, 3)] for row in rows] for rows in _DIGITS.split()]
)


class Scene:
    """Draws any frame at any size, mostly by copying."""

    def __init__(
        self, size: tuple[int, int] | None = None, fps: Fraction | None = None, gray: bool = False
    ) -> None:
        self.format = VideoFormat(*size or _SIZE, fps or _FPS, gray, matrix=BT601)
        width, height = self.format.width, self.format.height
        panel = max(height * _WALL_HEIGHT, width / 2.3)
        self._wall_height = 2 * math.ceil(panel / 2) + 2
        self._wall_width = min(3 * self._wall_height, 4 * width + 4)
        photographs = _photographs()
        planes = _tinted_wall(*photographs)[: len(self.format.plane_shapes)]
        # Each plane is kept at twice its size, so that the camera can move by half a sample.
        self._wall = [
            _phases(_cover(plane, self._wall_width * scale, self._wall_height * scale))
            for plane, scale in zip(planes, (2, 1, 1), strict=False)
        ]
        side = min(width, height)
        self._balls = [_Ball(radius, photographs[2]) for radius in (side // 16 * 2, side // 24 * 2)]

    def frame(self, number: int) -> Frame:
        """The frame with this number, counted from 0."""
        video = self.format
        time_s = number / float(video.fps)
        # In half samples of luma.
        left = round((self._wall_width - video.width - 2) * (1 + _swing(time_s, 23.0)))
        top = round((self._wall_height - video.height - 2) * (0.8 + 0.6 * _swing(time_s, 7.3)))
        frame = tuple(
            _view(phases, top // step, left // step, shape)
            for phases, step, shape in zip(self._wall, (1, 2, 2), video.plane_shapes, strict=False)
        )
        for ball, crossing_s, bounce_s in zip(self._balls, (9.0, -5.7), (2.6, 1.9), strict=True):
            across = _swing(time_s + 1, crossing_s)
            rise = abs(_swing(time_s + 0.4, 2 * bounce_s))
            x = (video.width - ball.diameter) * (1 + across) / 2
            y = (video.height - ball.diameter) * (1 - 0.6 * rise)
            ball.draw(frame, int(y), int(x), turns=0.8 * across)
        _draw_counter(frame, number)
        return frame


class _Ball:
    """A striped, shaded ball with a photograph for its grain."""

    def __init__(self, radius: int, grain: Plane) -> None:
        self.diameter = 2 * radius
        y, x = (np.indices((self.diameter, self.diameter)) + 0.5) / max(radius, 1) - 1
        distance = np.hypot(x, y)
        self._cover = np.clip((1 - distance) * radius, 0, 1).astype(np.float32)
        self._light = (1.05 - 0.3 * np.hypot(x + 0.4, y + 0.5) ** 2 / 1.5).astype(np.float32)
        self._angle = (np.arctan2(y, x) / math.tau * _BALL_TURN_STEPS).astype(np.intp)
        self._ring = np.minimum(distance * len(grain) / 3, len(grain) - 1).astype(np.intp)
        stripes = _BALL_STRIPES[np.arange(_BALL_TURN_STEPS) * 6 // _BALL_TURN_STEPS].T
        self._stripes = stripes.astype(np.float32)
        self._grain = np.hstack([grain, grain[:, ::-1]]).astype(np.float32) / 800 + 0.78

    def draw(self, frame: Frame, top: int, left: int, turns: float) -> None:
        angle = (self._angle - round(turns * _BALL_TURN_STEPS)) % _BALL_TURN_STEPS
        for plane, stripes, step in zip(frame, self._stripes, (1, 2, 2), strict=False):
            paint = stripes[angle[::step, ::step]]
            if step == 1:
                paint *= self._light * self._grain[self._ring, angle]
            area = plane[top // step :, left // step :][: len(paint), : len(paint)]
            area[:] = area + (np.minimum(paint, _WHITE) - area) * self._cover[::step, ::step]


def _photographs() -> tuple[Plane, Plane, Plane]:
    import pywt.data  # Slow to import, and no other source needs it.

    stairs, photographer, fields = pywt.data.ascent(), pywt.data.camera(), pywt.data.aero()
    return stairs.astype(np.uint8), photographer.astype(np.uint8), fields.astype(np.uint8)


def _tinted_wall(stairs: Plane, photographer: Plane, fields: Plane) -> list[Plane]:
    """Y, U and V of the gray photographs side by side, coloured by brightness and place."""
    rows, columns = np.ogrid[:512:2, :512:2]
    brightness = photographer[::2, ::2]
    lit = np.interp(brightness, (45, 110), (0, 1))
    sky = np.interp(rows, (150, 232), (1, 0.15)) * np.interp(brightness, (165, 195), (0, 1))
    grass = np.interp(rows, (228, 240), (0, 1)) * lit
    face = np.interp(np.hypot((rows - 155) / 52, (columns - 208) / 50), (0.8, 1.1), (1, 0))
    face = face * lit * np.interp(brightness, (185, 205), (1, 0))
    sky = np.where(rows < 232, sky, 0) * (1 - face)
    tones = (0, 70, 140, 255)
    chroma = [
        np.hstack(
            [
                np.interp(stairs[::2, ::2], tones, stair_tints),
                sky * sky_tint + grass * grass_tint + face * face_tint + (1 - lit) * coat_tint,
                np.interp(fields[::2, ::2], tones, field_tints),
            ]
        )
        for stair_tints, field_tints, sky_tint, grass_tint, face_tint, coat_tint in (
            ((-4, 8, 22, -22), (-6, -18, -34, -26), 26, -36, -18, 5),
            ((10, 6, -12, 14), (-6, -18, -12, 14), -22, -14, 22, -1),
        )
    ]
    luma = _BLACK + np.hstack([stairs, photographer, fields]) * np.float32((_WHITE - _BLACK) / 255)
    return [plane.round().astype(np.uint8) for plane in (luma, *(_NEUTRAL + c for c in chroma))]


def _cover(plane: Plane, width: int, height: int) -> Plane:
    """The middle of the plane, scaled to fill the size."""
    rows, columns = plane.shape
    margin = max(0, columns - max(2, rows * width // height)) // 2
    return resize_plane(plane[:, margin : columns - margin], width, height)


def _phases(doubled: Plane) -> NDArray[np.uint8]:
    """`[y % 2, x % 2]` is the plane as seen from half sample (y, x)."""
    return np.array([[doubled[y::2, x::2] for x in (0, 1)] for y in (0, 1)])


def _view(phases: NDArray[np.uint8], top: int, left: int, shape: tuple[int, int]) -> Plane:
    return phases[top % 2, left % 2, top // 2 :, left // 2 :][: shape[0], : shape[1]].copy()


def _swing(time_s: float, period_s: float) -> float:
    return math.sin(math.tau * time_s / period_s)


def _draw_counter(frame: Frame, number: int) -> None:
    dot = max(1, min(frame[0].shape) // 72)
    dots = np.pad(np.hstack([_GLYPHS[int(digit)] for digit in f"{number:05d}"]), ((1, 1), (1, 0)))
    plate = np.where(dots, _WHITE, _BLACK).repeat(dot, 0).repeat(dot, 1)
    for plane, step in zip(frame, (1, 2, 2), strict=False):
        paint = plate if step == 1 else np.full_like(plate[::2, ::2], _NEUTRAL)
        area = plane[2 * dot // step :, 2 * dot // step :][: len(paint), : paint.shape[1]]
        area[:] = paint[: len(area), : area.shape[1]]
