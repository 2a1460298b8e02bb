"""Decodes a closed frame. All that came is decoded, since later frames are predicted from it."""

from functools import cached_property

from mdstream.codec.predictive.decoder import FrameDecoder
from mdstream.session.receiving.decode_job import DecodeJob, DecodeResult, JobDecoder
from mdstream.wire.packing.assembly import AssemblyReport
from mdstream.wire.packing.frame_assembly import FrameAssembly


class FrameJobDecoder(JobDecoder):
    is_self_contained = False

    @cached_property
    def _decoder(self) -> FrameDecoder:
        return FrameDecoder(self._info, self._threads)

    def decode(self, job: DecodeJob) -> DecodeResult:
        gof, coded, is_checked = job.gof, None, False
        report = AssemblyReport("l" * gof.packet_count, (), (0,), 0)
        if isinstance(gof.assembly, FrameAssembly):
            (coded, report), is_checked = gof.assembly.finish(), gof.assembly.header.is_checked
        for each in gof.revisions.assemblies:
            self._decoder.revise(each.header.number, each.finish()[0])
        self._decoder.final_before = gof.revisions.final_before
        is_checked &= gof.number < gof.revisions.final_before
        if not gof.certain or not job.share:
            return DecodeResult(self._decoder.standing(), report, (0,) * len(report.usable_bytes))
        shown, picture = self._decoder.decode(
            gof.number, coded, job.lose, job.decoding.recover_roots
        )
        used = tuple(
            size * (picture.is_anchored and index not in job.lose)
            for index, size in enumerate(report.usable_bytes)
        )
        return DecodeResult(shown, report, used, picture.checksum() if is_checked else None)
