"""Tables 4.1 and 4.2 of Zhang's thesis: predictive redundancy under bit errors."""

from mdstream.lab.papers.bit_errors import BitErrorTrial
from mdstream.lab.papers.findings import Cell, Clip, Findings, Progress, Table
from mdstream.options import Coding, Decoding, Redundancy, SourceOptions

CITATION = 'Zhang, "Robust Coefficient Encoding for Wavelet-based Video Coding"'
SOURCE = SourceOptions(frames=48, gray=True)
RUNS = 20
DIFFERENCES = (
    "The rate counts RTP, our header and the CRCs, and the header meets the same bit errors.",
    "128 is subtracted first, so a lost root is gray and not black. That lifts every figure at"
    " high error rates, STTP-SPIHT's too, and narrows the gaps.",
    "As in the thesis, only roots are recovered. The last row adds our concealment.",
    "A difference travels in a third description, so recovery can chain and run backwards.",
    "Groups are dispersive, as the thesis draws them. It averages 50 runs.",
    "Its Susie is frames 16 to 63 of the original. With another copy, compare gains.",
)

_ERROR_RATES = (0.0, 1e-5, 1e-4, 1e-3)
_SCHEMES: tuple[Redundancy, ...] = (
    "predict1", "predict2", "predict3", "predict4", "predict5", "predict6", "none",
)  # fmt: skip
# For each P and each scheme, at each error rate.
_PUBLISHED = {
    "football": {
        4: (
            (33.47, 25.09, 19.20, 7.96),
            (33.47, 25.23, 19.33, 8.31),
            (33.47, 25.07, 19.02, 8.02),
            (33.49, 25.27, 19.41, 8.12),
            (33.49, 25.31, 19.45, 8.51),
            (33.48, 24.62, 18.64, 8.16),
            (33.61, 24.19, 14.98, 7.24),
        ),
        10: (
            (33.34, 27.35, 21.41, 10.65),
            (33.34, 27.70, 21.49, 11.07),
            (33.34, 27.22, 21.16, 10.71),
            (33.35, 27.69, 21.44, 10.75),
            (33.35, 27.76, 21.55, 11.23),
            (33.35, 26.78, 20.79, 10.93),
            (33.46, 26.71, 17.91, 8.70),
        ),
    },
    "susie": {
        4: (
            (44.50, 32.24, 22.51, 8.49),
            (44.50, 32.30, 23.38, 8.83),
            (44.50, 31.91, 22.31, 8.55),
            (44.51, 33.62, 23.25, 8.62),
            (44.51, 33.72, 24.04, 9.03),
            (44.51, 31.89, 21.72, 8.65),
            (44.60, 31.85, 17.11, 7.78),
        ),
        10: (
            (44.46, 37.00, 27.18, 11.70),
            (44.46, 37.20, 27.44, 12.13),
            (44.46, 36.90, 26.71, 11.78),
            (44.47, 37.07, 27.23, 11.87),
            (44.47, 37.35, 27.73, 12.27),
            (44.47, 36.85, 25.89, 12.05),
            (44.56, 35.12, 20.77, 9.55),
        ),
    },
}


def reproduce(clip: Clip, runs: int, progress: Progress) -> Findings:
    published = clip.published(_PUBLISHED)
    columns = ["scheme"]
    for ber in _ERROR_RATES:
        columns += [f"BER {ber:g}", "thesis"]
    tables = []
    for count in (4, 10):
        rows: list[list[Cell]] = []
        for index, scheme in enumerate(_SCHEMES):
            trial = BitErrorTrial(
                clip, Coding(descriptions=count, redundancy=scheme, motion=False), "crc"
            )
            theirs = published[count][index] if published else (None,) * len(_ERROR_RATES)
            rows.append(["STTP-SPIHT" if scheme == "none" else scheme])
            for ber, figure in zip(_ERROR_RATES, theirs, strict=True):
                rows[-1] += [trial.psnr_y(ber, runs, Decoding("none")), figure]
            if scheme == "predict5":
                concealed: list[Cell] = ["predict5, best"]
                for ber in _ERROR_RATES:
                    concealed += [trial.psnr_y(ber, runs), None]
            progress(1 / (2 * len(_SCHEMES)))
        caption = f"Tables 4.1 and 4.2, {clip.name}, P = {count}: luma PSNR in dB, {runs} seeds"
        tables.append(Table(caption, columns, [*rows, concealed]))
    return Findings(tables)
