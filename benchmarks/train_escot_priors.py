"""Trains ESCOT's starting chances, and writes them into a folder for a new version.

They are part of the format, so new ones need a new format version. Train on clips that the
benchmarks do not measure quality on. A chance is the share of zeros among its context's decisions.
"""

import argparse
import itertools
from pathlib import Path
from unittest import mock

import numpy as np
from numpy.typing import NDArray

from mdstream._kernels import escot as kernel
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.escot.coder import EscotCoder
from mdstream.codec.model.gof import StreamInfo
from mdstream.media.sources.source import read_clip
from mdstream.options import Coding, SourceOptions

SIZES = ((176, 144), (352, 288))
ONE = 1 << 15


def tally(path: str, size: tuple[int, int]) -> NDArray[np.int64]:
    """The zeros and ones of each context."""
    video, frames = read_clip(path, SourceOptions(frames=16, size=size))
    counts = np.zeros(2 * kernel.CONTEXTS, np.int64)
    for motion, bpp in itertools.product((True, False), (0.2, 0.8)):
        encoder = GofEncoder(StreamInfo(video, Coding(coder="escot", motion=motion)), threads=1)
        coder = encoder.pipeline.coder
        assert isinstance(coder, EscotCoder)
        with mock.patch.object(coder, "encode", wraps=coder.encode) as encode:
            encoder.encode(frames, int(bpp * 2 * video.pixels))
        blocks = coder.survey(*encode.call_args.args)
        symbols = np.concatenate([blocks.symbols(index) for index in range(len(blocks))])
        counts += np.bincount(symbols, minlength=len(counts))
    return counts.reshape(-1, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("clips", nargs="+")
    arguments = parser.parse_args()
    clips = arguments.clips
    counts = np.sum([tally(*each) for each in itertools.product(clips, SIZES)], axis=0) + 2
    chances = np.rint(ONE * counts[:, 0] / counts.sum(axis=1)).clip(64, ONE - 64).astype(int)
    rows = [" ".join(map(str, row)) + "\n" for row in chances.reshape(-1, 16)]
    (arguments.folder / "escot.txt").write_text("".join(rows))


if __name__ == "__main__":
    main()
