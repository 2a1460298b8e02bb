"""Channel-coded framing: a payload as runs of 25-byte segments, each run under its own code.

The first run is the head. It holds a CRC-32 of itself, the list of the other runs, the SSRC and
timestamp, and the start of the payload. It is coded at least as strongly as the rest, at a rate
that the receiver finds by trying each in turn.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mdstream.options import CODE_RATES, ChannelCode
from mdstream.protection import convolutional
from mdstream.protection.crc import CRC16_BYTES, CRC32_BYTES, crc32, with_crc16
from mdstream.wire.bit_fields import Count, Record, Repeat, Uint, pack
from mdstream.wire.packets.layout import SEGMENT_BYTES

Code: TypeAlias = Fraction | Literal["crc", "bare"]
CODES: tuple[Code, ...] = (*CODE_RATES, "crc", "bare")

EARLY_SHARE = 0.3
"""LOB1's part of the location bits, as in Table 1 of Cho and Pearlman."""

LEAD = Record(
    Count(1, least=1),  # segments in the head
    Repeat(Uint(2), Record(Uint(4), Count(3, least=1)), most=3),  # each later run: code, count
    Uint(32),  # SSRC
    Uint(32),  # timestamp
)
_LEAD_ESTIMATE_BYTES = CRC32_BYTES + 14


def _unit_bits(code: Code) -> int:
    """Bits on the wire for one segment, or for one bare byte."""
    if isinstance(code, Fraction):
        return convolutional.coded_bits(code)
    return 8 * (SEGMENT_BYTES + CRC16_BYTES) if code == "crc" else 8


class Run(NamedTuple):
    code: Code
    units: int
    """Segments, or bytes if bare."""

    @property
    def data_bytes(self) -> int:
        return self.units * (1 if self.code == "bare" else SEGMENT_BYTES)

    @property
    def wire_bits(self) -> int:
        return self.units * _unit_bits(self.code)


@dataclass(frozen=True)
class SegmentPlan:
    """The runs of every packet in a GOF, head first."""

    runs: tuple[Run, ...]
    early_runs: int = 0
    """How many of the runs are for early location bits."""

    def lead(self, ssrc: int, timestamp: int) -> bytes:
        later = [(CODES.index(run.code), run.units) for run in self.runs[1:]]
        return pack(LEAD, (self.runs[0].units, later, ssrc, timestamp))

    @cached_property
    def payload_start(self) -> int:
        return CRC32_BYTES + len(self.lead(0, 0))

    def payload_bytes(self, runs: int | None = None) -> int:
        """How much of the payload lies in the first `runs` runs, or in all."""
        return sum(run.data_bytes for run in self.runs[:runs]) - self.payload_start


def _stronger(rate: Fraction) -> Fraction:
    return CODE_RATES[min(CODE_RATES.index(rate) + 1, len(CODE_RATES) - 1)]


def plan_segments(
    code: ChannelCode, wire_bytes: int, head_bytes: int, tolerant_share: float
) -> SegmentPlan | None:
    """Fills `wire_bytes`, with at least `head_bytes` of payload in the head. None if too small."""
    # Losing the head loses the packet, so it is one step stronger than the bulk of the data.
    bulk_rate = code.rates[-1] if code.rates else CODE_RATES[0]
    head_rate = min((_stronger(bulk_rate), *code.rates))
    head = Run(head_rate, -(-(_LEAD_ESTIMATE_BYTES + head_bytes) // SEGMENT_BYTES))
    bits = 8 * wire_bytes - head.wire_bits
    if bits < 0:
        return None
    spare = (head.data_bytes - _LEAD_ESTIMATE_BYTES - head_bytes) / SEGMENT_BYTES
    if code.kind == "uep":
        runs = _unequal_runs(code.rates, bits, spare, tolerant_share)
    elif code.kind == "headers":
        runs = _coded_then_bare_runs(bulk_rate, bits, tolerant_share)
    else:
        only: Code = "crc" if code.kind == "crc" else bulk_rate
        runs = [Run(only, bits // _unit_bits(only))]
    early_runs = 1 + bool(runs[0].units) if code.kind == "uep" else 0
    return SegmentPlan((head, *(run for run in runs if run.units)), early_runs)


def _unequal_runs(
    rates: tuple[Fraction, ...], bits: int, spare: float, tolerant_share: float
) -> list[Run]:
    """Equations 1 and 2 of Cho and Pearlman, for one packet. LOB1 starts in the head's `spare`."""
    srb_rate, early_rate, late_rate = rates
    srb_bits, early_bits, late_bits = map(_unit_bits, rates)
    early_share = (1 - tolerant_share) * EARLY_SHARE
    late_share = 1 - tolerant_share - early_share
    mean_bits = tolerant_share * srb_bits + early_share * early_bits + late_share * late_bits
    segments = (bits + spare * early_bits) / mean_bits
    # Rounded down, as sign bits may borrow the end of LOB2's run but not the other way round.
    srb = Run(srb_rate, min(int(tolerant_share * segments), bits // srb_bits))
    bits -= srb.wire_bits
    early = Run(early_rate, min(max(round(early_share * segments - spare), 0), bits // early_bits))
    return [early, Run(late_rate, (bits - early.wire_bits) // late_bits), srb]


def _coded_then_bare_runs(rate: Fraction, bits: int, tolerant_share: float) -> list[Run]:
    coded_bits = (1 - tolerant_share) * _unit_bits(rate)
    coded_part = coded_bits / (coded_bits + tolerant_share * 8 * SEGMENT_BYTES)
    most = bits // _unit_bits(rate)
    coded = Run(rate, min(int(np.ceil(coded_part * bits / _unit_bits(rate))), most))
    return [coded, Run("bare", (bits - coded.wire_bits) // 8)]


def encode_segments(
    plan: SegmentPlan, ssrc: int, timestamp: int, payloads: list[bytes]
) -> list[bytes]:
    """What follows the RTP header in each datagram."""
    lead, in_head = plan.lead(ssrc, timestamp), plan.payload_bytes(runs=1)
    joined = b"".join(
        crc32(lead + payload[:in_head]).to_bytes(CRC32_BYTES) + lead + payload
        for payload in payloads
    )
    rows = np.frombuffer(joined, np.uint8).reshape(len(payloads), -1)
    parts = np.split(rows, np.cumsum([run.data_bytes for run in plan.runs])[:-1], axis=1)
    bits = [
        _encode_run(run.code, np.ascontiguousarray(part)).reshape(len(rows), -1)
        for run, part in zip(plan.runs, parts, strict=True)
    ]
    return [row.tobytes() for row in np.packbits(np.hstack(bits), axis=1)]


def _encode_run(code: Code, data: NDArray[np.uint8]) -> NDArray[np.uint8]:
    if isinstance(code, Fraction):
        return convolutional.encode_blocks(data.reshape(-1, SEGMENT_BYTES), code)
    if code == "crc":
        checked = b"".join(map(with_crc16, cut(data.tobytes(), SEGMENT_BYTES)))
        data = np.frombuffer(checked, np.uint8)
    return np.unpackbits(data)


def cut(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]
