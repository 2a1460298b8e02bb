"""The programs of an MPEG-TS, and spare sound tracks for each.

The spares are added to each program's map. When a later map has a main sound that the first did
not, that sound's packets are given the PID of the spare for its codec.
"""

import struct
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import av

from mdstream.media.containers import ts_packets
from mdstream.media.containers.ts_packets import (
    CRC_BYTES,
    PACKET_BYTES,
    SYNC_BYTE,
    length_at,
    pid_at,
)

STRIDES = (188, 192, 204)
"""Blu-ray adds a timestamp to each packet, and DVB may leave its parity on."""
_TELLING_PACKETS = 5
_MOST_SYNCS = 8
"""Sync bytes at more places than this in each stride are a flat picture."""
_ASSOCIATION_PID, _LAST_PID = 0, 0x1FEF
_ASSOCIATION_TABLE, _PROGRAM_MAP = 0, 2
_PROGRAMS_AT, _PROGRAM_INFO_AT = 8, 10
_ENTRY_BYTES = 5
_MOST_PROGRAMS = 64
"""Further ones get no spares, so that FFmpeg stays within its limit on tracks."""

_PRIVATE_DATA = 0x06
_REGISTRATION, _LANGUAGE = 0x05, 0x0A
_FOR_THE_IMPAIRED = (b"\2", b"\3")
_CODECS_BY_TYPE = {3: "mp3", 4: "mp3", 0x0F: "aac", 0x11: "latm", 0x81: "ac3", 0x87: "eac3"}
_CODECS_BY_DESCRIPTOR = {0x6A: "ac3", 0x7A: "eac3"}
_CODECS_BY_REGISTRATION = {b"AC-3": "ac3", b"EAC3": "eac3", b"Opus": "opus"}
_SPARES = {
    "mp3": (0x03, b""),
    "aac": (0x0F, b""),
    "latm": (0x11, b""),
    "ac3": (_PRIVATE_DATA, b"\x05\x04AC-3"),
    "eac3": (_PRIVATE_DATA, b"\x05\x04EAC3"),
    "opus": (_PRIVATE_DATA, b"\x05\x04Opus\x7f\x02\x80\x02"),
}
"""The stream type and the descriptors that declare each codec. MP3's decoder also takes MP2."""


def find_packets(head: bytes) -> tuple[int, int] | None:
    """If this is MPEG-TS, where its first whole packet starts and how far apart they are."""
    syncs = bytes([SYNC_BYTE]) * _TELLING_PACKETS
    for stride in STRIDES:
        starts = [each for each in range(stride) if head[each::stride].startswith(syncs)]
        # What lies between two packets may hold the sync byte too.
        if 0 < len(starts) < _MOST_SYNCS:
            return max(each for each in starts if each <= starts[0] + stride - PACKET_BYTES), stride
    return None


class _Entry(NamedTuple):
    """One track in a program's map."""

    pid: int
    sound_codec: str | None
    is_for_the_impaired: bool


@dataclass
class _Program:
    first_entries: list[_Entry]
    spare_pids: dict[str, int]
    moved_pids: dict[int, int] = field(default_factory=dict)

    @property
    def pids(self) -> list[int]:
        return [*(each.pid for each in self.first_entries), *self.spare_pids.values()]


