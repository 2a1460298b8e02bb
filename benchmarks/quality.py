"""Compression on a clean link, beside x264 at the same size; and with one description lost."""

from pathlib import Path
from typing import Any

import numpy as np
from clips import FIELD_SET, LUMA, QUALITY_SET, find, folder_argument, print_row
from rival_codecs import CODECS, code_clip

from mdstream.lab.stored_clip import StoredClip
from mdstream.media.quality.metrics import psnr_planes, worst_twentieth
from mdstream.media.quality.vmaf import vmaf
from mdstream.media.sources.source import read_clip
from mdstream.options import Coding, Rate, SourceOptions
from mdstream.video import Frame

RATES_BPP = (0.25, 0.5, 1.0)
RIVALS = ("x264-veryfast", "x264-medium")
FIELD_CODINGS = {
    "default": Coding(),
    "one description": Coding(descriptions=1),
    "refresh 2 s": Coding(refresh_s=2),
    "both": Coding(descriptions=1, refresh_s=2),
}
COLOUR_CLIPS = ("basketball_416x240", "bus_qcif", "foreman_cif", "garden_720p")


def luma(folder: Path) -> None:
    print_row("clip", "bpp", "mdstream", *RIVALS, "no motion", "one lost", "one lost, no motion")
    rows = []
    for name in QUALITY_SET:
        video, frames = read_clip(find(folder, name), LUMA)
        for bpp in RATES_BPP:
            moving, plain = (
                StoredClip(frames, video, Rate(bpp=bpp), Coding(motion=on)) for on in (True, False)
            )
            rivals = (
                code_clip(CODECS[rival], frames, video, len(moving.data)).frames for rival in RIVALS
            )
            row: list[Any] = [
                moving.psnr_y(),
                *(np.mean(list(map(psnr_planes, each, frames))) for each in rivals),
            ]
            row.append(plain.psnr_y())
            row += [
                np.mean([each.psnr_y([lost]) for lost in (2, 7, 12)]) for each in (moving, plain)
            ]
            rows.append(row)
            print_row(name, bpp, *row)
    print_row("mean", "", *np.mean(rows, axis=0))


def judged(decoded: list[Frame], frames: list[Frame]) -> list[float]:
    """PSNR weighted 6:1:1, colour PSNR, luma PSNR of the worst 5% of frames, and VMAF."""
    planes = np.array(list(map(psnr_planes, decoded, frames)))
    weighted, worst = np.average(planes.mean(0), weights=(6, 1, 1)), planes[:, 0].tolist()
    return [weighted, planes[:, 1:].mean(), worst_twentieth(worst), vmaf(decoded, frames, 5) or 0]


def field(folder: Path) -> None:
    print_row("field set", "bpp", *FIELD_CODINGS, RIVALS[0])
    rows = []
    for name, bpp in FIELD_SET.items():
        video, frames = read_clip(find(folder, name), SourceOptions(96))
        ours = [StoredClip(frames, video, Rate(bpp=bpp), each) for each in FIELD_CODINGS.values()]
        rival = code_clip(CODECS[RIVALS[0]], frames, video, len(ours[0].data))
        rows.append(
            [*(judged(each.decode(), frames) for each in ours), judged(rival.frames, frames)]
        )
        print_row(name, bpp, *(each[0] for each in rows[-1]))
    for label, means in zip(
        ("mean", "colour", "worst 5%", "VMAF"), np.mean(rows, 0).T, strict=True
    ):
        print_row(label, "", *means)


def colour(folder: Path) -> None:
    print_row(
        "clip", "bpp", *(f"{codec} {plane}" for codec in ("mdstream", RIVALS[0]) for plane in "YUV")
    )
    for name in COLOUR_CLIPS:
        video, frames = read_clip(find(folder, name), SourceOptions(48))
        bpp = 0.25 if video.height > 600 else 0.5
        ours = StoredClip(frames, video, Rate(bpp=bpp), Coding())
        decoded = ours.decode(), code_clip(CODECS[RIVALS[0]], frames, video, len(ours.data)).frames
        print_row(
            name,
            bpp,
            *np.concatenate([np.mean(list(map(psnr_planes, each, frames)), 0) for each in decoded]),
        )


if __name__ == "__main__":
    clips = folder_argument(__doc__)
    luma(clips)
    field(clips)
    colour(clips)
