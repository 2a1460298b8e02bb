"""3-D SPIHT (Kim, Xiong and Pearlman) with asymmetric trees, on each description alone."""

import functools

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import spiht as kernel
from mdstream.codec.model import grouping
from mdstream.codec.model.gof import Description, ReceivedGof, StreamInfo
from mdstream.codec.model.spectrum import (
    CodedSpectrum,
    Component,
    Goal,
    Reached,
    Spectrum,
)
from mdstream.codec.workers import Workers
from mdstream.options import Decoding


class SpihtCoder:
    def __init__(self, info: StreamInfo, workers: Workers) -> None:
        self._count = info.coding.descriptions
        self._split_bits, self._by_quads = info.split_bits, info.version.codes_quads
        self._workers, self._priors = workers, info.version.priors("spiht").astype(np.int16)
        self._room = functools.partial(workers.scratch.room, "trees")
        self._known_roots: dict[int, tuple[NDArray[np.int32], list[NDArray[np.int32]]]] = {}
        # Dispersive descriptions are alike, so none gets far past the last bit plane. A block of
        # the picture may be much simpler than the rest, so finer planes are kept ready for it.
        self._spare_planes = 0 if info.coding.grouping == "dispersive" else 2

    def encode(self, spectrum: Spectrum, goal: Goal) -> CodedSpectrum:
        surveys, energies = zip(*(self._survey(e, goal) for e in spectrum.components), strict=True)
        bands, energy = np.array(spectrum.bands, np.int32), np.sum(energies, axis=0)

        def encode_one(index: int) -> tuple[Description, int]:
            data, tolerant, points = kernel.encode(
                [
                    (survey, each.levels, each.is_chroma, self._roots(each)[index])
                    for each, survey in zip(spectrum.components, surveys, strict=True)
                ],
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
            lengths, tolerant_lengths, removed, planes = points.T
            distortions = np.maximum(energy[index] - removed, 0.0)
            # The plane ended between its last point and the next.
            last = np.count_nonzero(planes >= goal.last_plane) - 1
            around = points[last : last + 2].tolist()
            aimed = sum(point[0] + point[1] for point in around) // len(around)
            return Description(data, tolerant, lengths, tolerant_lengths, distortions), aimed

        results = self._workers.map(encode_one, range(self._count))
        return CodedSpectrum([each for each, _ in results], sum(aimed for _, aimed in results))

    def decode(self, spectrum: Spectrum, received: ReceivedGof, decoding: Decoding) -> Reached:
        bands = np.array(spectrum.bands, np.int32)

        def decode_one(index: int) -> int:
            return kernel.decode(
                [
                    (each.values, each.levels, each.is_chroma, self._roots(each)[index])
                    for each in spectrum.components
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
        """The packed trees, and the energy of each description's."""
        floor = 1 << max(goal.last_plane - self._spare_planes, 0)
        survey = kernel.Survey(component.values, component.levels, floor)
        energies = self._workers.map(survey.pack, range(len(component.values)))
        weights = (component.levels > 0) * sum(energies[1:], energies[0].astype(np.float64))
        return survey, np.asarray(
            np.bincount(component.owners.ravel(), weights, self._count), float
        )

    def _roots(self, component: Component) -> list[NDArray[np.int32]]:
        """Each description's. A stream has only a map or two of owners."""
        owners = component.owners
        if id(owners) not in self._known_roots:
            self._known_roots[id(owners)] = (owners, grouping.members(owners, self._count))
        return self._known_roots[id(owners)][1]
