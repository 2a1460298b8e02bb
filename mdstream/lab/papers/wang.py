"""Figure 3 of Wang, Zhao, Zhu and Wang: the Wyner-Ziv frames' quality against their rate."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import motion, spiht
from mdstream.codec.model import grouping, versions
from mdstream.codec.model.gof import StreamInfo
from mdstream.codec.model.reduction import WHOLE
from mdstream.codec.model.spectrum import NOMINAL_LAST_PLANE, Reached
from mdstream.codec.motion.fields import EXTRA_TURNS
from mdstream.codec.pipeline import Pipeline
from mdstream.codec.rate import quantiser
from mdstream.codec.resilience.solve import Reals
from mdstream.codec.wavelet.filters import to_int16
from mdstream.codec.workers import Workers
from mdstream.codec.wyner_ziv.forest import Forest
from mdstream.codec.wyner_ziv.planes import PlaneDecoder, average, encode_planes, gathered
from mdstream.codec.wyner_ziv.side_information import KeyPictures, pyramid_of
from mdstream.codec.wyner_ziv.transform import IntraTransform, key_count, times
from mdstream.errors import UsageError
from mdstream.lab.papers.findings import Cell, Clip, Findings, Plot, Progress, Table
from mdstream.lab.stored_clip import StoredClip
from mdstream.media.quality.metrics import psnr_y
from mdstream.options import Coding, Decoding, Rate, SideInformation, SourceOptions
from mdstream.protection import ldpca
from mdstream.video import Frame

CITATION = 'Wang, Zhao, Zhu and Wang, "Scalable distributed video coding based on block SW-SPIHT"'
SOURCE = SourceOptions(frames=101, gray=True)
RUNS = 1
DIFFERENCES = (
    "The paper gives curves, and says that SW-SPIHT is over 2 dB above SPIHT, that the search adds"
    " over 1 dB on Foreman and little on Carphone, and that block SPIHT is level with SPIHT.",
    "As there, the rate is the Wyner-Ziv frames' alone, with ideal feedback. Every CRC counts.",
    "Both SPIHTs are ours, with trained contexts. Block SPIHT gives each block its own string.",
    "Reconstruction uses the side information, which the paper leaves out.",
    "The search's hash is the tree bits and all the planes decoded so far.",
    "The inter-frame codec is our own motion transform's B frames, not H.263+.",
    "The paper takes 361 frames of Foreman; give --frames for more than 101.",
)

_STEP_INDICES = (68, 56, 44, 32)
_GOF = 15
_PLANE = NOMINAL_LAST_PLANE
_INCREMENT = 1.04
_FILE_RATES_BPP = (0.25, 0.5, 1.0)

Point = tuple[int, list[float]]
"""Bytes, and each Wyner-Ziv frame's PSNR."""


