"""Predicted frames with no way back: which are keys, their references, and how fine each is.

Only keys refer to the frames before the last key, so other damage ends there. Keys carry the sweep.
All are held to one quality, so a fresh strip looks like the rest, and the queue absorbs its size.
"""

import math
from dataclasses import replace

from mdstream.codec.model.frame import MAX_DISTANCE, CodedFrame
from mdstream.codec.model.sweep import Sweep
from mdstream.codec.predictive.encoder import FrameGoal
from mdstream.codec.rate.quantiser import OCTAVE

_OFFSETS = {1: (0,), 2: (0, 8), 4: (0, 12, 9, 12), 8: (0, 14, 12, 14, 8, 14, 12, 14)}
"""For each spacing of keys, how much coarser each frame is than its key, in step indices."""
_FEWEST_KEYS = 4
"""One sweep has at least so many keys."""
_KEY_DERINGING = 0.6
_HALVING_INDICES = 9.0
"""A step so much coarser halves a frame's size."""
_INTRA_COST = 4
"""As a first guess, an intra frame is as large as so many others."""
_MEMORY_S = 0.8
_CATCH_UP_S = 1.0


class KeyFrameChain:
    def __init__(self, height: int, frame_s: float) -> None:
        self._height, self._frame_s = height, frame_s
        self._keys = [0]
        """The newest first. The one before it is left out if the newest had a fresh strip."""
        self._newest = self._turn = self._offset = 0
        self._complexity = 0.0
        """A frame's mean size, as it would be with keys at step index 0."""
        self._debt_bytes = self._share_bytes = 0.0

    def goal(
        self, number: int, room: FrameGoal, share_bytes: float, refresh_s: float, span_s: float
    ) -> FrameGoal:
        """`room` is the most that there is time to send, and `share_bytes` a frame's mean size."""
        refresh_frames = max(int(refresh_s / self._frame_s + 1e-6), 1)
        most = min(refresh_frames // _FEWEST_KEYS, span_s / self._frame_s)
        spacing = max(each for each in _OFFSETS if each <= max(most, 1))
        to_keys = [number - each for each in self._keys]
        if to_keys[0] >= spacing:
            sweep = Sweep.at(self._turn, refresh_frames // spacing, self._height)
            distances, deringing, self._offset = to_keys, _KEY_DERINGING, 0
        else:
            sweep, deringing = None, 0.0
            distances = sorted({number - self._newest, to_keys[0]})
            self._offset = _OFFSETS[spacing][to_keys[0]]
        self._share_bytes = share_bytes
        near = tuple(each for each in distances if each <= MAX_DISTANCE) or (MAX_DISTANCE,)
        near, finest = near[: room.references], self._key_threshold() + self._offset
        return replace(room, distances=near, sweep=sweep, finest=finest, deringing=deringing)

    def coded(self, number: int, frame: CodedFrame) -> None:
        """Call it for every frame, also while the stream is two-way."""
        side, share_bytes = frame.side, self._share_bytes
        self._newest, self._share_bytes = number, 0.0
        if not (share_bytes and side.distances):
            self._keys, self._offset, self._debt_bytes = [number], 0, 0.0
        elif side.sweep:
            self._keys = [number, *self._keys[: not side.sweep.refreshes]]
            self._turn += 1
        threshold = side.step_index + OCTAVE * side.last_plane - self._offset
        complexity = frame.size_bytes * 2 ** (threshold / _HALVING_INDICES)
        if side.distances:
            self._complexity += (complexity - self._complexity) * min(self._frame_s / _MEMORY_S, 1)
        self._complexity = self._complexity or complexity / _INTRA_COST
        most = share_bytes * _CATCH_UP_S / self._frame_s / 2
        self._debt_bytes = min(max(self._debt_bytes + frame.size_bytes - share_bytes, -most), most)

    def _key_threshold(self) -> int:
        wanted_bytes = self._share_bytes - self._debt_bytes * self._frame_s / _CATCH_UP_S
        return round(_HALVING_INDICES * math.log2(max(self._complexity, 1) / max(wanted_bytes, 1)))
