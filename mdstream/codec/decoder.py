"""Any prefix of each description back to a whole GOF."""

import dataclasses

from mdstream.codec import multiplex
from mdstream.codec.concealment import Concealment
from mdstream.codec.gof import DecodedGof, ReceivedGof, StreamInfo
from mdstream.codec.pipeline import Pipeline
from mdstream.codec.precision import Precision
from mdstream.options import Decoding
from mdstream.video import Frame


class GofDecoder:
    """Use one for a whole stream: it remembers the last frame, to conceal losses with."""

    def __init__(
        self, info: StreamInfo, decoding: Decoding | None = None, threads: int | None = None
    ) -> None:
        self._info = info
        self.decoding = decoding or Decoding()
        self._pipeline = Pipeline(info, threads)
        self._previous: Frame | None = None

    def decode(self, gof: ReceivedGof) -> DecodedGof:
        pipeline = self._pipeline
        if not gof.side or not any(gof.descriptions):
            held = pipeline.geometry.crop(self._previous or self._info.video.gray_frame())
            return DecodedGof([held] * gof.frame_count)
        motion: tuple[bytes, ...] = ()
        if self._info.coding.motion:
            descriptions, motion = zip(*map(multiplex.separate, gof.descriptions), strict=True)
            gof = dataclasses.replace(gof, descriptions=descriptions)
        spectrum = pipeline.spectrum(gof.frame_count)
        planes = [each.values for each in spectrum.components if each.levels]
        for values in planes:
            values.fill(0)
        precision = Precision(pipeline.coder.decode(spectrum, gof), pipeline.geometry.root_owners)
        concealment = Concealment(pipeline, spectrum, precision, self.decoding)
        concealment.run(gof.side, self._previous)
        recovered = concealment.recovered()
        frames = pipeline.transform.synthesise(planes, gof.side, motion)
        self._previous = frames[-1]
        return DecodedGof(
            [pipeline.geometry.crop(frame) for frame in frames],
            int(recovered.sum()),
            tuple(recovered.nonzero()[0].tolist()),
        )
