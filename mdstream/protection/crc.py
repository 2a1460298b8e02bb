"""The two cyclic redundancy checks. Both are stored most significant byte first."""

import zlib
from collections.abc import Callable

from crcmod.predefined import mkPredefinedCrcFun

CRC32_BYTES = 4
CRC16_BYTES = 2

crc32: Callable[[bytes], int] = zlib.crc32
crc16: Callable[[bytes], int] = mkPredefinedCrcFun("crc-ccitt-false")


def with_crc32(data: bytes) -> bytes:
    return data + crc32(data).to_bytes(CRC32_BYTES)


def with_crc16(data: bytes) -> bytes:
    return data + crc16(data).to_bytes(CRC16_BYTES)


def passes_crc32(checked: bytes) -> bool:
    return crc32(checked[:-CRC32_BYTES]).to_bytes(CRC32_BYTES) == checked[-CRC32_BYTES:]


def passes_crc16(checked: bytes) -> bool:
    return crc16(checked[:-CRC16_BYTES]).to_bytes(CRC16_BYTES) == checked[-CRC16_BYTES:]
