"""Takes a payload out of channel-coded framing, under whichever code it has."""

import numpy as np
from numpy.typing import NDArray

from mdstream.errors import StreamError
from mdstream.options import CODE_RATES
from mdstream.protection import convolutional
from mdstream.protection.crc import CRC32_BYTES, crc32, passes_crc16
from mdstream.wire.bit_fields import unpack
from mdstream.wire.packets.decoding_budget import PASS_PATHS, DecodingBudget
from mdstream.wire.packets.layout import SEGMENT_BYTES
from mdstream.wire.packets.packet import CHECKED, GUESSED, UNCHECKED, Contents, Doubts
from mdstream.wire.packets.segments import CODES, LEAD, Run, cut

SOFT_SCALE = 32
DEFAULT_LIST_SIZE = 100

_PLACES = [convolutional.sent_places(rate) for rate in CODE_RATES]
_LONGEST_SEGMENT_BYTES = -(-max(map(len, _PLACES)) // 8)
_BYTE_VALUES = np.where(
    np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1), -SOFT_SCALE, SOFT_SCALE
).astype(np.int8)


class SegmentDecoder:
    """It tries each rate at most once for the head, as far as its budget allows."""

    def __init__(self, list_size: int | None) -> None:
        self._budget = DecodingBudget(list_size or DEFAULT_LIST_SIZE)
        self._rate_index = 0

    def decode(self, data: bytes, soft: NDArray[np.float32] | None, ssrc: int) -> Contents | None:
        """Takes what follows the RTP header, and that header's SSRC. None if the head is lost."""
        if not (attempts := self._budget.head_attempts(ssrc)):
            return None
        start = _values(data[:_LONGEST_SEGMENT_BYTES], soft)
        for self._rate_index, list_size in attempts:
            first, paths = convolutional.decode_block(start, _PLACES[self._rate_index], list_size)
            if len(attempts) > 1:  # One plain pass is free, with credit or without.
                self._budget.spend_on_head(paths + PASS_PATHS)
            if first and (contents := self._decode_rest(first, data, soft)):
                return contents
        return None

    def accept(self, ssrc: int) -> None:
        """Notes that what `decode` gave last is a true packet."""
        self._budget.accept(ssrc, self._rate_index)

    def _decode_rest(
        self, head: bytes, data: bytes, soft: NDArray[np.float32] | None
    ) -> Contents | None:
        """`head` is the first segment."""
        segment_bits = len(_PLACES[self._rate_index])
        self._budget.begin_body(8 * len(data) // segment_bits)
        try:
            (head_units, later, ssrc, timestamp), lead_bytes = unpack(LEAD, head[CRC32_BYTES:])
            runs = [Run(CODES[code], units) for code, units in later]
        except (StreamError, IndexError):
            return None
        position = head_units * segment_bits
        if not 0 <= 8 * len(data) - position - sum(run.wire_bits for run in runs) < 8:
            return None
        soft = None if soft is None else _bounded(soft)
        values = _values(data, soft)
        if head_units > 1:
            rest = Run(CODE_RATES[self._rate_index], head_units - 1)
            head += self._decode_run(rest, values[segment_bits:])[0]
        if crc32(head[CRC32_BYTES:]).to_bytes(CRC32_BYTES) != head[:CRC32_BYTES]:
            return None

        payload = head[CRC32_BYTES + lead_bytes :]
        trust = [np.full(len(payload), CHECKED, np.uint8)]
        failed, bare, bare_soft = 0, False, None
        for run in runs:
            if bare:
                return None  # A bare run can only come last.
            end = position + run.wire_bits
            decoded, passed = self._decode_run(run, values[position:end])
            if bare := run.code == "bare":
                trust.append(np.full(run.units, UNCHECKED, np.uint8))
                bare_soft = None if soft is None else soft[position:end]
            else:
                trust.append(np.where(passed, np.uint8(CHECKED), GUESSED).repeat(SEGMENT_BYTES))
                failed += run.units - int(passed.sum())
            payload, position = payload + decoded, end
        doubts = Doubts(np.concatenate(trust), failed, bare_soft) if failed or bare else None
        return Contents(ssrc, timestamp, payload, True, doubts)

    def _decode_run(self, run: Run, values: NDArray[np.int8]) -> tuple[bytes, NDArray[np.bool_]]:
        """The run's bytes, and whether each segment passed its CRC."""
        blocks = values[: run.wire_bits].reshape(run.units, -1)
        if not isinstance(run.code, str):
            list_size = self._budget.body_list_size
            data, ranks = convolutional.decode_blocks(blocks, run.code, list_size)
            self._budget.spend_on_body(sum((rank or list_size) - 1 for rank in ranks.tolist()))
            return data.tobytes(), ranks > 0
        data = np.packbits(blocks < 0, axis=1)
        if run.code == "bare":
            return data.tobytes(), np.empty(0, np.bool_)
        passed = np.array(list(map(passes_crc16, cut(data.tobytes(), data.shape[1]))))
        return data[:, :SEGMENT_BYTES].tobytes(), passed


def _bounded(soft: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.nan_to_num(soft).clip(-1e3, 1e3)


def _values(data: bytes, soft: NDArray[np.float32] | None) -> NDArray[np.int8]:
    """For each bit of `data`, what the Viterbi decoder takes: positive for a 0."""
    if soft is None:
        return _BYTE_VALUES.take(np.frombuffer(data, np.uint8), axis=0).ravel()
    soft = _bounded(soft[: 8 * len(data)])
    sizes = np.minimum(np.ceil(np.abs(soft) * SOFT_SCALE), 127)  # Up, to keep the sign.
    values: NDArray[np.int8] = np.copysign(sizes, soft).astype(np.int8)
    return values
