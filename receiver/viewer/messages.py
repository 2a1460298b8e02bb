"""What the server sends to a page: JSON text, and pictures as raw planes."""

import json
import struct
from collections.abc import Mapping, Sequence

from mdstream.video import UNSPECIFIED, Frame, VideoFormat

_BT601, _BT709 = (0.299, 0.114), (0.2126, 0.0722)
_RED_AND_BLUE_WEIGHTS = {
    1: _BT709,
    4: (0.30, 0.11),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}
_HIGH_DEFINITION_ROWS = 720


def text_message(kind: str, **fields: object) -> str:
    return json.dumps({"kind": kind, **fields}, separators=(",", ":"))


def picture_message(
    video: VideoFormat, at_s: float, frames: Sequence[Frame], psnr_db: Mapping[str, float]
) -> bytes:
    """A header's length in four bytes, that header as JSON, and then each pane's planes."""
    header = text_message(
        "picture",
        at_s=at_s,
        psnr_db=psnr_db,
        width=video.width,
        height=video.height,
        fps=float(video.fps),
        gray=video.gray,
        aspect=float(video.width * video.pixel_aspect / video.height),
        to_rgb=_to_rgb(video),
    ).encode()
    planes = (plane.tobytes() for frame in frames for plane in frame)
    return b"".join([struct.pack(">I", len(header)), header, *planes])


def _to_rgb(video: VideoFormat) -> dict[str, float]:
    """With y = luma * (Y - black), u = U - 128 and v = V - 128, red is y + red_v * v, and so on."""
    # Untagged video is read as players read it.
    untagged_hd = video.matrix == UNSPECIFIED and video.height >= _HIGH_DEFINITION_ROWS
    red, blue = _BT709 if untagged_hd else _RED_AND_BLUE_WEIGHTS.get(video.matrix, _BT601)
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
