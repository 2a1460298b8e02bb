"""Frames to embedded descriptions, a GOF at a time."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mdstream.codec.model.gof import CodedGof, StreamInfo
from mdstream.codec.model.spectrum import CodedSpectrum, Goal, Spectrum
from mdstream.codec.model.transform import Analysis, Budget
from mdstream.codec.motion import multiplex
from mdstream.codec.motion.fields import MAX_EFFORT
from mdstream.codec.pipeline import Pipeline
from mdstream.codec.resilience import head_parity
from mdstream.codec.wavelet.filters import to_int16
from mdstream.errors import UsageError
from mdstream.video import Frame

SPARE = 1.02
"""Each description is at least this much longer than an equal share of the target."""
_QUAD_CALIBRATION = 0.93
"""The estimate of cost was fitted to version 1."""
_WYNER_ZIV_RETRIES, _WYNER_ZIV_RETREAT = 3, 1.02


class GofEncoder:
    """Use one for a whole stream: it learns from each GOF how to aim the next."""

    def __init__(
        self,
        info: StreamInfo,
        threads: int | None = None,
        has_feedback: bool = False,
    ) -> None:
        self._info = info
        self.pipeline = Pipeline(info, threads)
        self._has_feedback = has_feedback
        self._guards_heads = info.version.has_chains and not (
            info.split_bits or info.coding.redundancy == "none"
        )
        self._calibration = _QUAD_CALIBRATION if info.version.codes_quads else 1.0
        self._room = [self.pipeline.geometry.new_frame() for _ in range(info.coding.gof)]

    def encode(
        self,
        frames: Sequence[Frame],
        target_bytes: int,
        effort: int = MAX_EFFORT,
        loan_share: float = 0.0,
        is_protected: bool = False,
    ) -> CodedGof:
        """Descriptions that are at their best when cut to `target_bytes` in all.

        With a `loan_share`, they are at their best whole, and may be longer or shorter than that.
        `is_protected` says that the carrier has parity of its own.
        """
        self._check(frames)
        pipeline, count = self.pipeline, self._info.coding.descriptions
        parity_code = (
            head_parity.code_for(target_bytes, count, pipeline.geometry.pixels)
            if self._guards_heads and not is_protected
            else 0
        )
        target_bytes -= head_parity.cost_bytes(parity_code, count)
        padded = pipeline.workers.map(
            lambda pair: pipeline.geometry.pad(*pair), zip(frames, self._room, strict=False)
        )
        analysis, coded = self._code(padded, target_bytes, effort, loan_share)
        # Wyner-Ziv frames lose their whole last plane if it is cut short, so they must fit.
        for _ in range(_WYNER_ZIV_RETRIES * (self._info.coding.coder == "sw-spiht")):
            if coded.aimed_bytes <= target_bytes:
                break
            self._calibration *= _WYNER_ZIV_RETREAT
            analysis, coded = self._code(padded, target_bytes, effort, loan_share)
        descriptions, motion_bytes = coded.descriptions, sum(map(len, analysis.motion))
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
        side = analysis.side
        if self._info.version.has_chains:
            side = parity_code.to_bytes() + side
        if parity_code:
            descriptions = head_parity.add(descriptions, parity_code)
        return CodedGof(len(frames), side, descriptions, coded.answer)

    def _code(
        self, frames: Sequence[Frame], target_bytes: int, effort: int, loan_share: float
    ) -> tuple[Analysis, CodedSpectrum]:
        pipeline, count = self.pipeline, self._info.coding.descriptions
        budget = Budget(target_bytes, self._calibration, loan_share)
        analysis = pipeline.transform.analyse(frames, pipeline.planes(len(frames)), budget, effort)
        spectrum = pipeline.spectrum(len(frames), analysis.side)
        self._add_redundancy(spectrum)
        motion_bytes = sum(map(len, analysis.motion))
        # No 16-bit coefficient costs more than three bytes.
        most = min(
            int(SPARE * target_bytes) - motion_bytes,
            3 * sum(c.values.size for c in spectrum.components),
        )
        least = -(-(most + motion_bytes) // count) - min(map(len, analysis.motion), default=0)
        if loan_share:
            least, most = 1, most + int(2 * self._calibration * analysis.estimated_bytes)
        goal = Goal(analysis.last_plane, max(least, 1), max(most, least, 1), self._has_feedback)
        coded = pipeline.coder.encode(spectrum, goal)
        if analysis.last_plane and min(coded.aimed_bytes, analysis.estimated_bytes) > 100:
            ratio = coded.aimed_bytes / analysis.estimated_bytes
            self._calibration = float(np.clip(ratio, 0.6, 1.6))
        return analysis, coded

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
