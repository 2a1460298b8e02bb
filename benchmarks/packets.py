"""Processor time to packetize, read and assemble one GOF, beside the time to encode it.

python benchmarks/packets.py CLIP [BITS_PER_PIXEL]
"""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mdstream.codec.encoder import GofEncoder
from mdstream.codec.model.gof import StreamInfo
from mdstream.media.source import read_clip
from mdstream.options import ChannelCode, Coding, LossRange, Protection, SourceOptions
from mdstream.video import Frame, VideoFormat
from mdstream.wire.packets.packet import Packet
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packing.assembly import GofAssembly
from mdstream.wire.packing.packetizer import Packetizer

Result = TypeVar("Result")

REPEATS = 5
LOSS = 0.2
CASES = {
    "none": Protection(None),
    "0-20%": Protection(),
    "0-80%": Protection(LossRange(0, 0.8)),
    "0-20%, keyed": Protection(key=bytes(32)),
    "none, crc": Protection(None, channel_code=ChannelCode("crc")),
    "0-20%, rcpc:4/5": Protection(channel_code=ChannelCode.parse("rcpc:4/5")),
}


def best_of(work: Callable[[], Result]) -> tuple[Result, float]:
    """The result, and the least processor time in milliseconds."""
    times_s = []
    for _ in range(REPEATS):
        start = time.process_time()
        result = work()
        times_s.append(time.process_time() - start)
    return result, 1000 * min(times_s)


def measure(
    video: VideoFormat, frames: list[Frame], wire_bytes: int, protection: Protection
) -> str:
    info, loss = StreamInfo(video, Coding()), protection.loss
    packetizer, encoder = Packetizer(info, protection), GofEncoder(info, threads=1)
    target = packetizer.source_target(wire_bytes, loss)
    gof, encode_ms = best_of(lambda: encoder.encode(frames, target))
    sent, send_ms = best_of(lambda: packetizer.packetize(gof, 0, 0, wire_bytes, loss, False))
    rng = np.random.default_rng(0)
    arrived = [sent[0].data] + [each.data for each in sent[1:] if rng.random() > LOSS]
    results, read_ms = best_of(lambda: list(map(PacketReader(protection.key).read, arrived)))
    packets = [each for each in results if isinstance(each, Packet)]

    def assemble() -> None:
        assembly = GofAssembly(packets[0])
        for packet in packets[1:]:
            assembly.add(packet)
        assembly.finish()

    _, assemble_ms = best_of(assemble)
    share = (send_ms + read_ms + assemble_ms) / encode_ms
    return f"{len(sent):8} {send_ms:10.1f} {read_ms:8.1f} {assemble_ms:9.1f} {share:12.0%}"


def main(clip: str, bpp: str = "0.25") -> None:
    video, frames = read_clip(clip, SourceOptions(frames=Coding().gof))
    wire_bytes = int(float(bpp) * video.pixels * len(frames) / 8)
    print(f"{'ms per GOF':16}  packets  packetize     read  assemble  of encoding")
    for name, protection in CASES.items():
        print(f"{name:16}", measure(video, frames, wire_bytes, protection))


if __name__ == "__main__":
    main(*sys.argv[1:])
