"""Targets that run one parser with no session or codec behind it, so that they can go deep."""

import functools
import io
import itertools
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np

from mdstream.errors import StreamError
from mdstream.lab import trial
from mdstream.link.capture import read_capture
from mdstream.link.channel import Link
from mdstream.link.profile import read_profile
from mdstream.media.sound.opus import BLOCK_S
from mdstream.options import CODE_RATES
from mdstream.protection import convolutional
from mdstream.protection.crc import CRC32_BYTES, crc32, with_crc32
from mdstream.protection.sliding_parity import ParitySolver
from mdstream.session.receiving.calling import Call
from mdstream.session.receiving.playout import PlayedFrame
from mdstream.session.sending.callers import MOST_CALLERS, Callers
from mdstream.session.sound.receiving import IncomingSound
from mdstream.storage.keys import read_key
from mdstream.storage.logs.rows import ReceiverRow
from mdstream.storage.mds import reader as mds_reader
from mdstream.video import VideoFormat
from mdstream.wire.bit_fields import unpack
from mdstream.wire.packets import segments as segment_layer
from mdstream.wire.packets.frame_packet import FramePacket, FramePacketParser, Parity, Piece
from mdstream.wire.packets.layout import SEGMENT_BYTES
from mdstream.wire.packets.packet import Packet, Rejection
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.sound_packet import SoundPacket
from mdstream.wire.packing.assembly import GofAssembly
from mdstream.wire.packing.frame_assembly import FrameAssembly
from mdstream.wire.rtcp import calls as call_format
from mdstream.wire.rtcp import messages
from mdstream.wire.rtcp.acknowledgement import Acknowledgement, parse_acknowledgement
from mdstream.wire.rtcp.messages import Rtcp
from tests.fuzz.inputs import CODED_RTP_HEADER, believed, framed, peer_for, saved, soft_values

MOST_DATAGRAMS = 4
MOST_ASSEMBLED_PACKETS = 32
MOST_GOFS = 8


def _read(data, kind):
    peer, datagrams = peer_for(data)
    reader, found = PacketReader(peer.key, list_size=1), []
    for each in datagrams[:MOST_DATAGRAMS]:
        datagram = framed(peer.sealed(each))
        is_coded = datagram.startswith(CODED_RTP_HEADER[:2])
        found.append(reader.read(datagram, soft_values(datagram) if is_coded else None))
    if not (packets := [each for each in found if isinstance(each, kind)]):
        raise StreamError("no datagram is a packet")
    return packets


def gof_packets(data):
    """Datagrams of either version, and the GOF that they make."""
    first, *others = _read(data, Packet)
    assembly = GofAssembly(first)
    if any(list(map(assembly.add, others))) and first.packet_count <= MOST_ASSEMBLED_PACKETS:
        gof, report = assembly.finish()
        assert len(gof.descriptions) == first.info.coding.descriptions
        assert report.packet_count == first.packet_count


def frame_packets(data):
    """Datagrams of predicted frames, the pieces that parity restores, and the frames of those."""
    solver, parser, found, restored = ParitySolver(), FramePacketParser(), [], {}
    for packet in _read(data, FramePacket):
        if isinstance(content := packet.content, Piece):
            found.append(content)
            restored |= solver.add_piece(packet.serial, content.packed)
        elif isinstance(content, Parity):
            serials = [packet.serial + each for each in content.offsets]
            restored |= solver.add_parity(content.key, serials, content.data)
    for packed in restored.values():
        with suppress(StreamError):
            found.append(parser.piece(packed))
    if found and found[0].header.piece_count <= MOST_ASSEMBLED_PACKETS:
        assembly = FrameAssembly(found[0].header)
        for piece in found:
            if piece.header == assembly.header:
                assembly.add(piece, piece.packed in restored.values())
        assert len(assembly.finish()[0].descriptions) == assembly.header.side.descriptions


def segments(data):
    """A byte of choices, then a head in the clear, which gets its CRCs and its code, and the rest
    as it is on the wire. The datagram is as long as the head says, unless that is too long."""
    choices, rest = data[0] if data else 0, data[1:]
    rate, runs = CODE_RATES[choices % 8 % len(CODE_RATES)], []
    with suppress(StreamError, IndexError):
        (units, later, _, _), _ = unpack(segment_layer.LEAD, rest[: SEGMENT_BYTES - CRC32_BYTES])
        runs.append(segment_layer.Run(rate, units))
        runs += (segment_layer.Run(segment_layer.CODES[code], count) for code, count in later)
    size = min(runs[0].units if runs else 1, 3) * SEGMENT_BYTES - CRC32_BYTES
    head, rest = rest[:size].ljust(size, b"\0"), rest[size:]
    checked = np.frombuffer((crc32(head) ^ (choices == 255)).to_bytes(CRC32_BYTES) + head, np.uint8)
    coded = convolutional.encode_blocks(checked.reshape(-1, SEGMENT_BYTES), rate).ravel()
    later_bits = min(sum(run.wire_bits for run in runs[1:]), 2000)
    later = np.unpackbits(np.frombuffer(rest.ljust(250, b"\0"), np.uint8))[:later_bits]
    datagram = CODED_RTP_HEADER + np.packbits(np.concatenate([coded, later])).tobytes()
    soft = soft_values(datagram) if choices & 8 else None
    if isinstance(packet := PacketReader(list_size=1).read(datagram, soft), Rejection):
        raise StreamError(packet.message)


