"""What the server sends to a page: JSON text, and pictures and sound after a header of JSON."""

import json
import struct
from collections.abc import Iterable, Mapping, Sequence

from mdstream.media.sound.samples import Samples
from mdstream.video import BT601, BT709, Frame, VideoFormat, assumed_matrix

_RED_AND_BLUE_WEIGHTS = {
    BT709: (0.2126, 0.0722),
    4: (0.30, 0.11),
    BT601: (0.299, 0.114),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}


def text_message(kind: str, **fields: object) -> str:
    return json.dumps({"kind": kind, **fields}, separators=(",", ":"))


def binary_message(kind: str, parts: Iterable[bytes], **fields: object) -> bytes:
    """A header's length in four bytes, that header as JSON, and then the parts."""
    header = text_message(kind, **fields).encode()
    return b"".join([struct.pack(">I", len(header)), header, *parts])


def format_fields(
    video: VideoFormat, at_s: float, psnr_db: Mapping[str, float], has_sound: bool
) -> dict[str, object]:
    return {
        "at_s": at_s,
        "psnr_db": psnr_db,
        "width": video.width,
        "height": video.height,
        "fps": float(video.fps),
        "aspect": float(video.width * video.pixel_aspect / video.height),
        "has_sound": has_sound,
    }


def picture_message(
    video: VideoFormat,
    at_s: float,
    frames: Sequence[Frame],
    psnr_db: Mapping[str, float],
    has_sound: bool = False,
) -> bytes:
    """Each pane's planes, raw."""
    planes = (plane.tobytes() for frame in frames for plane in frame)
    fields = format_fields(video, at_s, psnr_db, has_sound)
    return binary_message("picture", planes, **fields, gray=video.gray, to_rgb=_to_rgb(video))


def sound_message(at_s: float, sound: Samples) -> bytes:
    return binary_message("sound", [sound.astype("<i2").tobytes()], at_s=at_s)


def shown_matrix(video: VideoFormat) -> int:
    """Untagged video is read as players read it."""
    matrix = assumed_matrix(video)
    return matrix if matrix in _RED_AND_BLUE_WEIGHTS else BT601


def _to_rgb(video: VideoFormat) -> dict[str, float]:
    """With y = luma * (Y - black), u = U - 128 and v = V - 128, red is y + red_v * v, and so on."""
    red, blue = _RED_AND_BLUE_WEIGHTS[shown_matrix(video)]
    black, luma, chroma = (0, 1.0, 1.0) if video.full_range else (16, 255 / 219, 255 / 224)
    red_v, blue_u = 2 * (1 - red) * chroma, 2 * (1 - blue) * chroma
    green = 1 - red - blue
    return {
        "black": black,
        "luma": luma,
        "red_v": red_v,
        "green_u": -blue_u * blue / green,
        "green_v": -red_v * red / green,
        "blue_u": blue_u,
    }
