"""The quality set at 1.0 bit per pixel under bursty loss, beside x264 with FEC and over SRT."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from clips import LUMA, QUALITY_SET, find, folder_argument, print_row

from mdstream.lab.rivals.delivery import RIVALS
from mdstream.lab.sweep import Point, System
from mdstream.lab.sweep_runner import run_sweep
from mdstream.link.profile import load_link
from mdstream.options import Protection, Rate, Settings

LOSSES = range(0, 90, 10)
LINK = load_link(netem="delay 20ms")
SEEDS = range(10)
SYSTEMS = [
    *(
        System(f"--protect {each}", Settings(protection=Protection().against(each)))
        for each in ("0-20%", "none", "0-80%")
    ),
    *(System(rival, Settings(), is_rival=True) for rival in RIVALS),
]


def main(folder: Path) -> None:
    points = [
        Point(
            find(folder, clip),
            clip,
            LUMA,
            system,
            Rate(bpp=1.0),
            [LINK.with_loss(loss / 100, 4)],
            loss,
            SEEDS,
        )
        for clip, system, loss in itertools.product(QUALITY_SET, SYSTEMS, LOSSES)
    ]
    with tempfile.TemporaryDirectory() as scratch:
        records = run_sweep(points, Path(scratch, "journal"), lambda _: None)
    shape = (len(QUALITY_SET), len(SYSTEMS), len(LOSSES), len(SEEDS))
    psnrs = np.reshape([record["psnr_y"] for record in records], shape).mean(axis=3)
    print_row("mean of the clips", *(f"{loss}%" for loss in LOSSES))
    for system, row in zip(SYSTEMS, psnrs.mean(axis=0), strict=True):
        print_row(system.name, *row)


if __name__ == "__main__":
    main(folder_argument(__doc__))
