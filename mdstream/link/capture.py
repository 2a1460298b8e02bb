"""Packet captures, through scapy, and a scapy layer for our packets.

scapy is GPL and slow to import, so it is the extra `pcap`, and only this module touches it.
Import this module late.
"""

import ipaddress
import logging
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mdstream.errors import StreamError, UsageError

logging.getLogger("scapy").setLevel(logging.ERROR)
try:
    from scapy import fields, packet, utils
    from scapy.error import Scapy_Exception
    from scapy.layers import inet, inet6, rtp
    from scapy.sessions import IPSession
    from scapy.utils import checksum
except ImportError:
    raise UsageError("captures need scapy; install mdstream with its extra `pcap`") from None

_RAW_IP = 101
_UDP = 17
_MAX_PENDING = 256


class Captured(NamedTuple):
    time_s: float
    payload: bytes
    port: int
    """The destination's."""


class Mdstream(packet.Packet):
    """The fixed start of a plain packet's payload. Importing this module binds it to RTP."""

    name = "mdstream"
    fields_desc = [  # noqa: RUF012
        fields.BitField("sealed", 0, 1),
        fields.BitField("version", 1, 7),
        fields.ConditionalField(fields.ShortField("index", 0), lambda layer: not layer.sealed),
        fields.ConditionalField(fields.ShortField("gof", 0), lambda layer: not layer.sealed),
        fields.TrailerField(fields.XIntField("crc", 0)),
    ]


packet.bind_layers(rtp.RTP, Mdstream, payload_type=96)


def _ip_packet(payload: bytes, source: tuple[Any, ...], target: tuple[Any, ...]) -> bytes:
    """Built by hand, since scapy takes 300 µs for each."""
    hosts = [ipaddress.ip_address(each[0].partition("%")[0]) for each in (source, target)]
    ends = [(getattr(host, "ipv4_mapped", None) or host).packed for host in hosts]
    if len(ends[0]) != len(ends[1]):
        ends = [end if len(end) == 16 else b"\0" * 10 + b"\xff\xff" + end for end in ends]
    both, size = b"".join(ends), 8 + len(payload)
    udp = struct.pack("!HHH", source[1], target[1], size)
    udp_sum = checksum(both + struct.pack("!HH", _UDP, size) + udp + b"\0\0" + payload) or 0xFFFF
    if len(both) == 8:
        start = struct.pack("!BxH4xBB", 0x45, min(20 + size, 65535), 64, _UDP)
        header = start + struct.pack("!H", checksum(start + both)) + both
    else:
        header = struct.pack("!B3xHBB", 0x60, size, _UDP, 64) + both
    return header + udp + struct.pack("!H", udp_sum) + payload


class CaptureWriter:
    def __init__(self, path: Path) -> None:
        self._writer = utils.RawPcapWriter(str(path), _RAW_IP, snaplen=1 << 18, sync=True)
        self._writer.write_header(None)

    def write(
        self,
        payload: bytes,
        source: tuple[Any, ...],
        target: tuple[Any, ...],
        unix_s: float | None = None,
    ) -> None:
        seconds, microseconds = divmod(
            round(1e6 * (time.time() if unix_s is None else unix_s)), 10**6
        )
        self._writer.write_packet(_ip_packet(payload, source, target), seconds, microseconds)
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()


def _whole_ipv6(piece: Any, pending: dict[int, list[Any]]) -> Any:
    """The datagram that a fragment completes, or None."""
    number = piece[inet6.IPv6ExtHdrFragment].id
    pieces = pending.setdefault(number, [])
    pieces.append(piece)
    headers = [each[inet6.IPv6ExtHdrFragment] for each in pieces]
    held = sum(len(header.payload) for header in headers)
    if any(not each.m and 8 * each.offset + len(each.payload) == held for each in headers):
        return inet6.defragment6(pending.pop(number))
    if len(pending) > _MAX_PENDING:
        del pending[next(iter(pending))]
    return None


def read_capture(path: Path) -> Iterator[Captured]:
    """The UDP datagrams of a pcap or pcapng file, up to where it is cut short."""
    ipv4, ipv6 = IPSession(), dict[int, list[Any]]()
    try:
        reader = utils.PcapReader(str(path))
    except (Scapy_Exception, struct.error, EOFError):
        raise StreamError(f"{path} is not a capture that can be read") from None
    with reader:
        try:
            for frame in reader:
                is_piece = inet6.IPv6ExtHdrFragment in frame
                whole = _whole_ipv6(frame, ipv6) if is_piece else ipv4.process(frame)
                udp = whole and whole.getlayer(inet.UDP)
                if udp and udp.len:
                    yield Captured(float(frame.time), bytes(udp)[8 : udp.len], udp.dport)
        except (Scapy_Exception, struct.error):
            logging.getLogger(__name__).warning("%s is damaged; the rest of it is left out.", path)
