"""The receiver's pictures: each frame in turn, from whatever arrived of it."""

import sys
from collections.abc import Set
from typing import NamedTuple

from mdstream.codec.model.frame import MAX_DISTANCE, CodedFrame
from mdstream.codec.model.gof import DecodedGof, StreamInfo
from mdstream.codec.predictive.reconstruction import COASTING_FRAMES, Picture, Reconstructor


class DecodedFrame(NamedTuple):
    shown: DecodedGof
    picture: Picture
    """What later frames are predicted from."""


class FrameDecoder:
    def __init__(self, info: StreamInfo, threads: int | None = None) -> None:
        self._reconstructor = Reconstructor(info, threads)
        self._pictures: dict[int, Picture] = {}
        self.final_before = sys.maxsize
        """The frames from this one on may yet be revised, so what they need is kept."""
        self._coded: dict[int, CodedFrame | None] = {}
        self._stale_from = sys.maxsize
        self._shown = info.video.gray_frame()

    def standing(self) -> DecodedGof:
        """The last picture again."""
        return DecodedGof([self._shown])

    def revise(self, number: int, frame: CodedFrame) -> None:
        """More has come of an earlier frame. The next `decode` starts again from there."""
        if number in self._coded:
            self._coded[number], self._stale_from = frame, min(self._stale_from, number)

    def decode(
        self,
        number: int,
        frame: CodedFrame | None,
        lose: Set[int] = frozenset(),
        recover_roots: bool = True,
    ) -> DecodedFrame:
        """A frame that is left out is lost. `lose` and `recover_roots` change only the display."""
        reconstructor, pictures = self._reconstructor, self._pictures
        for each, coded in self._coded.items():
            if each >= self._stale_from:
                pictures[each] = reconstructor.decode(each, coded, pictures).picture
        if pictures and number > (last := max(pictures)) + 1:
            coasted = [pictures[last]]
            for _ in range(min(number - last - 1, COASTING_FRAMES)):
                coasted.append(reconstructor.coast(coasted[-1]))
            for each in range(max(last + 1, number - MAX_DISTANCE), number):
                pictures[each] = coasted[min(each - last, COASTING_FRAMES)]
        kept = shown = reconstructor.decode(number, frame, pictures)
        if frame and (lose or (kept.recovered.any() and not recover_roots)):
            left = [b"" if i in lose else each for i, each in enumerate(frame.descriptions)]
            shown = reconstructor.decode(
                number, CodedFrame(frame.side, left), pictures, recover_roots
            )
        pictures[number] = kept.picture
        oldest, self._stale_from = min(self.final_before, number + 1), sys.maxsize
        self._coded = {n: self._coded.get(n) for n in range(oldest, number + 1)}
        if self._coded:
            self._coded[number] = frame
        self._pictures = {n: e for n, e in pictures.items() if oldest - MAX_DISTANCE <= n <= number}
        # A copy, so that no reader can change a reference.
        self._shown = planes = tuple(
            each.copy() for each in reconstructor.geometry.crop(shown.picture.planes)
        )
        recovered = shown.recovered
        decoded = DecodedGof([planes], int(recovered.sum()), tuple(recovered.nonzero()[0].tolist()))
        return DecodedFrame(decoded, kept.picture)
