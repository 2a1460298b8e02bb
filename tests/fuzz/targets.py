"""What the fuzzers run. Each target takes any bytes, and may raise only an `MdstreamError`."""

import functools
import itertools
import struct
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import get_args
from unittest import mock

import numpy as np

from mdstream import video as video_limits
from mdstream.codec.decoder import GofDecoder
from mdstream.codec.model.gof import ReceivedGof, StreamInfo
from mdstream.codec.model.reduction import Reduction
from mdstream.codec.motion import multiplex
from mdstream.codec.pipeline import Pipeline
from mdstream.errors import MdstreamError
from mdstream.lab import trial
from mdstream.link.capture import read_capture
from mdstream.link.channel import Link
from mdstream.link.profile import read_profile
from mdstream.options import (
    GOF_LENGTHS,
    ChannelCode,
    Coding,
    Concealment,
    Decoding,
    Protection,
    Rate,
    Redundancy,
    Settings,
    SideInformation,
)
from mdstream.protection.crc import CRC32_BYTES, with_crc32
from mdstream.session.receiving.replay import replay
from mdstream.session.receiving.session import ReceiverSession
from mdstream.session.sending.session import Capture, GofCoder, SenderSession
from mdstream.session.sending.stream import OutgoingStream
from mdstream.storage.keys import read_key
from mdstream.storage.logs.rows import ReceiverRow
from mdstream.storage.mds import reader as mds_reader
from mdstream.storage.mds.frames import read_mds
from mdstream.video import VideoFormat
from mdstream.wire.packets.framing import plan_envelope
from mdstream.wire.packets.packet import PAYLOAD_TYPE, RTP_HEADER_BYTES
from mdstream.wire.packets.segments import encode_segments
from mdstream.wire.rtcp import messages as rtcp
from tests.videos import noise

MOST_EVENTS = 200
SHAPE_BYTES = 8
SIZES = ((416, 400), *((48, 32), (1, 1), (17, 9), (70, 66), (130, 20)) * 4)
COUNTS = (4, 1, 2, 10, 3) * 8 + (16, 256)
CODES = ("none", "crc", "rcpc:2/3", "uep:4/5,4/7,2/3", "headers")
SENT_VIDEO = VideoFormat(32, 32, gray=True)
_scratch = tempfile.TemporaryDirectory()

# The largest frames take seconds each, and reach no code that these do not.
small_frames = mock.patch.object(video_limits, "MAX_PIXELS", 200_000)


def joined(pieces):
    return b"".join(struct.pack("!H", len(piece)) + piece for piece in pieces)


def pieces(data):
    found = []
    while len(data) >= 2:
        end = 2 + int.from_bytes(data[:2])
        found.append(data[2:end])
        data = data[end:]
    return found


def _believed(checked):
    """Stands in for a CRC, which a fuzzer would rarely get past. A last byte of 255 fails."""
    return not checked.endswith(b"\xff")


def _saved(name, data):
    path = Path(_scratch.name, name)
    path.write_bytes(data)
    return path


def _soft_values(data):
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    return ((1 - 2.0 * bits) * (0.2 + np.arange(len(bits)) % 7 / 4)).astype(np.float32)


def _framed(datagram, code):
    """With a valid CRC, or with its payload put under a channel code."""
    if code != "none":
        envelope = plan_envelope(ChannelCode.parse(code), 400, 40, 0.3)
        size = envelope.payload_bytes
        payload = datagram[RTP_HEADER_BYTES:].ljust(size, b"\0")[:size]
        return b"\x80\x7f" + bytes(10) + encode_segments(envelope.segments, 1, 0, [payload])[0]
    is_plain = len(datagram) > 1 and datagram[1] & 0x7F == PAYLOAD_TYPE
    return with_crc32(datagram[:-CRC32_BYTES]) if is_plain else datagram


