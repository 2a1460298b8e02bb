"""Decides how many packets a GOF takes, and the layout of their bodies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mdstream.codec.gof import MAX_SIDE_BYTES, CodedGof, StreamInfo
from mdstream.errors import UsageError
from mdstream.options import LossRange, Protection
from mdstream.protection.arrivals import repair_chances
from mdstream.protection.layers import LayerPlan, QualityCurve, plan_layers
from mdstream.wire import limits
from mdstream.wire.framing import Envelope, plan_envelope
from mdstream.wire.header import GofHeader
from mdstream.wire.layout import SEGMENT_BYTES, Layout, Part, block_count
from mdstream.wire.packet import INDEX_BYTES
from mdstream.wire.sealing import SEAL_BYTES
from mdstream.wire.shares import Shares
from mdstream.wire.worth import Worth

COLUMN_BYTES = 2.2
"""About what a column's k and width add to the header."""
COLUMNS_RESERVE_BYTES = 10
FEW_PACKETS = 32
"""Up to this count, smaller packets are tried too: their losses average out better."""
MIN_BODY_BYTES = 8
COUNTS_TRIED = 8


@dataclass(frozen=True)
class Plan:
    header: GofHeader
    envelope: Envelope
    expected_psnr_db: float = 0.0


def _even_count(least: int, paths: int) -> int:
    """The next packet count that gives every block the same number from every path."""
    step = paths * block_count(least, paths)
    return -(-least // step) * step


class Planner:
    def __init__(self, info: StreamInfo, protection: Protection, paths: int) -> None:
        self._info, self._paths = info, paths
        self._code, self._packet_size = protection.channel_code, protection.packet_size
        self._preface_bytes = 1 + INDEX_BYTES + (SEAL_BYTES if protection.key else 0)
        self._equal = (Shares(),) * (1 + info.split_bits)
        self.min_wire_bytes = paths * self._smallest_datagram_bytes()
        most = limits.MAX_GOF_BYTES if self._code.kind == "none" else limits.MAX_CODED_GOF_BYTES
        self._max_wire_bytes = min(most, (limits.MAX_GOF_PACKETS - 2048) * self._packet_size)

    def _smallest_datagram_bytes(self) -> int:
        longest = self._draft(CodedGof(1, bytes(MAX_SIDE_BYTES), ()), self._equal, 1, 1)
        needed = self._head_bytes(longest) + MIN_BODY_BYTES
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
        worth = Worth(self._info, gof)
        size = min(wire_bytes // self._paths, self._packet_size)
        shares = self._equal
        # With no parity, a path is of use alone only if it holds whole descriptions.
        if loss or self._paths == 1:
            spare = (size - self.min_wire_bytes // self._paths) // 16
            shares = worth.best_shares(source_bytes, source_bytes / size, spare)
        tolerant_share = worth.tolerant_bytes(np.array([source_bytes]))[0] / source_bytes
        curve = worth.curve(shares[0], wire_bytes) if loss else None

        plans = []
        for least in self._counts(wire_bytes, loss):
            draft = self._draft(gof, shares, least, size)
            if fitted := self._envelope(draft, wire_bytes, tolerant_share, bool(loss)):
                plans.append(self._lay_out(*fitted, worth, curve, loss))
        return max(plans, key=lambda plan: plan.expected_psnr_db)

    def _counts(self, wire_bytes: int, loss: LossRange | None) -> Iterator[int]:
        count = max(wire_bytes // self._packet_size, self._paths)
        yield count
        while loss and (count := 2 * count) <= FEW_PACKETS:
            if wire_bytes // count > 2 * self.min_wire_bytes // self._paths:
                yield count

    def _draft(
        self, gof: CodedGof, shares: tuple[Shares, ...], count: int, width: int
    ) -> GofHeader:
        """A header with one column and no parity."""
        count = _even_count(count, self._paths)
        layout = Layout(
            self._info.coding.descriptions,
            count,
            self._paths,
            (count // block_count(count, self._paths),),
            tuple(Part((width,), each) for each in shares),
        )
        return GofHeader(0, self._info, gof.frame_count, False, gof.side, layout)

    def _head_bytes(self, header: GofHeader) -> int:
        return self._preface_bytes + len(header.pack())

    def _envelope(
        self, draft: GofHeader, wire_bytes: int, tolerant_share: float, layered: bool
    ) -> tuple[GofHeader, Envelope] | None:
        """Of the packet counts from the draft's up, the one that carries most."""
        head_bytes = self._head_bytes(draft) + (MIN_BODY_BYTES if self._code.splits_bits else 0)
        count, options = draft.layout.packet_count, []
        for _ in range(COUNTS_TRIED):
            size = min(wire_bytes // count, self._packet_size)
            for reserve in (COLUMNS_RESERVE_BYTES * layered, 0):
                if envelope := plan_envelope(
                    self._code, size, head_bytes + reserve, tolerant_share
                ):
                    options.append((count * (envelope.payload_bytes - head_bytes), count, envelope))
                    break
            count = _even_count(count + 1, self._paths)
            if count > limits.MAX_GOF_PACKETS:
                break
        if not options:
            return None
        _, count, envelope = max(options, key=lambda option: option[0])
        layout = replace(draft.layout, packet_count=count)
        return replace(draft, layout=replace(layout, ks=(layout.pieces,))), envelope

    def _lay_out(
        self,
        draft: GofHeader,
        envelope: Envelope,
        worth: Worth,
        curve: QualityCurve | None,
        loss: LossRange | None,
    ) -> Plan:
        layout = draft.layout
        width = envelope.payload_bytes - self._head_bytes(draft)
        if curve and loss:
            chances = repair_chances(layout.pieces, layout.blocks, layout.paths, loss)
            column_bytes = COLUMN_BYTES + 1.2 * self._info.split_bits
            most = limits.MAX_COLUMNS
            while most:
                layers = plan_layers(curve, chances, layout.blocks, width, column_bytes, most)
                if header := self._fit(draft, envelope, worth, layers):
                    return Plan(header, envelope, layers.expected_psnr_db)
                most = len(layers.ks) - 1
        bare = LayerPlan(np.array(layout.ks), np.array([float(width)]), 0.0)
        header = self._fit(draft, envelope, worth, bare)
        assert header, "the envelope was chosen with room for this header"
        return Plan(header, envelope)

    def _fit(
        self, draft: GofHeader, envelope: Envelope, worth: Worth, layers: LayerPlan
    ) -> GofHeader | None:
        """Rounds the widths so that header and body fill the payload. None if they cannot."""
        widths = layers.widths
        if self._info.split_bits:
            sizes = draft.layout.blocks * layers.ks * widths
            tolerant = np.diff(worth.tolerant_bytes(np.cumsum(sizes)), prepend=0) / sizes
            widths = np.append(widths * (1 - tolerant), widths * tolerant).clip(0)
        segments = envelope.segments
        room = segments.payload_bytes(runs=1) if segments else envelope.payload_bytes
        head_bytes = self._head_bytes(draft)
        while head_bytes <= min(room, envelope.payload_bytes - 1):
            header = self._with_columns(draft, envelope, layers.ks, widths, head_bytes)
            needed = self._head_bytes(header)
            if needed <= head_bytes:
                return _widened(header, envelope, head_bytes - needed, needed)
            head_bytes = needed
        return None

    def _with_columns(
        self,
        draft: GofHeader,
        envelope: Envelope,
        ks: NDArray[np.intp],
        widths: NDArray[np.float64],
        head_bytes: int,
    ) -> GofHeader:
        """The header, if the body starts `head_bytes` into the payload."""
        layout, segments = draft.layout, envelope.segments
        edges = np.rint(np.cumsum(widths) / widths.sum() * (envelope.payload_bytes - head_bytes))
        unprotected = len(ks) == 1 and ks[0] == layout.pieces
        if segments and segments.runs[-1].code == "bare":
            coded_bytes = segments.payload_bytes(runs=-1) - head_bytes
            edges[: len(ks)] = np.minimum(edges[: len(ks)], coded_bytes)
        if segments and segments.early_runs and unprotected:
            # LOB1 is a column of its own, so that it holds the start of every description.
            early_edge = min(segments.payload_bytes(segments.early_runs) - head_bytes, edges[0])
            ks, edges = ks.repeat(2), np.array([early_edge, edges[0], edges[0], edges[1]])
        by_part = np.diff(edges, prepend=0).astype(int).reshape(len(layout.parts), -1).tolist()
        in_turns = segments and unprotected and self._paths == 1 and self._code.kind != "headers"
        layout = replace(
            layout,
            ks=tuple(ks.tolist()),
            parts=tuple(
                Part(tuple(w), p.shares) for w, p in zip(by_part, layout.parts, strict=True)
            ),
            segment_phase=0 if in_turns else None,
        )
        return replace(draft, layout=layout)


def _widened(header: GofHeader, envelope: Envelope, spare_bytes: int, head_bytes: int) -> GofHeader:
    """Gives spare bytes to the last column and sets the phase. Neither lengthens the header."""
    *others, last = header.layout.parts
    last = replace(last, widths=(*last.widths[:-1], last.widths[-1] + spare_bytes))
    layout = replace(header.layout, parts=(*others, last))
    if envelope.segments and layout.segment_phase is not None:
        phase = (envelope.segments.payload_start + head_bytes) % SEGMENT_BYTES
        layout = replace(layout, segment_phase=phase)
    return replace(header, layout=layout)
