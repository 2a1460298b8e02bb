"""ESCOT as a coefficient coder."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import escot as kernel
from mdstream.codec.escot.layout import Layout
from mdstream.codec.model.gof import Description, ReceivedGof, StreamInfo
from mdstream.codec.model.spectrum import CodedSpectrum, Goal, Reached, Spectrum
from mdstream.codec.workers import Workers
from mdstream.options import Decoding

DEFAULT_LIST_SIZE = 10
_AIM = 0.966
"""Of the most bytes, so that the last layer meant to be sent ends just inside the target."""


class Outcomes(NamedTuple):
    """What became of each block. Only whole segments are tested, and counted here."""

    declared_planes: NDArray[np.int32]
    planes: NDArray[np.int32]
    segments: NDArray[np.int32]
    tries: NDArray[np.int32]
    is_valid: NDArray[np.int32]
    checksums: NDArray[np.int32]


class EscotCoder:
    def __init__(self, info: StreamInfo, workers: Workers) -> None:
        self._info = info
        self._workers = workers
        self._layouts: dict[int, Layout] = {}

    def survey(self, spectrum: Spectrum, goal: Goal) -> kernel.Blocks:
        """Blocks that are coded at least one pass beyond the last plane, and past the budget."""
        layout = self._layout(spectrum)
        blocks = self._blocks(spectrum, layout.gather_roots(spectrum))
        end_pass = min(kernel.PASSES - 3 * goal.last_plane + 1, kernel.PASSES)
        while True:
            self._workers.map(
                lambda task: blocks.survey(*task), [(*span, end_pass) for span in layout.spans]
            )
            if end_pass == kernel.PASSES or blocks.bytes_before(end_pass) >= goal.most_bytes:
                return blocks
            end_pass = min(end_pass + 3, kernel.PASSES)

    def encode(self, spectrum: Spectrum, goal: Goal) -> CodedSpectrum:
        blocks = self.survey(spectrum, goal)
        blocks.plan(_AIM * goal.most_bytes)

        def write(span: tuple[int, int]) -> Description:
            data, tolerant, points = blocks.write(*span, goal.most_bytes)
            lengths, tolerant_lengths = points[:, :2].T.astype(np.int64)
            return Description(data, tolerant, lengths, tolerant_lengths, points[:, 2].clip(0))

        aimed_bytes = blocks.bytes_before(kernel.PASSES - 3 * goal.last_plane)
        descriptions = self._workers.map(write, self._layout(spectrum).spans)
        return CodedSpectrum(descriptions, int(aimed_bytes))

    def read(self, spectrum: Spectrum, received: ReceivedGof, decoding: Decoding) -> Outcomes:
        """Fills a zeroed spectrum."""
        layout = self._layout(spectrum)
        roots = layout.blank_roots()
        blocks = self._blocks(spectrum, roots)

        def read_one(index: int) -> NDArray[np.int32]:
            return blocks.read(
                *layout.spans[index],
                bytes(received.descriptions[index]),
                bytes(received.tolerant[index]) if received.tolerant else b"",
                np.ascontiguousarray(received.soft[index], np.float32) if received.soft else None,
                decoding.list_size or DEFAULT_LIST_SIZE,
                decoding.conceal == "none",
            )

        outcomes = self._workers.map(read_one, range(len(layout.spans)))
        layout.scatter_roots(roots, spectrum)
        return Outcomes(*np.concatenate(outcomes).T)

    def decode(self, spectrum: Spectrum, received: ReceivedGof, decoding: Decoding) -> Reached:
        layout, outcomes = self._layout(spectrum), self.read(spectrum, received, decoding)
        starts = [start for start, _ in layout.spans]
        declared, reached = (
            np.maximum.reduceat(planes * layout.is_roots, starts)
            for planes in (outcomes.declared_planes, outcomes.planes)
        )
        # A detail block that was passed over has nothing of worth above its description's plane.
        details = np.where(outcomes.is_valid, declared[layout.owners], outcomes.planes)
        details = np.minimum(details, outcomes.planes)
        return Reached(
            reached.astype(np.int64),
            functools.partial(layout.paint, details),
            int(details[~layout.is_roots].max()),
        )

    def _layout(self, spectrum: Spectrum) -> Layout:
        coding, depth = self._info.coding, len(spectrum.bands)
        if depth not in self._layouts:
            # Only a stream's last GOF is short, so one layout is enough to keep.
            self._layouts = {depth: Layout(spectrum, coding.descriptions, coding.block_size)}
        return self._layouts[depth]

    def _blocks(self, spectrum: Spectrum, roots: NDArray[np.int16]) -> kernel.Blocks:
        return kernel.Blocks(
            [*(each.values for each in spectrum.components), roots],
            self._layout(spectrum).table,
            self._info.version.priors("escot").astype(np.uint16),
            self._info.split_bits,
            self._info.coding.exact_lengths,
        )
