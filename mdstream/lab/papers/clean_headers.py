"""Abid's channel: Gaussian noise on ESCOT's block bodies, and headers that arrive clean."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.decoder import GofDecoder
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.escot.coder import EscotCoder, Outcomes
from mdstream.codec.model.gof import ReceivedGof, StreamInfo
from mdstream.codec.motion import multiplex
from mdstream.codec.pipeline import Pipeline
from mdstream.codec.rate.allocation import cut
from mdstream.lab.papers.findings import Clip
from mdstream.link.bit_errors import add_noise
from mdstream.media.batching import group_frames
from mdstream.media.quality.metrics import psnr_y
from mdstream.options import Coding, Decoding, Rate

Stream = list[ReceivedGof]


class CleanHeaderTrial:
    """The rate counts motion, block headers and block bodies. There are no packets."""

    def __init__(self, clip: Clip, coding: Coding, rate: Rate) -> None:
        self._frames = clip.frames
        self._info = StreamInfo(clip.video, coding, split_bits=True)
        encoder = GofEncoder(self._info, threads=1)
        self.sent: Stream = []
        for _, frames, _ in group_frames(clip.frames, coding.gof):
            budget = rate.bytes_for(clip.video, len(frames))
            self.sent.append(cut(encoder.encode(frames, budget), budget))
        self._pipeline = Pipeline(self._info, threads=1)
        self._truth = self._outcomes(self.sent, 1)

    def received(self, snr_db: float, runs: int) -> Iterator[Stream]:
        for seed in range(runs):
            random, stream = np.random.default_rng(seed), []
            for gof in self.sent:
                hard, soft, _ = zip(
                    *(add_noise(each, snr_db, random) for each in gof.tolerant), strict=True
                )
                stream.append(replace(gof, tolerant=hard, soft=soft))
            yield stream

    def decode(self, stream: Stream, decoding: Decoding) -> tuple[list[float], float]:
        """Each frame's luma PSNR, and the seconds of CPU time that decoding took."""
        decoder = GofDecoder(self._info, decoding, threads=1)
        start_s = time.thread_time()
        frames = [frame for gof in stream for frame in decoder.decode(gof).frames]
        taken_s = time.thread_time() - start_s
        return list(map(psnr_y, frames, self._frames)), taken_s

    def block_shares(self, stream: Stream, list_size: int) -> NDArray[np.float64]:
        """Of the blocks sent: those left wrong, those known to be, and decodes of each."""
        found, is_sent = self._outcomes(stream, list_size), self._truth.segments > 0
        figures = [found.checksums != self._truth.checksums, found.is_valid == 0, found.tries]
        return np.array([each[is_sent].mean() for each in figures])

    def _outcomes(self, stream: Stream, list_size: int) -> Outcomes:
        coder, found = self._pipeline.coder, []
        assert isinstance(coder, EscotCoder)
        for gof in stream:
            headers = [multiplex.separate(each)[0] for each in gof.descriptions]
            spectrum = self._pipeline.spectrum(gof.frame_count)
            decoding = Decoding("none", list_size=list_size)
            found.append(coder.read(spectrum, replace(gof, descriptions=headers), decoding))
        return Outcomes(*np.concatenate(found, axis=1))
