"""Gathers a GOF's packets, repairs what it can, and salvages the rest."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.gof import ReceivedGof
from mdstream.protection import reed_solomon
from mdstream.wire.packets.layout import Layer, Layout
from mdstream.wire.packets.packet import CHECKED, GUESSED, UNCHECKED, Packet

CERTAIN = 8.0
"""The size of the soft value given to a bit that passed a CRC."""


@dataclass(frozen=True)
class AssemblyReport:
    packet_states: str
    """A letter for each packet: arrived, damaged, repaired (or held only parity), or lost."""
    sent_bytes: tuple[int, ...]
    usable_bytes: tuple[int, ...]
    """For each description, how much of what was sent reaches the decoder."""
    segments_failed: int

    @property
    def packet_count(self) -> int:
        return len(self.packet_states)

    @property
    def packets_received(self) -> int:
        return self.packet_states.count("a") + self.packet_states.count("d")

    @property
    def packets_repaired(self) -> int:
        return self.packet_states.count("r")


class GofAssembly:
    """The packets of one GOF. Nothing the size of the GOF is allocated until `finish`."""

    def __init__(self, first_packet: Packet) -> None:
        self._header = first_packet.header
        self._origin = (first_packet.ssrc, first_packet.timestamp)
        self._packets: dict[int, Packet] = {}
        self.add(first_packet)

    def add(self, packet: Packet) -> bool:
        """False for a duplicate, or a packet of another GOF."""
        header = self._header
        if (
            packet.index in self._packets
            or (packet.header is not header and packet.header != header)
            or (packet.ssrc, packet.timestamp) != self._origin
        ):
            return False
        self._packets[packet.index] = packet
        return True

    @property
    def complete(self) -> bool:
        return len(self._packets) == self._header.layout.packet_count

    def finish(self) -> tuple[ReceivedGof, AssemblyReport]:
        header, layout = self._header, self._header.layout
        packets = list(self._packets.values())
        bodies, trust = _matrices(layout, packets)
        soft = _soft_matrix(layout, packets)
        strings = [[_String() for _ in range(layout.descriptions)] for _ in layout.parts]
        states = np.full(layout.packet_count, b"r")

        for layer in layout.layers():
            _repair(layout, layer, bodies, trust)
            rows = layout.source_rows(layer)
            data, trusted = bodies[rows, layer.span].ravel(), trust[rows, layer.span]
            # A wrong tolerant bit does only local harm, so there a guess is better than an end.
            usable = trusted >= (GUESSED if layer.part else CHECKED)
            states[rows[~usable.all(axis=1)]] = b"l"
            values = None
            if layer.part and soft is not None:
                values = _soft_values(data, trusted.ravel(), soft[rows, layer.span].reshape(-1, 8))
            for string, place in zip(strings[layer.part], layout.places(layer), strict=True):
                kept = string.extend(data[place], usable.ravel()[place])
                if values is not None:
                    string.soft.append(values[place][:kept].ravel())

        for packet in packets:
            states[packet.index] = b"d" if packet.damaged else b"a"
        tolerant = [string for part in strings[1:] for string in part]
        gof = ReceivedGof(
            header.frame_count,
            header.side,
            [bytes(string.data) for string in strings[0]],
            [bytes(string.data) for string in tolerant],
            [] if soft is None else [np.concatenate(string.soft) for string in tolerant],
        )
        by_description = list(zip(*strings, strict=True))
        return gof, AssemblyReport(
            states.tobytes().decode(),
            tuple(sum(string.sent_bytes for string in each) for each in by_description),
            tuple(sum(len(string.data) for string in each) for each in by_description),
            sum(packet.doubts.segments_failed for packet in packets if packet.doubts),
        )


class _String:
    """A description's data or tolerant string, which grows up to its first gap."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.soft = [np.empty(0, np.float32)]
        self.sent_bytes = 0

    def extend(self, data: NDArray[np.uint8], usable: NDArray[np.bool_]) -> int:
        """Gives how many of the bytes were kept."""
        kept = 0
        if len(self.data) == self.sent_bytes:
            kept = len(data) if usable.all() else int(usable.argmin())
            self.data += data[:kept].tobytes()
        self.sent_bytes += len(data)
        return kept


def _matrices(layout: Layout, packets: list[Packet]) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The packets' bodies, and the trust in each of their bytes."""
    bodies = np.zeros((layout.packet_count, layout.body_bytes), np.uint8)
    trust = np.zeros_like(bodies)
    rows = [packet.index for packet in packets]
    joined = np.frombuffer(b"".join([packet.body for packet in packets]), np.uint8)
    bodies[rows] = joined.reshape(len(rows), layout.body_bytes)
    trust[rows] = CHECKED
    for packet in packets:
        if packet.doubts:
            trust[packet.index] = packet.doubts.trust
    return bodies, trust


def _soft_matrix(layout: Layout, packets: list[Packet]) -> NDArray[np.float32] | None:
    """The channel's values for the bits of each body byte, and NaN where it gave none."""
    soft = None
    for packet in packets:
        if packet.doubts and packet.doubts.bare_soft is not None:
            if soft is None:
                soft = np.full((layout.packet_count, layout.body_bytes, 8), np.nan, np.float32)
            values = packet.doubts.bare_soft.reshape(-1, 8)
            soft[packet.index, layout.body_bytes - len(values) :] = values
    return soft


def _soft_values(
    data: NDArray[np.uint8], trust: NDArray[np.uint8], channel: NDArray[np.float32]
) -> NDArray[np.float32]:
    signs = 1 - 2 * np.unpackbits(data).reshape(-1, 8).astype(np.float32)
    decided = signs * np.where(trust == CHECKED, CERTAIN, 1).astype(np.float32)[:, None]
    return np.where(np.isnan(channel), decided, channel)


def _repair(
    layout: Layout, layer: Layer, bodies: NDArray[np.uint8], trust: NDArray[np.uint8]
) -> None:
    """Rebuilds the layer's source pieces, wherever k pieces of their block are known."""
    if layer.k == layout.pieces:
        return
    source = layout.source_pieces(layer.k)
    for rows in layout.block_rows():
        trusted = trust[rows, layer.span]
        if trusted[source].min() >= UNCHECKED:
            continue
        pieces = bodies[rows, layer.span]
        # A failed segment is an erasure only in its own bytes, so each stretch is repaired apart.
        changes = np.flatnonzero((trusted[:, 1:] != trusted[:, :-1]).any(axis=0)) + 1
        for start, stop in pairwise([0, *changes.tolist(), trusted.shape[1]]):
            known = trusted[:, start] >= UNCHECKED
            wanted = source & ~known
            if reed_solomon.fill(pieces[:, start:stop], layer.k, known, wanted):
                trusted[wanted, start:stop] = trusted[known, start].min()
        bodies[rows, layer.span], trust[rows, layer.span] = pieces, trusted