@small_frames
@mock.patch.object(rtcp, "passes_crc32", _believed)
def packets(data):
    """Each piece is a pause, a choice of framing, and a datagram for the receiver."""
    arrivals, now_s = [], 0.0
    for piece in filter(lambda piece: len(piece) > 2, pieces(data)):
        now_s += (piece[0] / 100) ** 2
        datagram = _framed(piece[2:], CODES[piece[1] % 8 % len(CODES)])
        arrivals.append((now_s, datagram, _soft_values(datagram) if piece[1] & 8 else None))
    for _ in itertools.islice(replay(arrivals, ReceiverSession(threads=1)), MOST_EVENTS):
        pass


def listening_sender():
    protection = Protection(auto=True, syndrome_feedback=True)
    coding = Coding(gof=4, descriptions=2, coder="sw-spiht")
    return SenderSession(SENT_VIDEO, Settings(Rate(bpp=8), coding, protection), seed=1)


@functools.cache
def coded_gof():
    """One GOF for the listening sender: its coder, its descriptions and its datagrams."""
    session = listening_sender()
    coder, plan = GofCoder(session, threads=1), session.plan(Capture(0, 4, False, 0.0), 0.0)
    coded = coder.encode(noise(SENT_VIDEO, 4), plan)
    return coder, coded, coder.packetize(coded, plan)