class _Group:
    """A run of frames from one key to another, at one step."""

    def __init__(self, clip: Clip, frames: Sequence[Frame], step_index: int) -> None:
        self._info = StreamInfo(clip.video, Coding(descriptions=1, coder="sw-spiht"))
        self._pipeline = pipeline = Pipeline(self._info, 1)
        self._frames, self._step_index, self._keys = frames, step_index, key_count(len(frames))
        self._transform = IntraTransform(pipeline.geometry, pipeline.wavelet, pipeline.workers)
        fine = np.empty((len(frames), *pipeline.geometry.shapes[0]), np.int16)
        for values, time in zip(fine, times(len(frames)), strict=True):
            self._transform.lifting.forward(pipeline.geometry.pad(frames[time])[0], None, 0, values)
        self._exact = to_int16(fine / quantiser.step_at(step_index))
        self._values, self._held = fine, np.empty_like(fine)
        for values, held in zip(self._values, self._held, strict=True):
            quantiser.quantise(values, quantiser.step_at(step_index), _PLANE, held)

    def _psnrs(self, between: NDArray[np.int16]) -> list[float]:
        values = np.concatenate([self._exact[: self._keys], between])
        side, reached = bytes([self._step_index]), Reached(np.array([_PLANE]))
        decoded = self._transform.synthesise([values], side, (), WHOLE, reached)
        cropped = map(self._pipeline.geometry.crop, decoded[1::2])
        return list(map(psnr_y, cropped, self._frames[1::2]))

    def _spiht(self, values: NDArray[np.int16], in_blocks: bool) -> Point:
        """Blocks are coded one after another, each to a string of its own, by one model."""
        geometry = self._pipeline.geometry
        levels = geometry.levels[0]
        y, x = np.indices(geometry.root_shape, np.int32) >> (4 - levels)
        blocks = (y * (x.max() + 1) + x) * in_blocks
        bands = np.array([(-1, index - 1, 0) for index in range(len(values))], np.int32)
        survey, decoded, size = spiht.Survey(values, levels, 1), np.zeros_like(values), 0
        for band in range(len(values)):
            survey.pack(band)
        encoding, decoding = (versions.VERSION_1.priors("spiht").astype(np.int16) for _ in range(2))
        for roots in grouping.members(blocks, int(blocks.max()) + 1):
            trees = (levels, False, roots)
            data, _, _ = spiht.encode(
                [(survey, *trees)], bands, encoding, False, _PLANE, 0, values.nbytes
            )
            spiht.decode([(decoded, *trees)], bands, decoding, data, None)
            size += len(data)
        return size, self._psnrs(decoded)

    def intra(self, in_blocks: bool) -> Point:
        return self._spiht(self._values[self._keys :], in_blocks)

    def inter(self) -> Point:
        """Predicted along motion from exact keys, with the motion paid for."""
        residuals, predictions, motion_bytes = _predict(
            self._pipeline, self._frames, self._step_index
        )
        size, _ = self._spiht(residuals[0], in_blocks=False)
        return size + motion_bytes, self._psnrs(predictions + residuals[1])

    def wyner_ziv(self, method: SideInformation, exact_keys: bool, feedback: bool) -> Point:
        keys = (self._exact if exact_keys else self._held)[: self._keys]
        count, guesses = len(self._values) - self._keys, average([keys], self._keys - 1)
        forest = Forest(self._pipeline.geometry, count, 1)
        values = forest.gather([self._values[self._keys :]])
        planes = range(int(np.abs(values).max()).bit_length() - 1, _PLANE - 1, -1)
        coded = encode_planes(forest.levels[0], values, gathered(forest, guesses), planes)
        syndromes = [each for plane in coded for each in plane.syndromes]
        sizes = [len(plane.sets) for plane in coded]

        def solve(_: int, number: int, tried: Sequence[Reals]) -> NDArray[np.uint8] | None:
            """The decoder gets 4% more each time that it fails. Nothing shorter than the bits'
            information can decode, so those tries are skipped."""
            whole, size = syndromes[number]
            if feedback and whole:
                truth = ldpca.decode(whole, tried[0])
                assert truth is not None
                size = min(int(ldpca.information(truth, tried[0]) / 8) + 2, len(whole))
            while (bits := ldpca.decode(whole[:size], tried[0])) is None and feedback:
                size = min(int(size * _INCREMENT) + 1, len(whole))
            sizes.append(size)
            return bits

        pictures = partial(KeyPictures, self._transform, keys, self._step_index)
        (estimate,) = PlaneDecoder(forest, guesses, pictures, method).run(
            [[plane.sets for plane in coded]], planes, solve
        )
        return sum(sizes), self._psnrs(to_int16(estimate))


