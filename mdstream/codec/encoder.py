"""Frames to embedded descriptions, a GOF at a time."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mdstream.codec.model.gof import CodedGof, StreamInfo
from mdstream.codec.model.spectrum import Goal, Spectrum
from mdstream.codec.model.transform import Budget
from mdstream.codec.motion import multiplex
from mdstream.codec.motion.fields import MAX_EFFORT
from mdstream.codec.pipeline import Pipeline
from mdstream.codec.wavelet.filters import to_int16
from mdstream.errors import UsageError
from mdstream.video import Frame

SPARE = 1.02
"""Each description is at least this much longer than an equal share of the target."""


class GofEncoder:
    """Every GOF decodes alone, but the encoder learns from each how to aim the next."""

    def __init__(
        self, info: StreamInfo, threads: int | None = None, has_feedback: bool = False
    ) -> None:
        self._info = info
        self.pipeline = Pipeline(info, threads)
        self._has_feedback = has_feedback
        self._calibration = 1.0
        self._room = [self.pipeline.geometry.new_frame() for _ in range(info.coding.gof)]

    def encode(
        self, frames: Sequence[Frame], target_bytes: int, effort: int = MAX_EFFORT
    ) -> CodedGof:
        """Descriptions that are at their best when cut to `target_bytes` in all."""
        self._check(frames)
        pipeline, count = self.pipeline, self._info.coding.descriptions
        spectrum = pipeline.spectrum(len(frames))
        analysis = pipeline.transform.analyse(
            pipeline.workers.map(
                lambda pair: pipeline.geometry.pad(*pair), zip(frames, self._room, strict=False)
            ),
            [each.values for each in spectrum.components if each.levels],
            Budget(target_bytes, self._calibration),
            effort,
        )
        self._add_redundancy(spectrum)
        motion_bytes = sum(map(len, analysis.motion))
        # No 16-bit coefficient costs more than three bytes.
        most = min(
            int(SPARE * target_bytes) - motion_bytes,
            3 * sum(c.values.size for c in spectrum.components),
        )
        least = -(-(most + motion_bytes) // count) - min(map(len, analysis.motion), default=0)
        descriptions, aimed_bytes, answer = pipeline.coder.encode(
            spectrum,
            Goal(analysis.last_plane, max(least, 1), max(most, least, 1), self._has_feedback),
        )
        if analysis.last_plane and min(aimed_bytes, analysis.estimated_bytes) > 100:
            self._calibration = float(np.clip(aimed_bytes / analysis.estimated_bytes, 0.6, 1.6))
        descriptions = [
            dataclasses.replace(each, distortions=each.distortions * analysis.error_scale)
            for each in descriptions
        ]
        if analysis.motion:
            descriptions = [
                multiplex.join(
                    each, motion, analysis.still_error * len(motion) / max(motion_bytes, 1)
                )
                for each, motion in zip(descriptions, analysis.motion, strict=True)
            ]
        return CodedGof(len(frames), analysis.side, descriptions, answer)

    def _check(self, frames: Sequence[Frame]) -> None:
        if not 1 <= len(frames) <= self._info.coding.gof:
            raise UsageError(f"a GOF has 1 to {self._info.coding.gof} frames, not {len(frames)}")
        for frame in frames:
            self._info.video.check_frame(frame)

    def _add_redundancy(self, spectrum: Spectrum) -> None:
        sums = self.pipeline.sums
        if not sums:
            return
        planes = len(spectrum.components) // 2
        bands = sum(band.kind == 0 or not sums.pictures_only for band in spectrum.bands)
        for plane, extra in zip(spectrum.components, spectrum.components[planes:], strict=False):
            extra.values[:bands] = to_int16(sums.apply(plane.roots[:bands].astype(np.float32)))