class TsTracks:
    def __init__(self, start: int, stride: int) -> None:
        self._start, self._stride = start, stride
        self._tables = {_ASSOCIATION_PID: ts_packets.Sections(_ASSOCIATION_PID)}
        self._listed: dict[int, int] = {}
        """The PID of the map of each program that the stream now has."""
        self._programs: dict[int, _Program] = {}
        self._spare_pids: set[int] = set()
        self._moved_pids: dict[int, int] = {}

    def rewrite(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        rest, at = b"", self._start
        for chunk in chunks:
            data, packets = rest + chunk, list[bytes]()
            while 0 <= (start := data.find(SYNC_BYTE, at)) <= len(data) - PACKET_BYTES:
                packet, pid = data[start : start + PACKET_BYTES], pid_at(data, start + 1)
                at = start + self._stride
                if pid in self._tables:
                    packets += self._read_table(pid, packet)
                elif spare := self._moved_pids.get(pid):
                    starts_unit = bool(packet[1] & ts_packets.STARTS_UNIT)
                    head = ts_packets.header(spare, packet[3], starts_unit)
                    packets.append(head + packet[len(head) :])
                elif pid not in self._spare_pids:
                    packets.append(packet)
            rest, at = (data[start:], 0) if start >= 0 else (b"", max(at - len(data), 0))
            yield b"".join(packets)
        yield rest

    def goes_with(self, picture: av.VideoStream, sound: av.AudioStream) -> bool:
        """A picture that no map lists may have any sound that none lists."""
        programs = [each.pids for each in self._programs.values()]
        if own := [pids for pids in programs if picture.id in pids]:
            return sound.id in own[0]
        return not any(sound.id in pids for pids in programs)

    def takes_over(self, sound: av.AudioStream) -> bool:
        return sound.id in self._spare_pids

    def declares_sound(self, tracks: list[av.AudioStream]) -> bool:
        return any(each.id not in self._spare_pids for each in tracks)

    def _read_table(self, pid: int, packet: bytes) -> list[bytes]:
        """Gives the packets that go on in its place."""
        table = self._tables[pid]
        if pid == _ASSOCIATION_PID:
            for section in table.read(packet):
                self._read_association(section)
            return [packet]
        sections = map(self._with_spares, table.read(packet))
        return [each for section in sections for each in table.packets(section)]

    def _read_association(self, section: bytes) -> None:
        if section[0] != _ASSOCIATION_TABLE:
            return
        places = range(_PROGRAMS_AT, len(section) - CRC_BYTES - 3, 4)
        # Program 0 stands for the network's own table.
        listed = {int.from_bytes(section[at : at + 2]): pid_at(section, at + 2) for at in places}
        self._listed = {number: pid for number, pid in listed.items() if number}
        self._tables = {
            pid: self._tables.get(pid) or ts_packets.Sections(pid)
            for pid in (_ASSOCIATION_PID, *self._listed.values())
        }

    def _with_spares(self, section: bytes) -> bytes:
        if section[0] != _PROGRAM_MAP:
            return section
        entries = list(_entries(section))
        if not (program := self._program_of(int.from_bytes(section[3:5]), entries)):
            return section
        sounds = [each for each in entries if each.sound_codec]
        main = min(sounds, key=lambda each: each.is_for_the_impaired, default=None)
        program.moved_pids = {}
        if main and main.sound_codec and main not in program.first_entries:
            program.moved_pids = {main.pid: program.spare_pids[main.sound_codec]}
        self._moved_pids = dict(ChainMap(*(each.moved_pids for each in self._programs.values())))
        spares = (_spare_entry(codec, pid) for codec, pid in program.spare_pids.items())
        return ts_packets.extended(section, b"".join(spares))

    def _program_of(self, number: int, entries: list[_Entry]) -> _Program | None:
        if number in self._programs:
            return self._programs[number]
        # An encoder that restarts may give the same picture another program number.
        for old in [each for each in self._programs if each not in self._listed]:
            if any(each.pid in self._programs[old].pids for each in entries):
                self._programs[number] = self._programs.pop(old)
                return self._programs[number]
        if len(self._programs) == _MOST_PROGRAMS:
            return None
        taken = {*self._tables, *(each.pid for each in entries)}
        taken.update(*(each.pids for each in self._programs.values()))
        free = (pid for pid in range(_LAST_PID, 0, -1) if pid not in taken)
        spare_pids = dict(zip(_SPARES, free, strict=False))
        if len(spare_pids) < len(_SPARES):
            return None
        self._spare_pids.update(spare_pids.values())
        self._programs[number] = _Program(entries, spare_pids)
        return self._programs[number]


def _entries(program_map: bytes) -> Iterator[_Entry]:
    at = _PROGRAM_INFO_AT + 2 + length_at(program_map, _PROGRAM_INFO_AT)
    while at + _ENTRY_BYTES <= len(program_map) - CRC_BYTES:
        kind, pid = program_map[at], pid_at(program_map, at + 1)
        start, at = at + _ENTRY_BYTES, at + _ENTRY_BYTES + length_at(program_map, at + 3)
        descriptors = dict(_descriptors(program_map[start:at]))
        audio_type = descriptors.get(_LANGUAGE, b"")[3:4]
        yield _Entry(pid, _sound_codec(kind, descriptors), audio_type in _FOR_THE_IMPAIRED)


def _descriptors(data: bytes) -> Iterator[tuple[int, bytes]]:
    while len(data) >= 2:
        yield data[0], data[2 : 2 + data[1]]
        data = data[2 + data[1] :]


def _sound_codec(stream_type: int, descriptors: dict[int, bytes]) -> str | None:
    if stream_type != _PRIVATE_DATA:
        return _CODECS_BY_TYPE.get(stream_type)
    registered = _CODECS_BY_REGISTRATION.get(descriptors.get(_REGISTRATION, b"")[:4])
    return next(filter(None, map(_CODECS_BY_DESCRIPTOR.get, descriptors)), registered)


def _spare_entry(codec: str, pid: int) -> bytes:
    """Reserved bits are ones."""
    stream_type, descriptors = _SPARES[codec]
    return struct.pack("!BHH", stream_type, 0xE000 | pid, 0xF000 | len(descriptors)) + descriptors
