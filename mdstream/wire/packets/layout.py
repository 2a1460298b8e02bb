"""The map between a GOF's descriptions and the bodies of its packets.

The bodies form a matrix with a row for each packet. It is cut into columns, and each column is
one erasure layer: in each Reed-Solomon block, k rows hold the next bytes of every description and
the other rows hold parity. A stream with split bits has a second set of columns, with the same
ks, for its tolerant strings. Nothing in a body says what it is: the layout fixes every byte.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.grouping import GOLDEN_STEP
from mdstream.protection.reed_solomon import MAX_PIECES
from mdstream.wire.packets.shares import Shares

SEGMENT_BYTES = 25


def block_count(packet_count: int, paths: int) -> int:
    """The fewest Reed-Solomon blocks that hold the packets, each with as many from every path."""
    return -(-packet_count // (MAX_PIECES // paths * paths))


@dataclass(frozen=True)
class Part:
    """The columns that carry one kind of string: the descriptions' data, or their tolerant bits."""

    widths: tuple[int, ...]
    shares: Shares


@dataclass(frozen=True)
class Layer:
    """One column of one part."""

    part: int
    span: slice
    k: int
    shares: Shares

    @property
    def width(self) -> int:
        return int(self.span.stop - self.span.start)


@dataclass(frozen=True)
class Layout:
    descriptions: int
    packet_count: int
    paths: int
    ks: tuple[int, ...]
    parts: tuple[Part, ...]
    segment_phase: int | None = None
    """If descriptions take turns segment by segment: how far into a segment each body starts."""

    @property
    def blocks(self) -> int:
        return block_count(self.packet_count, self.paths)

    @property
    def pieces(self) -> int:
        """Packets in each block."""
        return self.packet_count // self.blocks

    @property
    def body_bytes(self) -> int:
        return sum(sum(part.widths) for part in self.parts)

    @property
    def source_bytes(self) -> int:
        return self.blocks * sum(int(np.dot(self.ks, part.widths)) for part in self.parts)

    def block_rows(self) -> NDArray[np.intp]:
        """Element [b, i] is the packet that is piece i of block b."""
        rows = np.arange(self.packet_count).reshape(-1, self.blocks, self.paths)
        return rows.transpose(1, 0, 2).reshape(self.blocks, -1)

    def layers(self) -> Iterator[Layer]:
        start = 0
        for index, part in enumerate(self.parts):
            for k, width in zip(self.ks, part.widths, strict=True):
                if width:
                    yield Layer(index, slice(start, start + width), k, part.shares)
                start += width

    def source_pieces(self, k: int) -> NDArray[np.bool_]:
        """Which pieces of each block are source. Those for k are among those for k + 1."""
        ranks = np.arange(self.pieces) * GOLDEN_STEP % (1 << 16)
        return np.asarray(ranks <= np.sort(ranks)[k - 1])

    def source_rows(self, layer: Layer) -> NDArray[np.intp]:
        """The packets that hold a layer's source bytes, in the order of those bytes."""
        if self.segment_phase is not None:
            return np.arange(self.packet_count)
        rows = self.block_rows()[:, self.source_pieces(layer.k)].ravel()
        # Path by path and in time, so that a lost path or a burst cuts few descriptions.
        rows = rows[np.lexsort((rows, rows % self.paths))]
        if self.ks[0] < self.pieces:
            return rows
        # The papers' stream: the start of every description is sent before the rest of any.
        starts = np.sort([run.start for run in self._runs(layer)])
        last_bytes = np.arange(1, len(rows) + 1) * layer.width - 1
        depths = last_bytes - starts[np.searchsorted(starts, last_bytes, side="right") - 1]
        interleaved = np.empty_like(rows)
        interleaved[np.lexsort((depths, rows % self.paths))] = rows
        return interleaved

    def places(self, layer: Layer) -> Sequence[slice | NDArray[np.intp]]:
        """For each description, where its bytes lie among the layer's source rows, laid flat."""
        if self.segment_phase is not None:
            return self._places_by_segment(layer, self.segment_phase)
        return self._runs(layer)

    def _runs(self, layer: Layer) -> list[slice]:
        runs = layer.shares.runs(self.blocks * layer.k * layer.width, self.descriptions)
        return list(map(slice, *runs.tolist()))

    def _places_by_segment(self, layer: Layer, phase: int) -> list[NDArray[np.intp]]:
        segments = (np.arange(layer.span.start, layer.span.stop) + phase) // SEGMENT_BYTES
        row_sizes = np.bincount(segments - segments[0])
        sizes = np.tile(row_sizes, self.packet_count)
        owners = np.empty(len(sizes), np.uint8)
        # The column's edges cut segments short. Each size has its own round, to be fair.
        for size in np.unique(row_sizes):
            alike = sizes == size
            owners[alike] = layer.shares.turns(int(alike.sum()), self.descriptions)
        ends = np.cumsum(np.bincount(owners, sizes, self.descriptions)).astype(np.intp)
        return np.split(np.argsort(np.repeat(owners, sizes), kind="stable"), ends[:-1])
