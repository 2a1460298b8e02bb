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

from mdstream.errors import StreamError
from mdstream.options import CODE_RATES, ChannelCode
from mdstream.protection import convolutional
from mdstream.protection.crc import CRC16_BYTES, CRC32_BYTES, crc32, passes_crc16, with_crc16
from mdstream.wire.bit_fields import Count, Record, Repeat, Uint, pack, unpack
from mdstream.wire.packets.layout import SEGMENT_BYTES
from mdstream.wire.packets.packet import CHECKED, GUESSED, UNCHECKED, Contents, Doubts

Code: TypeAlias = Fraction | Literal["crc", "bare"]
CODES: tuple[Code, ...] = (*CODE_RATES, "crc", "bare")

EARLY_SHARE = 0.3
"""LOB1's part of the location bits, as in Table 1 of Cho and Pearlman."""
SOFT_SCALE = 32
DEFAULT_LIST_SIZE = 100

_LEAD = Record(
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
        return pack(_LEAD, (self.runs[0].units, later, ssrc, timestamp))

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
        checked = b"".join(map(with_crc16, _cut(data.tobytes(), SEGMENT_BYTES)))
        data = np.frombuffer(checked, np.uint8)
    return np.unpackbits(data)


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]


class SegmentDecoder:
    """Decodes a datagram under any code, with at most one attempt at each rate for the head."""

    def __init__(self, list_size: int | None) -> None:
        self._list_size = list_size or DEFAULT_LIST_SIZE
        self._head_rates = list(CODE_RATES)  # The last to succeed comes first.

    def decode(self, data: bytes, soft: NDArray[np.float32] | None) -> Contents | None:
        """Takes what follows the RTP header. None if the head cannot be recovered."""
        if soft is None:
            values = SOFT_SCALE - 2 * SOFT_SCALE * _bits(data).view(np.int8)
        else:
            soft = np.nan_to_num(soft).clip(-1e3, 1e3)
            sizes = np.minimum(np.ceil(np.abs(soft) * SOFT_SCALE), 127)  # Up, to keep the sign.
            values = np.copysign(sizes, soft).astype(np.int8)
        for rate in self._head_rates:
            if contents := self._decode_with(rate, values, soft):
                self._head_rates.sort(key=rate.__ne__)
                return contents
        return None

    def _decode_with(
        self, head_rate: Fraction, values: NDArray[np.int8], soft: NDArray[np.float32] | None
    ) -> Contents | None:
        first = Run(head_rate, 1)
        if len(values) < first.wire_bits:
            return None
        head, passed = self._decode_run(first, values)
        if not passed[0]:
            return None
        try:
            (head_units, later, ssrc, timestamp), lead_bytes = unpack(_LEAD, head[CRC32_BYTES:])
            runs = [Run(CODES[code], units) for code, units in later]
        except (StreamError, IndexError):
            return None
        position = head_units * first.wire_bits
        if not 0 <= len(values) - position - sum(run.wire_bits for run in runs) < 8:
            return None
        if head_units > 1:
            head += self._decode_run(Run(head_rate, head_units - 1), values[first.wire_bits :])[0]
        if crc32(head[CRC32_BYTES:]).to_bytes(CRC32_BYTES) != head[:CRC32_BYTES]:
            return None

        payload = head[CRC32_BYTES + lead_bytes :]
        trust = [np.full(len(payload), CHECKED, np.uint8)]
        failed, bare, bare_soft = 0, False, None
        for run in runs:
            if bare:
                return None  # A bare run can only come last.
            end = position + run.wire_bits
            data, passed = self._decode_run(run, values[position:end])
            if bare := run.code == "bare":
                trust.append(np.full(run.units, UNCHECKED, np.uint8))
                bare_soft = None if soft is None else soft[position:end]
            else:
                trust.append(np.where(passed, np.uint8(CHECKED), GUESSED).repeat(SEGMENT_BYTES))
                failed += run.units - int(passed.sum())
            payload, position = payload + data, end
        doubts = Doubts(np.concatenate(trust), failed, bare_soft) if failed or bare else None
        return Contents(ssrc, timestamp, payload, True, doubts)

    def _decode_run(self, run: Run, values: NDArray[np.int8]) -> tuple[bytes, NDArray[np.bool_]]:
        """The run's bytes, and whether each segment passed its CRC."""
        blocks = values[: run.wire_bits].reshape(run.units, -1)
        if isinstance(run.code, Fraction):
            data, passed = convolutional.decode_blocks(blocks, run.code, self._list_size)
            return data.tobytes(), passed
        data = np.packbits(blocks < 0, axis=1)
        if run.code == "bare":
            return data.tobytes(), np.empty(0, np.bool_)
        passed = np.array(list(map(passes_crc16, _cut(data.tobytes(), data.shape[1]))))
        return data[:, :SEGMENT_BYTES].tobytes(), passed


def _bits(data: bytes) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(data, np.uint8))