def _predict(
    pipeline: Pipeline, frames: Sequence[Frame], step_index: int
) -> tuple[NDArray[np.int16], NDArray[np.int16], int]:
    """Each odd frame's residual, quantised and as decoded; its prediction; the motion's bytes."""
    geometry, step = pipeline.geometry, quantiser.step_at(step_index)
    lifting = IntraTransform(geometry, pipeline.wavelet, pipeline.workers).lifting
    lumas = [geometry.pad(frame)[0] for frame in frames]
    pyramids = [pyramid_of(luma) for luma in lumas]
    shape = (len(frames) // 2, *geometry.shapes[0])
    residuals, predictions, fields = np.empty((2, *shape), np.int16), np.empty(shape, np.int16), []
    for index, time in enumerate(range(1, len(frames), 2)):
        fields.append(motion.Field(geometry.height, geometry.width, 8, (-1, 1)))
        bit_cost = round(14 * step * (1 << _PLANE) / lifting.scale)
        keys = pyramids[time - 1 : time + 2 : 2]
        fields[-1].search(pyramids[time], keys, bit_cost, 1, 48, True, extra_turns=EXTRA_TURNS)
        centred = np.empty(shape[1:], np.int16)
        fields[-1].compensate(lumas[time - 1 : time + 2 : 2], False, centred)
        gain = lifting.scale / step / motion.SAMPLE_SCALE
        pipeline.wavelet.forward(centred, predictions[index], geometry.levels[0], gain)
        lifting.forward(lumas[time], centred, 0, residuals[0, index])
        quantiser.quantise(residuals[0, index], step, _PLANE, residuals[1, index])
    superblocks = np.arange(-(-geometry.height // 64) * -(-geometry.width // 64), dtype=np.int32)
    chances = versions.VERSION_1.priors("motion").astype(np.uint16)
    return residuals, predictions, len(motion.encode(fields, superblocks, chances))


_SYSTEMS: dict[str, Callable[[_Group], Point]] = {
    "SPIHT": lambda group: group.intra(in_blocks=False),
    "block SPIHT": lambda group: group.intra(in_blocks=True),
    "SW-SPIHT": lambda group: group.wyner_ziv("average", True, True),
    "SW-SPIHT, search": lambda group: group.wyner_ziv("search", True, True),
    "SW-SPIHT, interpolate": lambda group: group.wyner_ziv("interpolate", True, True),
    "SW-SPIHT, no feedback": lambda group: group.wyner_ziv("average", True, False),
    "SW-SPIHT, coded keys": lambda group: group.wyner_ziv("average", False, True),
    "inter-frame": lambda group: group.inter(),
}


def _at(kbps: float, rates: Sequence[float], psnrs: Sequence[float]) -> float | None:
    is_measured = 0.999 * min(rates) <= kbps <= 1.001 * max(rates)
    return float(np.interp(np.log(kbps), np.log(rates), psnrs)) if is_measured else None


def _whole_files(clip: Clip) -> Table:
    rows: list[list[Cell]] = []
    for bpp in _FILE_RATES_BPP:
        intra, wyner_ziv, moving = (
            StoredClip(
                clip.frames, clip.video, Rate(bpp=bpp), dataclasses.replace(each, descriptions=1)
            )
            for each in (Coding(gof=1), Coding(coder="sw-spiht"), Coding())
        )
        interpolated = wyner_ziv.psnr_y((), Decoding(side_information="interpolate"))
        rows.append([bpp, intra.psnr_y(), wyner_ziv.psnr_y(), interpolated, moving.psnr_y()])
    columns = ("bpp", "intra-frame", "sw-spiht", "sw-spiht, interpolate", "motion")
    return Table(f"{clip.name}, every frame of a .mds file: luma PSNR in dB", columns, rows)


def reproduce(clip: Clip, runs: int, progress: Progress) -> Findings:
    usable = clip.frames if len(clip.frames) % 2 else clip.frames[:-1]
    if len(usable) < 3:
        raise UsageError("this experiment needs at least three frames")
    curves: dict[str, tuple[list[float], list[float]]] = {name: ([], []) for name in _SYSTEMS}
    workers = Workers()
    for step_index in _STEP_INDICES:
        groups = [
            _Group(clip, usable[at : at + _GOF], step_index)
            for at in range(0, len(usable) - 2, _GOF - 1)
        ]
        for name, system in _SYSTEMS.items():
            sizes, psnrs = zip(*workers.map(system, groups), strict=True)
            curves[name][0].append(
                8 * sum(sizes) * float(clip.video.fps) / (len(usable) - 1) / 1000
            )
            curves[name][1].append(fmean(each for group in psnrs for each in group))
            progress(1 / (len(_STEP_INDICES) * len(_SYSTEMS)))
    # The rates that intra-frame and Wyner-Ziv coding both reach.
    kbps = np.geomspace(curves["SPIHT"][0][0], curves["SW-SPIHT"][0][-1], 4)
    rows: list[list[Cell]] = [
        [name, *(_at(at, *curve) for at in kbps)] for name, curve in curves.items()
    ]
    caption = f"Figure 3, {clip.name}: the Wyner-Ziv frames' luma PSNR in dB, at their kbit/s"
    plot = Plot(
        "figure3", f"Figure 3, {clip.name}", "Wyner-Ziv frames (kbit/s)", "luma PSNR (dB)", curves
    )
    return Findings(
        [Table(caption, ["", *(f"{at:.0f}" for at in kbps)], rows), _whole_files(clip)], [plot]
    )
