"""`--protect auto` on changing links, and the presets' quality, on the virtual clock."""

from pathlib import Path
from statistics import fmean

from clips import find, folder_argument, print_row

from mdstream.lab.simulate import Simulation
from mdstream.link.profile import Profile, load_link
from mdstream.media.sources.source import read_clip
from mdstream.options import PRESETS, Protection, Rate, Settings, SourceOptions

FIXED = ("none", "0-20%", "0-30%", "0-40%", "0-50%", "25%", "40%", "5-40%")
SEEDS = range(2)
HALVED_AT_S = 15.5  # The profile's phases start with the first packet.


def main(folder: Path) -> None:
    video, frames = read_clip(find(folder, "football_sif"), SourceOptions(frames=1200, loop=True))

    def simulation(protect: str, count: int = 1200) -> Simulation:
        return Simulation(
            frames[:count],
            video,
            Settings(Rate(bpp=1.0), protection=Protection().against(protect)).in_gofs(),
        )

    print_row("--protect", "luma PSNR on stepped-loss")
    for protect in ("auto", *FIXED):
        stream = simulation(protect)
        print_row(
            protect, fmean(stream.run(load_link("stepped-loss"), seed).psnr_y for seed in SEEDS)
        )

    rows = simulation("auto", 840).run(load_link("congested")).receiver_rows
    delays_s = {row.time_s - HALVED_AT_S: row.delay_s or 0.0 for row in rows}
    normal_s = max(delay_s for at_s, delay_s in delays_s.items() if -5 < at_s < 0)
    peak_at_s = max(delays_s, key=delays_s.__getitem__)
    back_s = min(at for at, s in delays_s.items() if at > peak_at_s and s < normal_s + 0.05)
    later_s = max(delay_s for at_s, delay_s in delays_s.items() if at_s >= back_s)
    print(
        f"When the rate halves, the delay goes from {normal_s:.2f} s to {delays_s[peak_at_s]:.2f}."
        f" It is within 50 ms again after {back_s:.1f} s, and then at most {later_s:.2f}."
    )

    print_row("preset", "0%", "5%", "20%", "50%")
    for name, preset in PRESETS.items():
        stream = Simulation(
            frames[:48], video, Settings(Rate(bpp=1.0), preset.coding, preset.protection)
        )
        links = (Profile().with_loss(loss, 4) for loss in (0, 0.05, 0.2, 0.5))
        print_row(
            name, *(fmean(stream.run(link, seed).psnr_y for seed in range(10)) for link in links)
        )


if __name__ == "__main__":
    main(folder_argument(__doc__))
