"""Lengths in seven bits a byte, the low ones first. A set top bit means that more follow."""

_MAX_BYTES = 4


def encode(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + encode(value >> 7)


def decode(data: bytes) -> tuple[int, bytes]:
    """The value and what follows it. A value that is cut short is larger than any data."""
    value = 0
    for index, byte in enumerate(data[:_MAX_BYTES]):
        value |= (byte & 127) << 7 * index
        if byte < 128:
            return value, data[index + 1 :]
    return 1 << 7 * _MAX_BYTES, b""
