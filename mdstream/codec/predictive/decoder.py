"""The receiver's pictures: each frame in turn, from whatever arrived of it."""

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
        self._shown = info.video.gray_frame()

    def standing(self) -> DecodedGof:
        """The last picture again."""
        return DecodedGof([self._shown])

    def decode(
        self,
        number: int,
        frame: CodedFrame | None,
        lose: Set[int] = frozenset(),
        recover_roots: bool = True,
    ) -> DecodedFrame:
        """A frame that is left out is lost. `lose` and `recover_roots` change only the display."""
        reconstructor, pictures = self._reconstructor, self._pictures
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
        self._pictures = {n: e for n, e in pictures.items() if number - MAX_DISTANCE < n <= number}
        # A copy, so that no reader can change a reference.
        self._shown = planes = tuple(
            each.copy() for each in reconstructor.geometry.crop(shown.picture.planes)
        )
        recovered = shown.recovered
        decoded = DecodedGof([planes], int(recovered.sum()), tuple(recovered.nonzero()[0].tolist()))
        return DecodedFrame(decoded, kept.picture)