@mock.patch.object(rtcp, "passes_crc32", _believed)
def feedback(data):
    """Each piece is a datagram for the sender, which sends a GOF after every two."""
    session, (coder, coded, datagrams) = listening_sender(), coded_gof()
    for number, datagram in enumerate([b"", *pieces(data)[:24]]):
        now_s = number * session.gof_s / 2
        plan = session.plan(Capture(number // 2 * 4, 4, False, now_s), now_s)
        if number % 2 == 0:
            session.enqueue(plan, datagrams, now_s, answer=coded.answer)
        session.poll(now_s)
        session.receive(datagram, now_s)
    if len(data) % 4 == 0:
        coder.packetize(coded, plan)


def predicting_sender():
    return OutgoingStream(
        SENT_VIDEO, Settings(Rate(bpp=4), latency_s=0.1), seed=1, paths=2, threads=1
    )


def send_a_frame(stream, now_s):
    stream.capture(noise(SENT_VIDEO, 1, stream.frame_count)[0], now_s, now_s)
    while job := stream.next_job(now_s):
        job()(now_s)
    return [data for step in range(4) for _, data in stream.poll(now_s + step / 120)]


@mock.patch.object(rtcp, "passes_crc32", _believed)
def acknowledgements(data):
    """Each piece is a datagram for a sender of predicted frames, which sends one before each."""
    stream, sent_bytes, heard = predicting_sender(), 0, pieces(data)[:16]
    for number, datagram in enumerate(heard):
        sent_bytes += sum(map(len, send_a_frame(stream, number / 30)))
        stream.receive(datagram, (number + 0.9) / 30)
        stream.take_rows()
    assert sent_bytes <= (len(heard) + 3) * Rate(bpp=4).bytes_for(SENT_VIDEO, 1)


@small_frames
@mock.patch.multiple(mds_reader, passes_crc32=_believed, passes_crc16=_believed)
def mds(data):
    with _saved("clip.mds", data).open("rb") as file:
        rate = Rate(bpp=0.3) if len(data) % 2 else None
        frames = read_mds(mds_reader.MdsReader(file), rate=rate, threads=1)
        for _ in itertools.islice(frames, MOST_EVENTS):
            pass


def shape(head, coder):
    """The stream, frame count and decoder's options that the first bytes choose."""

    def pick(index, choices):
        return choices[head[index] % len(choices)]

    def flag(bit):
        return bool(head[7] >> bit & 1)

    size = pick(0, SIZES)
    gof = min(pick(1, GOF_LENGTHS), 32 if size[0] < 60 else 4 if size[0] < 400 else 2)
    coding = Coding(
        gof,
        pick(2, COUNTS),
        "block" if flag(0) else "dispersive",
        pick(3, get_args(Redundancy)),
        not flag(1),
        coder,
        block_size=pick(4, ((22, 18), (4, 4), (11, 9), (128, 128))),
        exact_lengths=flag(2),
    )
    info = StreamInfo(VideoFormat(*size, gray=flag(3)), coding, flag(4) and coder != "sw-spiht")
    decoding = Decoding(
        pick(5, get_args(Concealment)), True, 1 + 4 * flag(5), pick(4, get_args(SideInformation))
    )
    return info, gof - head[6] % gof, decoding, Reduction(flag(6), flag(7))


@functools.lru_cache(200)
def _pipeline(info):
    return Pipeline(info, 1)


def _gof(data, coder):
    """The pieces are the side information, the descriptions, then tolerant strings or answers."""
    info, frame_count, decoding, reduction = shape(data.ljust(SHAPE_BYTES, b"\0"), coder)
    count = info.coding.descriptions
    side, *strings = [*pieces(data[SHAPE_BYTES:]), *[b""] * (2 * count + 1)]
    rest = strings[count : 2 * count]
    tolerant = rest if info.split_bits else []
    soft = list(map(_soft_values, tolerant)) if decoding.list_size > 1 else []
    received = ReceivedGof(frame_count, side[:15], strings[:count], tolerant, soft, rest)
    if len(data) % 8:  # The coefficient coder alone is many times quicker.
        pipeline = _pipeline(info)
        if pipeline.transform.carries_motion:
            bare = [multiplex.separate(each)[0] for each in received.descriptions]
            received = replace(received, descriptions=bare)
        spectrum = pipeline.spectrum(frame_count)
        for component in spectrum.components:
            component.values.fill(0)
        pipeline.coder.decode(spectrum, replace(received, side=received.side or b"0"), decoding)
        return
    decoder = GofDecoder(info, decoding, 1, reduction)
    # The second time it has a frame before, to conceal with.
    for _ in range(2):
        assert len(decoder.decode(received).frames) == len(reduction.times(frame_count))


def spiht(data):
    _gof(data, "spiht")


def escot(data):
    _gof(data, "escot")


def sw_spiht(data):
    _gof(data, "sw-spiht")


def motion(data):
    """The pieces are the side information, then each description's share of the motion."""
    head = data[:SHAPE_BYTES].ljust(SHAPE_BYTES, b"\0")
    info, frame_count, _, reduction = shape(head[:7] + bytes([head[7] & ~2]), "spiht")
    count, pipeline = info.coding.descriptions, _pipeline(info)
    side, *shares = [*pieces(data[SHAPE_BYTES:]), *[b""] * (count + 1)]
    planes = [np.ones((frame_count, *each), np.int16) for each in pipeline.geometry.shapes]
    pipeline.transform.synthesise(planes, side[:15] or b"\0", shares[:count], reduction)


def profiles(data):
    """A profile, and after a zero byte the trace that it may name."""
    text, _, trace = data.partition(b"\0")
    if b"/" in text or b"\\" in text:
        return  # It could name any file on the machine.
    _saved("trace", trace)
    profile = read_profile(_saved("profile.toml", text))
    profile.tc_command("eth0")
    link = Link(profile, seed=1)
    for now_s in np.geomspace(1e-3, 1e3, 20).tolist():
        for channel in (link.forward, link.reverse):
            channel.send(bytes(60), now_s)
            channel.receive(now_s)


def records(data):
    """A trial log, a capture or a key file, by its first byte."""
    path = _saved("record", data[1:])
    kind = data[0] % 3 if data else 0
    if kind == 0:
        rows, _ = trial.logged_rows(path)
        trial.summary(rows)
        if isinstance(rows[0], ReceiverRow):
            read_profile(_saved("trial.toml", trial.loss_profile(rows).encode()))
    elif kind == 1:
        list(read_capture(path))
    else:
        read_key(path)


TARGETS = {
    each.__name__: each
    for each in (
        packets,
        feedback,
        acknowledgements,
        mds,
        spiht,
        escot,
        sw_spiht,
        motion,
        profiles,
        records,
    )
}


def run(name, data):
    """Whether the target took the input. False is a refusal with a proper error."""
    try:
        TARGETS[name](data)
    except MdstreamError:
        return False
    return True
