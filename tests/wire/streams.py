"""Random descriptions with a plausible curve, and the way there and back for their packets."""

import numpy as np

from mdstream.codec.model.gof import CodedGof, Description, StreamInfo
from mdstream.options import ChannelCode, Coding, LossRange, Protection
from mdstream.video import VideoFormat
from mdstream.wire.packets.packet import Packet
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packing.assembly import GofAssembly
from mdstream.wire.packing.packetizer import Packetizer
from mdstream.wire.packing.rtp_source import RtpSource

DEFAULT_LOSS = LossRange()
NO_CODE = ChannelCode()


def stream_info(descriptions=16, split_bits=False):
    return StreamInfo(VideoFormat(352, 240), Coding(descriptions=descriptions), split_bits)


def random_gof(info, size, seed=0, uneven=False, frame_count=16):
    """Each description is `size / S` bytes, or if `uneven`, from a third of that to 5/3."""
    rng = np.random.default_rng(seed)
    count = info.coding.descriptions
    parts = np.append(0, np.geomspace(1e-3, 1, 20))
    descriptions = []
    for scale in np.linspace(1, 5, count) / 3 if uneven else np.ones(count):
        lengths = np.ceil(parts * size * scale / count).astype(np.int64)
        tolerant = lengths // 4 * info.split_bits
        energy = scale * info.video.pixels * frame_count / count
        descriptions.append(
            Description(
                rng.bytes(lengths[-1] - tolerant[-1]),
                rng.bytes(tolerant[-1]),
                lengths - tolerant,
                tolerant,
                energy * 2500 * 10 ** (-2.2 * parts**0.25),
            )
        )
    return CodedGof(frame_count, b"\x07\x2a", descriptions)


def send(
    wire_bytes, loss=DEFAULT_LOSS, descriptions=16, code=NO_CODE, paths=1, uneven=False, **options
):
    """A GOF that is longer than the budget, and its datagrams."""
    info = stream_info(descriptions, code.splits_bits)
    gof = random_gof(info, 2 * wire_bytes + 200 * descriptions, uneven=uneven)
    packetizer = Packetizer(
        info, Protection(loss, channel_code=code, **options), RtpSource(info.video.fps, paths, 1)
    )
    datagrams = packetizer.packetize(gof, 3, 48, wire_bytes, loss, last=False)
    return gof, [datagram.data for datagram in datagrams]


def assemble(packets):
    assembly = GofAssembly(packets[0])
    for packet in packets[1:]:
        assert assembly.add(packet)
    return assembly


def receive(datagrams, key=None):
    reader = PacketReader(key)
    results = [reader.read(datagram) for datagram in datagrams]
    return assemble([each for each in results if isinstance(each, Packet)]).finish()


def assert_prefixes(received, gof):
    for prefix, description in zip(received.descriptions, gof.descriptions, strict=True):
        assert description.data.startswith(prefix)


def flipped(datagram, rng, ber):
    bits = np.unpackbits(np.frombuffer(datagram, np.uint8))
    return np.packbits(bits ^ (rng.random(len(bits)) < ber)).tobytes()
