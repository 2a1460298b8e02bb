"""The other coders beside SPIHT: luma PSNR on the quality set, and speed on CIF in colour."""

import time
from pathlib import Path
from statistics import fmean

from clips import LUMA, QUALITY_SET, find, folder_argument

from mdstream.lab.stored_clip import StoredClip
from mdstream.media.sources.source import read_clip
from mdstream.options import Coding, Rate, SourceOptions

CODINGS = {
    "spiht": Coding(),
    "escot 22x18": Coding(coder="escot"),
    "escot 11x9": Coding(coder="escot", block_size=(11, 9)),
    "escot 64x64": Coding(coder="escot", block_size=(64, 64)),
    "sw-spiht": Coding(coder="sw-spiht"),
}
RATES_BPP = (0.25, 1.0)


def quality(folder: Path) -> None:
    clips = [read_clip(find(folder, name), LUMA) for name in QUALITY_SET]
    print(f"luma PSNR in dB: {', '.join(QUALITY_SET)}, mean")
    for bpp in RATES_BPP:
        for name, coding in CODINGS.items():
            row = [StoredClip(each, video, Rate(bpp=bpp), coding).psnr_y() for video, each in clips]
            print(f"{bpp:4} bpp  {name:12}", *(f"{figure:6.2f}" for figure in (*row, fmean(row))))


def speed(folder: Path) -> None:
    video, frames = read_clip(find(folder, "foreman_cif"), SourceOptions(48))
    print("CIF frames for each second of CPU time, on one thread: encode, decode (and to SPIHT)")
    for bpp in RATES_BPP:
        rival = None
        for name, coding in CODINGS.items():
            start_s = time.process_time()
            stored = StoredClip(frames, video, Rate(bpp=bpp), coding, threads=1)
            middle_s = time.process_time()
            stored.decode()
            rates = (
                len(frames) / (middle_s - start_s),
                len(frames) / (time.process_time() - middle_s),
            )
            rival = rival or rates
            cells = (
                f"{ours:5.0f} ({ours / theirs:.2f})"
                for ours, theirs in zip(rates, rival, strict=True)
            )
            print(f"{bpp:4} bpp  {name:12}", *cells)


if __name__ == "__main__":
    folder = folder_argument(__doc__)
    quality(folder)
    speed(folder)
