"""Writes a .mds file, a GOF at a time."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from mdstream.codec.model.gof import CodedGof, StreamInfo
from mdstream.codec.rate.allocation import Allocation
from mdstream.errors import UsageError
from mdstream.protection.crc import with_crc16
from mdstream.storage.mds.record import MAX_LAYERS, RecordHeader
from mdstream.wire.limits import MAX_GOF_BYTES

PIECE_COST_BYTES = 3.3
"""About what a piece's length and CRC take."""
HEADER_COST_BYTES = 24
LAYERS_SHARE = 0.002
COPY_SHARE = 0.002
"""The most of a record that is spent on further layers, and on a copy of its header."""


class MdsWriter:
    """The caller opens and closes the file, which may be a pipe."""

    def __init__(self, file: BinaryIO, info: StreamInfo) -> None:
        self._file, self._info = file, info
        self._layer_cost_bytes = PIECE_COST_BYTES * info.coding.descriptions * (1 + info.split_bits)
        self._frames_written = 0

    def _layers(self, file_bytes: int) -> int:
        return min(max(int(LAYERS_SHARE * file_bytes / self._layer_cost_bytes), 1), MAX_LAYERS)

    def source_target(self, file_bytes: int) -> int:
        """About how many of a GOF's bytes will fit in `file_bytes`: what to ask the encoder for."""
        if file_bytes > MAX_GOF_BYTES:
            raise UsageError(
                f"the rate gives a GOF {file_bytes} bytes, and the limit is {MAX_GOF_BYTES};"
                " lower the rate or --gof"
            )
        overhead = HEADER_COST_BYTES + self._layers(file_bytes) * self._layer_cost_bytes
        return max(int(file_bytes - overhead), file_bytes // 4, 1)

    def write(self, gof: CodedGof, file_bytes: int, last: bool) -> int:
        """Writes and flushes `file_bytes`, or fewer if the whole GOF fits. Gives how many."""
        header, copies = self._fitted_header(gof, file_bytes, last)
        unwritten = [
            [memoryview(each.data) for each in gof.descriptions],
            [memoryview(each.tolerant) for each in gof.descriptions],
        ]
        record = bytearray(header.pack())
        for part, description, length in header.pieces():
            string = unwritten[part][description]
            record += with_crc16(bytes(string[:length]).ljust(length, b"\0"))
            unwritten[part][description] = string[length:]
        copy = replace(header, is_copy=True).pack() if copies > 1 else b""
        self._file.write(record.ljust(header.record_bytes - len(copy), b"\0") + copy)
        self._file.flush()
        self._frames_written += gof.frame_count
        return header.record_bytes

    def _fitted_header(
        self, gof: CodedGof, file_bytes: int, last: bool
    ) -> tuple[RecordHeader, int]:
        """The header for the most of the GOF that fits, and how many times to write it."""
        allocation = Allocation(gof.descriptions)
        available = int(allocation.totals[-1])
        layers = self._layers(min(file_bytes, available))
        blank = RecordHeader(
            self._info, self._frames_written, gof.frame_count, last, gof.side, file_bytes, ()
        )
        total = min(self.source_target(file_bytes) + file_bytes // 500, file_bytes, available)
        while True:
            ends = [allocation.split(total >> halvings) for halvings in reversed(range(layers))]
            reached = np.maximum.accumulate(np.array(ends)[:, : 1 + self._info.split_bits])
            lengths = np.diff(reached, axis=0, prepend=0).reshape(-1, len(gof.descriptions))
            header = replace(blank, lengths=tuple(map(tuple, lengths.tolist())))
            header_bytes = len(header.pack())
            copies = 1 + (header_bytes <= COPY_SHARE * file_bytes)
            size = copies * header_bytes + header.body_bytes
            if size <= file_bytes and (total or not available):
                return replace(header, record_bytes=size) if total == available else header, copies
            if not total:
                raise UsageError(
                    f"the rate gives a GOF {file_bytes} bytes, which its header alone would fill;"
                    " raise the rate or --gof"
                )
            # Where pieces are tiny, dropping one saves its CRC too, so do not overshoot.
            total = max(total - min(size - file_bytes, (total + 3) // 4), 0)
