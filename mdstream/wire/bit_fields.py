"""Bit fields, from which each header is described once, for writing and for reading.

Bits are packed most significant first, and a header is padded with zeros to whole bytes.
"""

from typing import Any, Protocol

from mdstream.errors import StreamError

MAX_COUNT_BITS = 48


class BitReader:
    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data)
        self.left = 8 * len(data)
        """The bits that have yet to be taken. To go back, set it to what it was."""

    def take(self, bits: int) -> int:
        if bits > self.left:
            raise StreamError("a header is cut short")
        self.left -= bits
        return self._value >> self.left & (1 << bits) - 1

    def count_zeros(self, most: int) -> int:
        """How many come next, up to `most`. They are not taken."""
        if most > self.left:
            most = self.left
        return most - (self._value >> self.left - most & (1 << most) - 1).bit_length()


class Field(Protocol):
    def write(self, value: Any) -> str:
        """The value's bits, as the characters 0 and 1."""

    def read(self, bits: BitReader) -> Any: ...


def pack(field: Field, value: Any) -> bytes:
    return to_bytes(field.write(value))


def to_bytes(bits: str) -> bytes:
    return (int(bits, 2) << (-len(bits) % 8)).to_bytes((len(bits) + 7) // 8)


def unpack(field: Field, data: bytes) -> tuple[Any, int]:
    """The value at the start of `data`, and how many bytes it took."""
    bits = BitReader(data)
    return field.read(bits), len(data) - bits.left // 8


class Uint:
    """A number of fixed width, stored less `least`."""

    def __init__(self, width: int, least: int = 0) -> None:
        self._width, self._least = width, least
        self._end, self._format = least + (1 << width), f"0{width}b"

    def write(self, value: int) -> str:
        if not self._least <= value < self._end:
            raise ValueError(f"{value} does not fit a field of {self._width} bits")
        return format(value - self._least, self._format)

    def read(self, bits: BitReader) -> int:
        return bits.take(self._width) + self._least


class Count:
    """A number of any size, stored less `least`, as an exponential-Golomb code."""

    def __init__(self, order: int, least: int = 0) -> None:
        self._order, self._offset = order, (1 << order) - least

    def write(self, value: int) -> str:
        digits = format(value + self._offset, "b")
        return "0" * (len(digits) - self._order - 1) + digits

    def read(self, bits: BitReader) -> int:
        most = MAX_COUNT_BITS - self._order
        if (zeros := bits.count_zeros(most)) == most:
            raise StreamError("a header holds a number that is too long")
        return bits.take(2 * zeros + 1 + self._order) - self._offset


class Choice:
    """The place of a value in a list, commonest first. One past the list escapes to `other`."""

    _PLACE = Count(0)

    def __init__(self, *values: object, other: Field | None = None) -> None:
        self._values, self._other = values, other

    def write(self, value: object) -> str:
        if value in self._values or self._other is None:
            return self._PLACE.write(self._values.index(value))
        return self._PLACE.write(len(self._values)) + self._other.write(value)

    def read(self, bits: BitReader) -> Any:
        place = self._PLACE.read(bits)
        if place < len(self._values):
            return self._values[place]
        if place > len(self._values) or self._other is None:
            raise StreamError("a header holds an unknown choice")
        return self._other.read(bits)


class Maybe:
    """One bit, then the field if the value is not None."""

    def __init__(self, field: Field) -> None:
        self._field = field

    def write(self, value: object) -> str:
        return "0" if value is None else "1" + self._field.write(value)

    def read(self, bits: BitReader) -> Any:
        return self._field.read(bits) if bits.take(1) else None


class Record:
    """A tuple: one field after another."""

    def __init__(self, *fields: Field) -> None:
        self._fields = fields

    def write(self, value: Any) -> str:
        return "".join([field.write(item) for field, item in zip(self._fields, value, strict=True)])

    def read(self, bits: BitReader) -> tuple[Any, ...]:
        return tuple([field.read(bits) for field in self._fields])


class Repeat:
    """A count, at most `most`, then that many of one field."""

    def __init__(self, count: Field, item: Field, most: int) -> None:
        self._count, self._item, self._most = count, item, most

    def write(self, value: Any) -> str:
        return self._count.write(len(value)) + "".join(map(self._item.write, value))

    def read(self, bits: BitReader) -> tuple[Any, ...]:
        count = self._count.read(bits)
        if count > self._most:
            raise StreamError("a header holds a list that is too long")
        return tuple([self._item.read(bits) for _ in range(count)])


FLAG = Uint(1)
