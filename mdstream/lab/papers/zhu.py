"""Tables 1 and 2 of Zhu, Dansereau and Cuhadar: whole descriptions lost, with root recovery."""

from mdstream.lab.papers.findings import Cell, Clip, Findings, Progress, Table
from mdstream.lab.stored_clip import StoredClip
from mdstream.options import Coding, Decoding, Rate, Redundancy, SourceOptions

CITATION = (
    'Zhu, Dansereau and Cuhadar, "Error-Resilient and Error Concealment 3-D SPIHT Video Coding'
    ' with Added Redundancy"'
)
SOURCE = SourceOptions(frames=48, gray=True)
RUNS = 1
DIFFERENCES = (
    "The rate is the size of a .mds file, headers and CRCs included.",
    "The arithmetic coder has trained contexts, and descriptions share the rate by distortion.",
    "A block's sum travels in a description that holds none of its members, where there is one.",
    "Conceal `bilinear` is the paper's decoder; `best` is ours.",
    "The paper's Susie is frames 16 to 63 of the original. With another copy, compare gains.",
)

_LOSSES = ((), (2,), (4,), (2, 4))
_SCHEMES: tuple[Redundancy, ...] = ("haar", "mean", "none")
# For S = 4 and 16, and each loss: the proposed method, the authors' earlier one, and ERC-SPIHT.
_PUBLISHED = {
    "football": {
        4: (
            (33.16, 33.20, 33.35),
            (26.00, 25.93, 24.93),
            (25.91, 25.84, 24.81),
            (21.56, None, 21.51),
        ),
        16: (
            (32.96, None, 33.16),
            (30.56, None, 29.71),
            (30.55, None, 29.60),
            (28.48, None, 27.64),
        ),
    },
    "susie": {
        4: (
            (43.72, 43.75, 43.87),
            (30.74, 30.73, 29.71),
            (30.58, 30.57, 29.41),
            (26.52, None, 25.97),
        ),
        16: (
            (43.51, None, 43.66),
            (39.85, None, 37.78),
            (39.51, None, 37.27),
            (36.45, None, 34.62),
        ),
    },
}


def reproduce(clip: Clip, runs: int, progress: Progress) -> Findings:
    published = clip.published(_PUBLISHED)
    rows: list[list[Cell]] = []
    for count in (4, 16):
        files = [
            StoredClip(
                clip.frames,
                clip.video,
                Rate(bpp=1.0),
                Coding(descriptions=count, redundancy=scheme, motion=False),
            )
            for scheme in _SCHEMES
        ]
        for index, lost in enumerate(_LOSSES):
            theirs = published[count][index] if published else (None, None, None)
            row: list[Cell] = [str(count), ", ".join(map(str, lost)) or "none"]
            for file, figure in zip(files, theirs, strict=True):
                row += [file.psnr_y(lost, Decoding("bilinear")), figure]
            rows.append([*row, files[0].psnr_y(lost)])
            progress(1 / (2 * len(_LOSSES)))
    columns = ("S", "lost", "haar", "paper", "mean", "paper", "none", "paper", "haar, best")
    caption = f"Tables 1 and 2, {clip.name}: luma PSNR in dB at 1.0 bit per pixel, by --redundancy"
    return Findings([Table(caption, columns, rows)])
