"""Table 2 of Cho and Pearlman: equal and unequal protection by convolutional codes."""

from mdstream.lab.papers.bit_errors import BitErrorTrial
from mdstream.lab.papers.findings import Cell, Clip, Findings, Progress, Table
from mdstream.options import Coding, SourceOptions

CITATION = 'Cho and Pearlman, "Unequal Error Protection of Embedded Video Bitstreams"'
SOURCE = SourceOptions(frames=48, gray=True)
RUNS = 20
DIFFERENCES = (
    "The rate counts RTP and our header, which is coded too. The paper's header arrives clean.",
    "At 0.001 the paper's rule asks for a rate above 8/9 for signs and refinements; we use 8/9.",
    "Our puncturing patterns are not checked against Hagenauer's, and the list is ours.",
    "Descriptions are dispersive, with Haar redundancy and concealment. The paper's are blocks.",
)

# For each error rate: the equal code, and the unequal one.
_CODES = {0.01: ("rcpc:2/3", "uep:4/5,4/7,2/3"), 0.001: ("rcpc:8/9", "uep:8/9,4/5,8/9")}
# For each error rate and number of descriptions: equal, then unequal.
_PUBLISHED = {
    "football": {
        (0.01, 1): (24.5, 29.43),
        (0.01, 16): (None, 30.04),
        (0.001, 1): (28.2, 30.18),
        (0.001, 16): (None, 31.49),
    }
}


def reproduce(clip: Clip, runs: int, progress: Progress) -> Findings:
    published = clip.published(_PUBLISHED)
    rows: list[list[Cell]] = []
    for ber, codes in _CODES.items():
        for count in (1, 16):
            theirs = published[ber, count] if published else (None, None)
            rows.append([f"{ber:g}", str(count)])
            for code, figure in zip(codes, theirs, strict=True):
                trial = BitErrorTrial(clip, Coding(descriptions=count, motion=False), code)
                rows[-1] += [code, trial.psnr_y(ber, runs), figure]
                progress(1 / 8)
    columns = ("BER", "S", "equal code", "ours", "paper", "unequal code", "ours", "paper")
    return Findings([Table(f"Table 2, {clip.name}: luma PSNR in dB, {runs} seeds", columns, rows)])
