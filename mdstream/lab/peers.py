"""x264 under block FEC on a lossy link: what people use today.

Each GOP has the same wire budget as a GOF of ours. Slices fit a packet, and short ones share a
packet, so that little parity goes on padding. Where there is doubt the peer is favoured: its
erasure code is ideal, its parameter sets arrive free and intact, and no packet is ever too late.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import av

from mdstream.lab.peer_codecs import (
    CODECS,
    FIRST_LEVEL,
    join_units,
    match_size,
    split_units,
    unit_type,
)
from mdstream.link.channel import Link
from mdstream.link.profile import Profile
from mdstream.media.convert import planes_of
from mdstream.options import Settings
from mdstream.video import Frame, VideoFormat

_RTP_HEADER_BYTES = 12
_FEC_HEADER_BYTES = 4
_UNIT_LENGTH_BYTES = 2
_SLICE_TYPES, _PARAMETER_TYPES = (1, 5), (7, 8)
_FULL_SEARCH = 8
_CODEC = CODECS["x264-veryfast"]


@dataclass(frozen=True)
class Fec:
    """Parity's share of the packets, over blocks of `block` source packets or else over the GOP."""

    parity: Fraction
    block: int | None = None


PEERS = {
    "x264": Fec(Fraction(0)),
    "x264-8of12": Fec(Fraction(1, 3), block=8),
    "x264-20%": Fec(Fraction(1, 5)),
    "x264-33%": Fec(Fraction(1, 3)),
    "x264-50%": Fec(Fraction(1, 2)),
    "x264-67%": Fec(Fraction(2, 3)),
    "x264-80%": Fec(Fraction(4, 5)),
}


@dataclass(frozen=True)
class _Slice:
    frame: int
    order: int
    unit: bytes


@dataclass(frozen=True)
class _Block:
    """Source packets, each a list of slices, and the datagrams of those and then of the parity."""

    sources: Sequence[Sequence[_Slice]]
    datagrams: Sequence[bytes]


@dataclass(frozen=True)
class PeerGop:
    """One coded and protected GOP."""

    frame_count: int
    parameters: Sequence[bytes]
    blocks: Sequence[_Block]

    @property
    def datagrams(self) -> list[bytes]:
        """In sending order. Each has its true length, and a number in place of its contents."""
        return [datagram for block in self.blocks for datagram in block.datagrams]


