"""Working planes that each thread reuses. Fresh pages would cost as much as the work on them."""

import threading
from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray


class Scratch(threading.local):
    def __init__(self) -> None:
        self._buffers: dict[Hashable, NDArray[np.int16]] = {}

    def plane(self, purpose: Hashable, shape: tuple[int, ...]) -> NDArray[np.int16]:
        """Holds anything, and is good until this thread next asks for the same purpose."""
        size = shape[0] * shape[1]
        if len(self._buffers.get(purpose, ())) < size:
            self._buffers[purpose] = np.empty(size, np.int16)
        return self._buffers[purpose][:size].reshape(shape)

    def copy(self, purpose: Hashable, plane: NDArray[np.int16]) -> NDArray[np.int16]:
        copy = self.plane(purpose, plane.shape)
        copy[...] = plane
        return copy