@mock.patch.object(messages, "passes_crc32", believed)
def rtcp(data):
    """Announcements, reports, acknowledgements, requests and answers."""
    peer, datagrams = peer_for(data)
    parser = messages.Rtcp(peer.key)
    found = [parser.parse(peer.sealed(each)) for each in datagrams[:MOST_DATAGRAMS]]
    if not any(found):
        raise StreamError("no datagram is a message")
    for message in found:
        if isinstance(message, Acknowledgement) and abs(message.time_s) < 1e9:
            again = parse_acknowledgement(message.pack())
            assert (again.held, again.checksum) == (message.held, message.checksum)


_SOUND_FORMAT = VideoFormat(16, 16)


def sound(data):
    """Packets of sound, through their parity and Opus, to one frame's samples."""
    peer, datagrams = peer_for(data)
    reader, heard = PacketReader(peer.key, list_size=1), None
    playing = partial(SimpleNamespace, feedback_interval_s=0.0)
    incoming = IncomingSound(lambda: heard and playing(ssrc=heard[0]), 1, Rtcp(None))
    for each in datagrams[:MOST_DATAGRAMS]:
        found = reader.read(with_crc32(peer.sealed(each)[:-CRC32_BYTES]))
        if isinstance(found, SoundPacket):
            heard = (found.picture_ssrc, found.message)
            incoming.receive(found, 0.0)
            incoming.feedback(0.0)
    if heard is None:
        raise StreamError("no datagram is sound")
    number = int(heard[1].block * BLOCK_S * 30) - len(data) % 3
    samples = incoming.take(PlayedFrame((), _SOUND_FORMAT, heard[0], max(number, 0), False, True))
    assert len(samples) == 1600


@mock.patch.object(call_format, "passes_crc32", believed)
def calls(data):
    """Each datagram goes to both ends, and again with the name or the cookie that it would need."""
    peer, datagrams = peer_for(data)
    callers, call, plain = Callers(peer.key, str), Call("", peer.key), call_format.CallFormat(None)
    opener, is_call = call_format.CallFormat(peer.key), False
    name = (opener.parse(call.poll(0.0)) or call_format.CallMessage(0, b"", b"")).caller
    for turn, each in enumerate(datagrams[: 3 * MOST_DATAGRAMS]):
        route, now_s = sum(each[:24]), turn * (len(data) % 7)
        call.receive(peer.sealed(each), now_s)
        if message := plain.parse(each):
            call.receive(peer.sealed(plain.pack(message._replace(caller=name))), now_s)
            call.poll(now_s)
        if reply := callers.receive(sealed := peer.sealed(each), route, now_s):
            assert len(reply) <= len(sealed) and message
            is_call = True
            if answer := opener.parse(reply):  # One CRC in 256 is not believed.
                proven = plain.pack(message._replace(cookie=answer.cookie))
                callers.receive(peer.sealed(proven), route, now_s)
        assert len(callers.routes(now_s)) <= MOST_CALLERS
    if not is_call:
        raise StreamError("no datagram is a call")


believing_records = mock.patch.multiple(mds_reader, passes_crc32=believed, passes_crc16=believed)


@believing_records
def mds_records(data):
    """A file's GOFs, and the first of them at half its rate."""
    gofs = list(itertools.islice(mds_reader.MdsReader(io.BytesIO(data)), MOST_GOFS))
    for stored in gofs[:1]:
        stored.select({0}, stored.file_bytes // 2)


def _without_head_start(side):
    return replace(side, traffic=tuple(replace(each, ahead_s=0.0) for each in side.traffic))


@functools.lru_cache(1000)
def _try_link(profile):
    profile.tc_command("eth0")
    idle = SimpleNamespace(next_s=lambda: math.inf)
    link = Link(profile.changed(_without_head_start), 1, start_stream=lambda _: idle)
    # Each packet of other traffic is simulated, so a long run of it would be taken for a hang.
    for now_s in np.geomspace(
        1e-3, 0.1 if any(e.traffic for e in profile.sides) else 1e3, 20
    ).tolist():
        for channel in (link.forward, link.reverse):
            channel.send(bytes(60), now_s)
            channel.receive(now_s)


def profiles(data):
    """A profile, and after a zero byte the trace that it may name."""
    text, _, trace = data.partition(b"\0")
    if b"/" in text or b"\\" in text:
        return  # It could name any file on the machine.
    saved("trace", trace)
    _try_link(read_profile(saved("profile.toml", text)))


def logs(data):
    rows, _ = trial.logged_rows(saved("trial.jsonl", data))
    trial.summary(rows)
    if isinstance(rows[0], ReceiverRow):
        read_profile(saved("trial.toml", trial.loss_profile(rows).encode()))


def captures(data):
    list(read_capture(saved("capture", data)))


def keys(data):
    read_key(saved("key", data))