class PeerSender:
    """Codes one GOP at a time. What a GOP leaves of its budget, or overspends, goes to the next.

    `attempts` is how often a GOP may be coded to hit its size. With 1, as a live sender needs,
    the rate holds on average.
    """

    def __init__(
        self,
        video: VideoFormat,
        peer: str = "x264-8of12",
        packet_size: int = 1200,
        attempts: int = _FULL_SEARCH,
    ) -> None:
        self._video, self._fec, self._attempts = video, PEERS[peer], attempts
        self._header_bytes = _RTP_HEADER_BYTES + (_FEC_HEADER_BYTES if self._fec.parity else 0)
        self._packet_size = packet_size
        slice_bytes = packet_size - self._header_bytes - _UNIT_LENGTH_BYTES
        # `stitchable` keeps the parameter sets the same from one GOP's encoder to the next.
        tuning = f"slice-max-size={slice_bytes}:stitchable=1"
        self._codec = _CODEC.with_options({"x264-params": tuning, "g": "32"})
        self._level = FIRST_LEVEL
        self._spare_bytes = 0
        self._sent = 0

    def encode(self, frames: Sequence[Frame], wire_bytes: int) -> PeerGop:
        """A key frame and up to 31 predicted frames, in `wire_bytes` of UDP payload."""
        pictures = self._codec.pictures(frames, self._video)
        budget = wire_bytes + min(max(self._spare_bytes, -wire_bytes // 2), wire_bytes // 2)

        def attempt(level: float) -> tuple[tuple[list[bytes], list[list[_Slice]]], float]:
            coded = self._codec.encode(pictures, self._video, level)
            units = [(n, u) for n, packet in enumerate(coded) for u in split_units(packet)]
            packets = self._pack(
                _Slice(frame, order, unit)
                for order, (frame, unit) in enumerate(units)
                if unit_type(unit) in _SLICE_TYPES
            )
            parameters = [unit for _, unit in units if unit_type(unit) in _PARAMETER_TYPES]
            if self._fec.block:
                cost = float(sum(sum(sizes) for _, sizes in self._protect(packets, budget)))
            else:
                cost = sum(map(self._size, packets)) / float(1 - self._fec.parity)
            return (parameters, packets), cost

        attempts = self._attempts if self._sent else _FULL_SEARCH
        (parameters, packets), self._level = match_size(
            attempt, max(budget, 1), self._level, attempts
        )
        blocks = [
            _Block(sources, [self._datagram(size) for size in sizes])
            for sources, sizes in self._protect(packets, budget)
        ]
        gop = PeerGop(len(frames), parameters, blocks)
        self._spare_bytes = budget - sum(map(len, gop.datagrams))
        return gop

    def _pack(self, slices: Iterable[_Slice]) -> list[list[_Slice]]:
        """Each slice goes in the first packet that has room for it."""
        packets: list[list[_Slice]] = []
        room: list[int] = []
        for piece in slices:
            needed = _UNIT_LENGTH_BYTES + len(piece.unit)
            index = next((i for i, free in enumerate(room) if free >= needed), len(room))
            if index == len(room):
                packets.append([])
                room.append(self._packet_size - self._header_bytes)
            packets[index].append(piece)
            room[index] -= needed
        return packets

    def _size(self, packet: Sequence[_Slice]) -> int:
        return self._header_bytes + sum(_UNIT_LENGTH_BYTES + len(piece.unit) for piece in packet)

    def _protect(
        self, packets: list[list[_Slice]], budget_bytes: int
    ) -> Iterator[tuple[list[list[_Slice]], list[int]]]:
        """Each block's source packets, and the sizes of all its datagrams."""
        parity, step = self._fec.parity, self._fec.block or len(packets)
        for start in range(0, len(packets), step):
            sources = packets[start : start + step]
            sizes = [self._size(packet) for packet in sources]
            count = math.ceil(len(sources) * parity / (1 - parity))
            if not self._fec.block:  # Parity over the GOP takes what the source left.
                count = min(count + bool(parity), max(0, budget_bytes - sum(sizes)) // max(sizes))
            yield sources, sizes + [max(sizes)] * count

    def _datagram(self, size: int) -> bytes:
        self._sent += 1
        return struct.pack(">Q", self._sent).ljust(size, b"\x00")


class PeerReceiver:
    """Repairs what it can, and lets FFmpeg conceal the rest."""

    def __init__(self, video: VideoFormat) -> None:
        self._video = video
        self._decoder = _CODEC.open_decoder()
        self._decoder.options = {"flags": "+output_corrupt+low_delay", "flags2": "+showall"}
        self._shown = video.gray_frame()

    def decode(self, gop: PeerGop, arrived: Iterable[bytes]) -> list[Frame]:
        """A frame for each one sent. A datagram with a wrong bit is lost, as UDP would have it."""
        intact = set(arrived)
        slices: list[_Slice] = []
        for block in gop.blocks:
            came = [datagram in intact for datagram in block.datagrams]
            repaired = sum(came) >= len(block.sources)
            for packet, here in zip(block.sources, came, strict=False):
                slices += packet if here or repaired else ()
        units: list[list[bytes]] = [[] for _ in range(gop.frame_count)]
        for piece in sorted(slices, key=lambda piece: piece.order):
            units[piece.frame].append(piece.unit)

        frames = []
        for frame_units in units:
            if frame_units:
                packet_bytes = join_units([*gop.parameters, *frame_units])
                with suppress(av.InvalidDataError):
                    for picture in self._decoder.decode(av.Packet(packet_bytes)):
                        self._shown = planes_of(picture, self._video)
            frames.append(self._shown)
        return frames


@dataclass(frozen=True)
class PeerResult:
    """One run over one link. `frames` decodes as it is read."""

    frames: Iterator[Frame]
    wire_bytes: int
    packets_sent: int
    packets_lost: int


class PeerSimulation:
    """A clip coded once, for any links and seeds, at the rate, GOF and packet size of ours."""

    def __init__(
        self, frames: Sequence[Frame], video: VideoFormat, settings: Settings, peer: str
    ) -> None:
        self._video = video
        sender = PeerSender(video, peer, settings.protection.packet_size)
        length = settings.coding.gof
        groups = [frames[start : start + length] for start in range(0, len(frames), length)]
        self._gops = [sender.encode(g, settings.rate.bytes_for(video, len(g))) for g in groups]

    def run(self, link: Profile, seed: int) -> PeerResult:
        """Paces each GOP's packets evenly over its time."""
        channel = Link(link, seed).forward
        arrived: set[bytes] = set()
        now_s = 0.0
        for gop in self._gops:
            datagrams = gop.datagrams
            for datagram in datagrams:
                channel.send(datagram, now_s)
                arrived.update(delivery.data for delivery in channel.receive(now_s))
                now_s += float(gop.frame_count / self._video.fps) / len(datagrams)
        arrived.update(delivery.data for delivery in channel.receive(math.inf))
        receiver = PeerReceiver(self._video)
        frames = (frame for gop in self._gops for frame in receiver.decode(gop, arrived))
        counters = channel.counters
        return PeerResult(frames, counters.sent_bytes, counters.sent, counters.dropped)
