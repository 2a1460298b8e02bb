"""Working planes that each thread reuses. Fresh pages would cost as much as the work on them."""

import threading
from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray


class Scratch(threading.local):
    def __init__(self) -> None:
        self._buffers: dict[Hashable, NDArray[np.uint8]] = {}

    def room(self, purpose: Hashable, size_bytes: int) -> NDArray[np.uint8]:
        """Holds anything, and is good until this thread next asks for the same purpose."""
        if len(self._buffers.get(purpose, ())) < size_bytes:
            self._buffers[purpose] = np.empty(size_bytes, np.uint8)
        return self._buffers[purpose][:size_bytes]

    def plane(self, purpose: Hashable, shape: tuple[int, ...]) -> NDArray[np.int16]:
        return self.room(purpose, 2 * shape[0] * shape[1]).view(np.int16).reshape(shape)

    def copy(self, purpose: Hashable, plane: NDArray[np.int16]) -> NDArray[np.int16]:
        copy = self.plane(purpose, plane.shape)
        copy[...] = plane
        return copy
