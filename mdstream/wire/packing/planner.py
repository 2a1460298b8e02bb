"""Decides how many packets a GOF takes, and the layout of their bodies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.model.gof import MAX_SIDE_BYTES, CodedGof, StreamInfo
from mdstream.errors import UsageError
from mdstream.options import LossRange, Protection
from mdstream.protection.arrivals import repair_chances
from mdstream.protection.layers import plan_layers
from mdstream.wire import limits
from mdstream.wire.packets.framing import Envelope, plan_envelope
from mdstream.wire.packets.header import GofHeader
from mdstream.wire.packets.layout import Layout, Part, block_count
from mdstream.wire.packets.packet import INDEX_BYTES
from mdstream.wire.packets.sealing import SEAL_BYTES
from mdstream.wire.packets.shares import Shares
from mdstream.wire.packing.columns import fit_columns
from mdstream.wire.packing.rate_distortion import RateDistortion

K_BYTES = 1.1
WIDTH_BYTES = 1.1
"""About what a column's k, and its width in each part, add to the header."""
COLUMNS_RESERVE_BYTES = 10
"""Room in a channel-coded head for the columns of erasure layers."""
MIN_BODY_BYTES = 8
COUNTS_TRIED = 8
MOST_PACKETS_SENT = 30_720
"""Short of the limit, so that a count can still be rounded up to whole blocks."""
MAX_TABLE_SHARE = 1 / 16


class Plan(NamedTuple):
    header: GofHeader
    envelope: Envelope


class Planner:
    def __init__(self, info: StreamInfo, protection: Protection, paths: int) -> None:
        self._info, self._paths = info, paths
        self._code, self._packet_size = protection.channel_code, protection.packet_size
        self._preface_bytes = 1 + INDEX_BYTES + (0 if protection.key is None else SEAL_BYTES)
        self._equal = (Shares(),) * (1 + info.split_bits)
        self.min_wire_bytes = paths * self._smallest_datagram_bytes()
        most = limits.MAX_GOF_BYTES if self._code.kind == "none" else limits.MAX_CODED_GOF_BYTES
        self._max_wire_bytes = min(most, MOST_PACKETS_SENT * self._packet_size)

    def _smallest_datagram_bytes(self) -> int:
        wordiest = CodedGof(1, bytes(MAX_SIDE_BYTES), ())
        draft = self._draft(wordiest, self._equal, MOST_PACKETS_SENT)
        needed = self._head_bytes(draft) + MIN_BODY_BYTES
        for size in range(needed, self._packet_size + 1):
            if plan_envelope(self._code, size, needed, 0.0):
                return size
        raise UsageError(
            f"--packet-size {self._packet_size} leaves no room for video after the headers;"
            " raise it, or choose a lighter --channel-code"
        )

    def check_budget(self, wire_bytes: int) -> None:
        if wire_bytes < self.min_wire_bytes:
            raise UsageError(
                f"the rate gives a GOF {wire_bytes} bytes, and its packets need at least"
                f" {self.min_wire_bytes}; raise the rate or --gof"
            )
        if wire_bytes > self._max_wire_bytes:
            raise UsageError(
                f"the rate gives a GOF {wire_bytes} bytes, and these packets can carry at most"
                f" {self._max_wire_bytes}; lower the rate or --gof"
            )

    def plan(
        self, gof: CodedGof, wire_bytes: int, loss: LossRange | None, source_bytes: int
    ) -> Plan:
        """`source_bytes` is about how much of the GOF will fit."""
        rate_distortion = RateDistortion(self._info, gof)
        shares = self._equal
        # With no parity, a path is of use alone only if it holds whole descriptions.
        if loss or self._paths == 1:
            size = min(wire_bytes // self._paths, self._packet_size)
            most_table_bytes = (size - self.min_wire_bytes / self._paths) * MAX_TABLE_SHARE
            shares = rate_distortion.best_shares(
                source_bytes, source_bytes / size, most_table_bytes
            )
        tolerant_share = rate_distortion.tolerant_bytes(np.array([source_bytes]))[0] / source_bytes
        draft, envelope = self._fullest(gof, shares, wire_bytes, tolerant_share, bool(loss))
        layout = draft.layout
        width = envelope.payload_bytes - self._head_bytes(draft)

        def fit(ks: NDArray[np.intp], widths: NDArray[np.float64]) -> GofHeader | None:
            if self._info.split_bits:
                sizes = layout.blocks * ks * widths
                tolerant = (
                    np.diff(rate_distortion.tolerant_bytes(np.cumsum(sizes)), prepend=0) / sizes
                )
                widths = np.append(widths * (1 - tolerant), widths * tolerant).clip(0)
            return fit_columns(draft, envelope, self._preface_bytes, ks, widths)

        if loss:
            curve = rate_distortion.curve(shares[0], wire_bytes)
            chances = repair_chances(layout.pieces, layout.blocks, layout.paths, loss)
            column_bytes = K_BYTES + WIDTH_BYTES * len(shares)
            most = limits.MAX_COLUMNS
            while most:
                layers = plan_layers(curve, chances, layout.blocks, width, column_bytes, most)
                if header := fit(layers.ks, layers.widths):
                    return Plan(header, envelope)
                most = len(layers.ks) - 1
        header = fit(np.array(layout.ks), np.array([float(width)]))
        assert header, "the envelope was chosen with room for this header"
        return Plan(header, envelope)

    def _draft(self, gof: CodedGof, shares: tuple[Shares, ...], least_count: int) -> GofHeader:
        """A header with one column and no parity. Each block has as many from every path."""
        step = self._paths * block_count(least_count, self._paths)
        count = -(-least_count // step) * step
        parts = tuple(Part((self._packet_size,), each) for each in shares)
        layout = Layout(self._info.coding.descriptions, count, self._paths, (), parts)
        layout = replace(layout, ks=(layout.pieces,))
        return GofHeader(0, self._info, gof.frame_count, False, gof.side, layout)

    def _head_bytes(self, draft: GofHeader) -> int:
        """The payload's bytes before the body. Split bits may yet add a column for LOB1."""
        return self._preface_bytes + len(draft.pack()) + 6 * self._info.split_bits

    def _fullest(
        self,
        gof: CodedGof,
        shares: tuple[Shares, ...],
        wire_bytes: int,
        tolerant_share: float,
        layered: bool,
    ) -> Plan:
        """The packet count that carries most. Segments make some sizes fit better than others."""
        full_rounds = max(wire_bytes // (self._paths * self._packet_size), 1)
        draft = self._draft(gof, shares, full_rounds * self._paths)
        head_bytes, options = self._head_bytes(draft), []
        for _ in range(COUNTS_TRIED):
            count = draft.layout.packet_count
            size = min(wire_bytes // count, self._packet_size)
            for reserved in (head_bytes + COLUMNS_RESERVE_BYTES * layered, head_bytes):
                if envelope := plan_envelope(self._code, size, reserved, tolerant_share):
                    carried = count * (envelope.payload_bytes - head_bytes)
                    options.append((carried, Plan(draft, envelope)))
                    break
            if count >= MOST_PACKETS_SENT:
                break
            draft = self._draft(gof, shares, count + 1)
        return max(options, key=lambda option: option[0])[1]
