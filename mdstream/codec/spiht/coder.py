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
        surveys, energies = self._survey(spectrum, goal.last_plane)
        energy = sum(
            np.bincount(each.owners.ravel(), np.sum(own, axis=0, dtype=float), self._count)
            for each, own in zip(spectrum.components, energies, strict=True)
            if each.levels
        )
        descriptions, aimed_bytes = [], 0
        for (data, tolerant, points), own in zip(
            self._code(spectrum, surveys, goal), np.asarray(energy), strict=True
        ):
            lengths, tolerant_lengths, removed, planes = points.T
            distortions = np.maximum(own - removed, 0.0)
            descriptions.append(Description(data, tolerant, lengths, tolerant_lengths, distortions))
            # The plane ended between its last point and the next.
            last = np.count_nonzero(planes >= goal.last_plane) - 1
            around = points[last : last + 2].tolist()
            aimed_bytes += sum(point[0] + point[1] for point in around) // len(around)
        return CodedSpectrum(descriptions, aimed_bytes)

    def encode_whole(self, spectrum: Spectrum) -> list[bytes]:
        """Each description through the lowest plane, without what its prefixes are worth."""
        # No 16-bit coefficient costs more than three bytes.
        unbounded = 3 * sum(each.values.size for each in spectrum.components)
        goal = Goal(spectrum.lowest_plane, unbounded, unbounded)
        surveys, _ = self._survey(spectrum, goal.last_plane)
        return [data for data, _, _ in self._code(spectrum, surveys, goal)]

    def decode(self, spectrum: Spectrum, received: ReceivedGof, decoding: Decoding) -> Reached:
        bands = np.array(spectrum.bands, np.int32)

        def decode_one(index: int) -> int:
            return kernel.decode(
                [
                    (each.values, each.levels, each.is_chroma, self._roots(each)[index])
                    for each in spectrum.components
                ],
                bands,
                self._weights(),
                received.descriptions[index],
                received.tolerant[index] if self._split_bits else None,
                self._room,
                spectrum.lowest_plane,
                self._by_quads,
            )

        return Reached(np.array(self._workers.map(decode_one, range(self._count)), np.int64))

    def _survey(
        self, spectrum: Spectrum, last_plane: int
    ) -> tuple[list[kernel.Survey], list[list[NDArray[np.float32]]]]:
        """For each component: its packed trees, and their energies in each band."""
        floor, bands = 1 << max(last_plane - self._spare_planes, 0), range(len(spectrum.bands))
        surveys = [kernel.Survey(each.values, each.levels, floor) for each in spectrum.components]
        return surveys, [self._workers.map(each.pack, bands) for each in surveys]

    def _code(
        self, spectrum: Spectrum, surveys: list[kernel.Survey], goal: Goal
    ) -> list[tuple[bytes, bytes, NDArray[np.int64]]]:
        bands = np.array(spectrum.bands, np.int32)
        return self._workers.map(
            lambda index: kernel.encode(
                [
                    (survey, each.levels, each.is_chroma, self._roots(each)[index])
                    for each, survey in zip(spectrum.components, surveys, strict=True)
                ],
                bands,
                self._weights(),
                self._split_bits,
                goal.last_plane,
                goal.least_bytes,
                goal.most_bytes,
                self._room,
                spectrum.lowest_plane,
                self._by_quads,
            ),
            range(self._count),
        )

    def _weights(self) -> NDArray[np.int16]:
        """Version 1's kernel adapts them in place."""
        return self._priors if self._by_quads else self._priors.copy()

    def _roots(self, component: Component) -> list[NDArray[np.int32]]:
        """Each description's. A stream has only a map or two of owners."""
        owners = component.owners
        if id(owners) not in self._known_roots:
            self._known_roots[id(owners)] = (owners, grouping.members(owners, self._count))
        return self._known_roots[id(owners)][1]
