"""The packets and table sections of MPEG-TS (ISO/IEC 13818-1, section 2.4)."""

from collections.abc import Callable, Iterator

from crcmod.predefined import mkPredefinedCrcFun

PACKET_BYTES = 188
SYNC_BYTE = 0x47
HEADER_BYTES = 4
STARTS_UNIT = 0x40
"""In a packet's second byte."""
HAS_ADAPTATION, HAS_PAYLOAD, COUNTER_BITS = 0x20, 0x10, 0x0F
"""In its fourth."""
CRC_BYTES = 4
_SECTION_HEADER_BYTES = 3
_STUFFING = b"\xff"

_crc: Callable[[bytes], int] = mkPredefinedCrcFun("crc-32-mpeg")


def pid_at(data: bytes | bytearray, at: int) -> int:
    return (data[at] & 0x1F) << 8 | data[at + 1]


def length_at(data: bytes, at: int) -> int:
    """Tables give lengths in twelve bits."""
    return int.from_bytes(data[at : at + 2]) & 0xFFF


def header(pid: int, flags: int, starts_unit: bool = False) -> bytes:
    return bytes([SYNC_BYTE, STARTS_UNIT * starts_unit | pid >> 8, pid & 0xFF, flags])


def extended(section: bytes, more: bytes) -> bytes:
    """With `more` before its CRC."""
    size = int.from_bytes(section[1:3]) + len(more)
    body = section[:1] + size.to_bytes(2) + section[3:-CRC_BYTES] + more
    return body + _crc(body).to_bytes(CRC_BYTES)


class Sections:
    """Takes the sections of one PID out of their packets, and puts others in."""

    def __init__(self, pid: int) -> None:
        self._pid, self._counter = pid, 0
        self._partial = b""

    def read(self, packet: bytes) -> list[bytes]:
        """The sections that this packet completes, if they are undamaged."""
        start = HEADER_BYTES + (1 + packet[HEADER_BYTES] if packet[3] & HAS_ADAPTATION else 0)
        payload = packet[start:] if packet[3] & HAS_PAYLOAD else b""
        if not (payload and packet[1] & STARTS_UNIT):
            return self._add(payload) if self._partial else []
        start = 1 + payload[0]
        ended = self._add(payload[1:start]) if self._partial else []
        self._partial = b""
        return ended + self._add(payload[start:])

    def packets(self, section: bytes) -> Iterator[bytes]:
        payload, room = b"\0" + section, PACKET_BYTES - HEADER_BYTES
        for start in range(0, len(payload), room):
            self._counter = (self._counter + 1) & COUNTER_BITS
            head = header(self._pid, HAS_PAYLOAD | self._counter, starts_unit=not start)
            yield head + payload[start : start + room].ljust(room, _STUFFING)

    def _add(self, data: bytes) -> list[bytes]:
        rest, whole = self._partial + data, []
        while len(rest) >= (size := _SECTION_HEADER_BYTES + length_at(rest, 1)):
            if not _crc(rest[:size]):
                whole.append(rest[:size])
            rest = rest[size:]
        self._partial = b"" if rest.startswith(_STUFFING) else rest
        return whole
