"""3-D SPIHT (Kim, Xiong and Pearlman) with asymmetric trees, on each description alone."""

import functools

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import spiht as kernel
from mdstream.codec.model import grouping
from mdstream.codec.model.gof import Description, ReceivedGof, StreamInfo
from mdstream.codec.model.spectrum import (
    NO_PLANE,
    CodedSpectrum,
    Component,
    Goal,
    Reached,
    Spectrum,
)
from mdstream.codec.scratch import Scratch
from mdstream.codec.workers import Workers
from mdstream.options import Decoding


class SpihtCoder:
    def __init__(self, info: StreamInfo, workers: Workers) -> None:
        self._count = info.coding.descriptions
        self._split_bits, self._by_quads = info.split_bits, info.version.codes_quads
        self._workers, self._priors = workers, info.version.priors("spiht").astype(np.int16)
        self._room = functools.partial(Scratch().room, "trees")
        # Dispersive descriptions are alike, so none gets far past the last bit plane. A block of
        # the picture may be much simpler than the rest, so finer planes are kept ready for it.
        self._spare_planes = 0 if info.coding.grouping == "dispersive" else 2

    def encode(self, spectrum: Spectrum, goal: Goal) -> CodedSpectrum:
        surveys = [self._survey(each, goal) for each in spectrum.components]
        roots = [grouping.members(each.owners, self._count) for each in spectrum.components]
        bands = np.array(spectrum.bands, np.int32)

        def encode_one(index: int) -> tuple[Description, int]:
            components, energy = [], 0.0
            for each, own, (survey, energies) in zip(
                spectrum.components, roots, surveys, strict=True
            ):
                components.append((survey, each.levels, each.is_chroma, own[index]))
                if each.levels:
                    energy += energies[own[index]].sum()
            data, tolerant, points = kernel.encode(
                components,
                bands,
                self._priors.copy(),
                self._split_bits,
                goal.last_plane,
                goal.least_bytes,
                goal.most_bytes,
                self._room,
                spectrum.lowest_plane,
                self._by_quads,
            )
            lengths, tolerant_lengths, removed, planes = np.vstack([(0, 0, 0, NO_PLANE), points]).T
            distortions = np.maximum(energy - removed, 0.0)
            # The plane ended between its last point and the next.
            last = np.count_nonzero(planes >= goal.last_plane) - 1
            aimed = int((lengths + tolerant_lengths)[last : last + 2].mean())
            return Description(data, tolerant, lengths, tolerant_lengths, distortions), aimed

        results = self._workers.map(encode_one, range(self._count))
        return CodedSpectrum([each for each, _ in results], sum(aimed for _, aimed in results))

    def decode(self, spectrum: Spectrum, received: ReceivedGof, decoding: Decoding) -> Reached:
        roots = [grouping.members(each.owners, self._count) for each in spectrum.components]
        bands = np.array(spectrum.bands, np.int32)

        def decode_one(index: int) -> int:
            return kernel.decode(
                [
                    (each.values, each.levels, each.is_chroma, own[index])
                    for each, own in zip(spectrum.components, roots, strict=True)
                ],
                bands,
                self._priors.copy(),
                received.descriptions[index],
                received.tolerant[index] if self._split_bits else None,
                self._room,
                spectrum.lowest_plane,
                self._by_quads,
            )

        return Reached(np.array(self._workers.map(decode_one, range(self._count)), np.int64))

    def _survey(
        self, component: Component, goal: Goal
    ) -> tuple[kernel.Survey, NDArray[np.float64]]:
        """The packed trees, and the energy of all those at each root."""
        floor = 1 << max(goal.last_plane - self._spare_planes, 0)
        survey = kernel.Survey(component.values, component.levels, floor)
        energies = self._workers.map(survey.pack, range(len(component.values)))
        return survey, np.sum(energies, axis=0, dtype=np.float64)
