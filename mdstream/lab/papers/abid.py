"""Tables 1 and 2 and Figures 4 to 6 of Abid et al.: joint decoding of ESCOT under noise."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean

import numpy as np

from mdstream.lab.papers.clean_headers import CleanHeaderTrial
from mdstream.lab.papers.findings import Cell, Clip, Findings, Plot, Progress, Table
from mdstream.lab.simulate import Simulation
from mdstream.link.profile import load_link
from mdstream.options import Coding, Decoding, Protection, Rate, Settings, SourceOptions

CITATION = (
    "Abid, Kieffer, Cagnazzo and Pesquet-Popescu,"
    ' "Robust Decoding of a 3D-ESCOT Bitstream Transmitted over a Noisy Channel"'
)
SOURCE = SourceOptions(frames=150)
RUNS = 100
DIFFERENCES = (
    "The transform and motion are ours, not Vidwav's, and copies of Foreman differ: compare gains.",
    "A block has up to five layers, each ended and tested alone. The paper's has one.",
    "Our syntax test compares the bytes of the new encoding, and not only their number.",
    "Clean headers: one description and no packets, as in the paper. All figures use this.",
    "Coded headers: 16 descriptions in packets, as `simulate` sends them, with every byte counted.",
    "Complexity is the decodes of each block, counted. The paper gives an upper bound.",
)

_FRAMES = 32
_RATE = Rate(128_000)
_SNRS_DB = (10, 11, 12, 13)
_FOCUS_DB = 11
_LARGE, _SMALL = (22, 18), (11, 9)
_PLAIN = Decoding("none", list_size=1)
_JOINT = Decoding(list_size=10)
_LIST_ONLY = Decoding("none", list_size=10)
_CURVES = {"plain": _PLAIN, **{f"joint, M = {m}": Decoding(list_size=m) for m in (2, 6, 10)}}
_PARTS = (_PLAIN, _LIST_ONLY, Decoding(list_size=1), _JOINT)

_RATES_KBPS = (96, 128, 256, 512)
_TABLE_1 = {
    _LARGE: (33.49, 35.03, 39.30, 43.82),
    (16, 16): (33.31, 34.88, 39.14, 43.66),
    _SMALL: (33.19, 34.78, 39.02, 43.48),
}
_TABLE_2 = {
    "erroneous blocks, %": (37.82, 14.29, 3.44, 1.16),
    "deemed erroneous, M = 1, %": (36.32, 13.55, 3.03, 0.84),
    "deemed erroneous, M = 2, %": (24.46, 5.95, 0.92, 0.35),
    "deemed erroneous, M = 10, %": (11.95, 1.59, 0.46, 0.13),
    "complexity": (4.27, 2.22, 1.27, 1.08),
}
_GAINS_DB = {_LARGE: 4.0, _SMALL: 7.0}


def _name(size: tuple[int, int]) -> str:
    return f"{size[0]}x{size[1]}"


def _trial(
    clip: Clip, size: tuple[int, int], rate: Rate = _RATE, exact: bool = False
) -> CleanHeaderTrial:
    coding = Coding(descriptions=1, coder="escot", block_size=size, exact_lengths=exact)
    return CleanHeaderTrial(clip, coding, rate)


def _psnr_y(trial: CleanHeaderTrial, snr_db: float, runs: int, decoding: Decoding) -> float:
    return fmean(fmean(trial.decode(each, decoding)[0]) for each in trial.received(snr_db, runs))


def _table_1(clip: Clip) -> Table:
    published = clip.published({"foreman": _TABLE_1})
    rows: list[list[Cell]] = []
    for size in _TABLE_1:
        rows.append([_name(size)])
        for index, kbps in enumerate(_RATES_KBPS):
            trial = _trial(clip, size, Rate(1000 * kbps))
            ours = fmean(trial.decode(trial.sent, _JOINT)[0])
            rows[-1] += [ours, published[size][index] if published else None]
    columns = ["block", *(each for kbps in _RATES_KBPS for each in (f"{kbps} kbit/s", "paper"))]
    return Table(f"Table 1, {clip.name}: luma PSNR in dB with no noise", columns, rows)


def _table_2_column(trial: CleanHeaderTrial, snr_db: float, runs: int) -> Mapping[str, Cell]:
    shares, times_s = [], []
    for stream in trial.received(snr_db, runs):
        shares.append([trial.block_shares(stream, size) for size in (1, 2, 10)])
        times_s.append([trial.decode(stream, each)[1] for each in (_PLAIN, _JOINT)])
    wrong, deemed, tries = np.mean(shares, axis=0).T.tolist()
    plain_s, joint_s = np.sum(times_s, axis=0).tolist()
    figures = [100 * wrong[0], *(100 * each for each in deemed), tries[2]]
    return dict(zip(_TABLE_2, figures, strict=True)) | {
        "caught by the syntax test, %": 100 * deemed[0] / wrong[0] if wrong[0] else None,
        "still wrong, M = 10, %": 100 * wrong[2],
        "time, joint over plain": joint_s / plain_s,
    }


def _table_2(clip: Clip, runs: int, exact: bool) -> Table:
    trial = _trial(clip, _LARGE, exact=exact)
    published = clip.published({} if exact else {"foreman": _TABLE_2}) or {}
    found = [_table_2_column(trial, snr_db, runs) for snr_db in _SNRS_DB]
    rows: list[list[Cell]] = []
    for name in found[0]:
        theirs = published.get(name, [None] * len(found))
        rows.append([name])
        for column, figure in zip(found, theirs, strict=True):
            rows[-1] += [column[name], figure]
    columns = ["", *(each for snr_db in _SNRS_DB for each in (f"{snr_db} dB", "paper"))]
    lengths = "bit" if exact else "byte"
    return Table(
        f"Table 2, {clip.name}: 22x18, lengths to the {lengths}, {runs} seeds", columns, rows
    )


def _gain_rows(clip: Clip, size: tuple[int, int], exact: bool, runs: int) -> list[list[Cell]]:
    trial = _trial(clip, size, exact=exact)
    clean = [fmean(trial.decode(trial.sent, _JOINT)[0])]
    clean += [_psnr_y(trial, _FOCUS_DB, runs, each) for each in _PARTS]
    coding = Coding(coder="escot", block_size=size, exact_lengths=exact)
    simulation = Simulation(clip.frames, clip.video, Settings(_RATE, coding, Protection(None)), 1)
    noisy = load_link(snr_db=_FOCUS_DB)
    # Noise too weak to flip a bit, so that the headers' code is chosen and paid for here too.
    coded = [simulation.run(load_link(snr_db=40)).psnr_y]
    coded += [
        fmean(simulation.run(noisy, seed, each).psnr_y for seed in range(runs)) for each in _PARTS
    ]
    theirs = None if exact else clip.published({"foreman": _GAINS_DB[size]})
    return [
        [headers, _name(size), "bit" if exact else "byte", *psnrs, psnrs[-1] - psnrs[1], theirs]
        for headers, psnrs in (("clean", clean), ("coded", coded))
    ]


def _against_snr(clip: Clip, number: int, size: tuple[int, int], runs: int) -> Plot:
    trial = _trial(clip, size)
    curves = {
        label: (_SNRS_DB, [_psnr_y(trial, snr_db, runs, decoding) for snr_db in _SNRS_DB])
        for label, decoding in _CURVES.items()
    }
    title = f"Figure {number}, {clip.name}: {_name(size)} blocks"
    return Plot(f"figure-{number}", title, "channel SNR (dB)", "luma PSNR (dB)", curves)


def _against_frame(clip: Clip) -> Plot:
    trial, numbers = _trial(clip, _SMALL), list(range(len(clip.frames)))
    noisy = next(trial.received(_FOCUS_DB, 1))
    curves = {
        "no noise": (numbers, trial.decode(trial.sent, _JOINT)[0]),
        "plain": (numbers, trial.decode(noisy, _PLAIN)[0]),
        "joint, M = 10": (numbers, trial.decode(noisy, _JOINT)[0]),
    }
    title = f"Figure 6, {clip.name}: 11x9 blocks at {_FOCUS_DB} dB, one seed"
    return Plot("figure-6", title, "frame", "luma PSNR (dB)", curves)


def reproduce(clip: Clip, runs: int, progress: Progress) -> Findings:
    short = replace(clip, frames=clip.frames[:_FRAMES])
    tables, plots, gains = [_table_1(short)], [], []
    for number, size, exact in ((4, _LARGE, False), (5, _SMALL, True)):
        tables.append(_table_2(short, runs, exact))
        progress(1 / 8)
        plots.append(_against_snr(short, number, size, runs))
        progress(1 / 8)
    for exact in (False, True):
        for size in (_LARGE, _SMALL):
            gains += _gain_rows(short, size, exact, runs)
            progress(1 / 8)
    columns = ("headers", "block", "lengths", "no noise", "plain", "list only", "concealment only")
    caption = f"Gains at {_FOCUS_DB} dB, {clip.name}: luma PSNR in dB, M = 10, {runs} seeds"
    tables.append(Table(caption, (*columns, "both", "gain", "paper"), gains))
    return Findings(tables, [*plots, _against_frame(clip)])
