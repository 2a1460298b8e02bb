"""How a GOF is cut into blocks, and which description carries each.

Roots and redundancy stay with their owners, as root recovery needs: each description's are gathered
into one row for each band, and cut into blocks of their own. Detail blocks are dealt out whole.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model import grouping
from mdstream.codec.model.spectrum import Band, Spectrum

DEPTH = 4
ROOTS = 0
"""The orientation of a block of roots. 1 is high across, 2 high down, and 3 both."""


def _band_groups(bands: Sequence[Band]) -> Iterator[tuple[int, int]]:
    """The first band and the depth of each block in time. Kinds differ too much to share one."""
    for _, group in itertools.groupby(range(len(bands)), lambda index: bands[index].kind):
        members = list(group)
        for first in members[::DEPTH]:
            yield first, min(DEPTH, members[-1] + 1 - first)


def _detail_rows(spectrum: Spectrum, block_size: tuple[int, int]) -> NDArray[np.int64]:
    """Coarsest level first; then by component, bands, orientation, row and column."""
    width, height = block_size
    parts = []
    for level, (index, component), (first, depth), orientation in itertools.product(
        range(spectrum.components[0].levels),
        enumerate(spectrum.components),
        list(_band_groups(spectrum.bands)),
        (1, 2, 3),
    ):
        if level >= component.levels:
            continue
        rows, columns = (side << level for side in component.owners.shape)
        y, x = np.mgrid[:rows:height, :columns:width].reshape(2, -1)
        widths = np.minimum(width, columns - x)
        place = (first, y + rows * (orientation >> 1), x + columns * (orientation & 1))
        shape = (depth, np.minimum(height, rows - y), widths)
        pictures = depth * (spectrum.bands[first].kind == 0)
        fields = np.broadcast_arrays(index, *place, *shape, orientation, pictures, widths)
        parts.append(np.stack(fields, axis=1))
    return np.concatenate(parts)


class Layout:
    """`table` has the kernel's row for each block, and description i has rows `spans[i]`.

    The kernel's arrays are the components' values, then the gathered roots.
    """

    def __init__(self, spectrum: Spectrum, count: int, block_size: tuple[int, int]) -> None:
        components, depth = spectrum.components, len(spectrum.bands)
        owners = np.concatenate([each.owners.ravel() for each in components])
        members = grouping.members(owners, count)
        root_count = sum(each.owners.size for each in components if each.levels)
        self._roots_shape = (depth, count, max(map(len, members)))
        self._places = np.empty(len(owners), np.intp)
        pictures = sum(band.kind == 0 for band in spectrum.bands)
        most = max(block_size[0] * block_size[1] * DEPTH // depth, 1)
        details = _detail_rows(spectrum, block_size)
        dealt = (np.arange(len(details)) * grouping.GOLDEN_STEP & 0xFFFF) * count >> 16
        tables = []
        for index, own in enumerate(members):
            self._places[own] = index * self._roots_shape[2] + np.arange(len(own))
            roots = []
            for x in range(0, max(len(own), 1), most):
                part = own[x : x + most]
                shape, counted = (depth, 1, max(len(part), 1)), np.count_nonzero(part < root_count)
                roots.append((len(components), 0, index, x, *shape, ROOTS, pictures, counted))
            tables.append(np.vstack([np.array(roots), details[dealt == index]]))
        sizes = [len(each) for each in tables]
        self.table = np.concatenate(tables).astype(np.int32)
        self.spans = list(itertools.pairwise([0, *itertools.accumulate(sizes)]))
        self.owners = np.repeat(np.arange(count), sizes)
        self.is_roots = self.table[:, 0] == len(components)

    def blank_roots(self) -> NDArray[np.int16]:
        """[band, description, place]."""
        return np.zeros(self._roots_shape, np.int16)

    def gather_roots(self, spectrum: Spectrum) -> NDArray[np.int16]:
        roots = self.blank_roots()
        rows = [each.roots.reshape(len(roots), -1) for each in spectrum.components]
        roots.reshape(len(roots), -1)[:, self._places] = np.concatenate(rows, axis=1)
        return roots

    def scatter_roots(self, roots: NDArray[np.int16], spectrum: Spectrum) -> None:
        rows, start = roots.reshape(len(roots), -1)[:, self._places], 0
        for each in spectrum.components:
            each.roots[...] = rows[:, start : start + each.owners.size].reshape(each.roots.shape)
            start += each.owners.size

    def paint(
        self, by_block: NDArray[np.int32], component: int, band: int, onto: NDArray[np.int64]
    ) -> None:
        """Gives each detail coefficient of one band its block's value."""
        table = self.table
        chosen = (table[:, 0] == component) & (table[:, 1] <= band)
        chosen &= band < table[:, 1] + table[:, 4]
        places = table[chosen][:, [2, 3, 5, 6]].tolist()
        for (y, x, height, width), value in zip(places, by_block[chosen], strict=True):
            onto[y : y + height, x : x + width] = value
