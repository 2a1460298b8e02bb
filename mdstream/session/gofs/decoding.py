"""Repairs a closed GOF, and decodes as much of each description as there is time for."""

from dataclasses import replace

from mdstream.codec.decoder import GofDecoder
from mdstream.codec.model.gof import MoreWanted, ReceivedGof
from mdstream.session.receiving.decode_job import DecodeJob, DecodeResult, JobDecoder
from mdstream.wire.packing.assembly import AssemblyReport, GofAssembly


class GofJobDecoder(JobDecoder):
    is_self_contained = True
    _decoder: GofDecoder | None = None

    def decode(self, job: DecodeJob) -> DecodeResult | MoreWanted:
        gof, count = job.gof, self._info.coding.descriptions
        if isinstance(gof.assembly, GofAssembly):
            received, report = gof.assembly.finish()
        else:
            received = ReceivedGof(gof.frame_count, b"", [b""] * count)
            report = AssemblyReport("l" * gof.packet_count, (), (0,) * count, 0)
        shares = [0.0 if index in job.lose else job.share for index in range(count)]
        kept = [e[: int(s * len(e))] for e, s in zip(received.descriptions, shares, strict=True)]
        received = replace(received, descriptions=kept, answers=job.answers, may_ask=job.may_ask)
        self._decoder = self._decoder or GofDecoder(self._info, job.decoding, self._threads)
        self._decoder.decoding = job.decoding
        try:
            decoded = self._decoder.decode(received)
        except MoreWanted as wanted:
            return wanted
        used = (int(share * size) for share, size in zip(shares, report.usable_bytes, strict=True))
        return DecodeResult(decoded, report, tuple(used))
