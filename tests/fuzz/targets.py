"""Targets that run a whole session or codec."""

import functools
import io
import itertools
from dataclasses import replace
from typing import get_args
from unittest import mock

import numpy as np

from mdstream import video as video_limits
from mdstream.codec.decoder import GofDecoder
from mdstream.codec.model.frame import MAX_DISTANCE, CodedFrame, FrameSide
from mdstream.codec.model.gof import DecodedGof, ReceivedGof, StreamInfo
from mdstream.codec.model.reduction import Reduction
from mdstream.codec.model.spectrum import Reached
from mdstream.codec.model.sweep import Sweep
from mdstream.codec.model.versions import VERSION_1, VERSION_2
from mdstream.codec.motion import multiplex
from mdstream.codec.pipeline import Pipeline
from mdstream.codec.predictive import mirror
from mdstream.codec.predictive.decoder import FrameDecoder
from mdstream.codec.predictive.reconstruction import Picture, Reconstructed
from mdstream.options import (
    GOF_LENGTHS,
    Coding,
    Concealment,
    Decoding,
    Protection,
    Rate,
    Redundancy,
    Settings,
    SideInformation,
)
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.ends.replay import replay
from mdstream.session.ends.sender import SenderSession
from mdstream.session.receiving.decode_job import DecodeJob, DecodeResult
from mdstream.session.sending.source import Capture
from mdstream.storage.mds import reader as mds_reader
from mdstream.storage.mds.frames import read_mds
from mdstream.video import VideoFormat
from mdstream.wire.packing.assembly import AssemblyReport
from mdstream.wire.packing.packetizer import Packetizer
from mdstream.wire.rtcp import messages as rtcp
from tests.fuzz.inputs import CODES, believed, framed, peer_for, pieces, soft_values
from tests.fuzz.parsers import believing_records
from tests.session.fakes import Handed
from tests.session.gof_stack import GofStack
from tests.videos import noise

MOST_EVENTS = 200
SHAPE_BYTES = 8
SIZES = ((416, 400), *((48, 32), (1, 1), (17, 9), (70, 66), (130, 20)) * 4)
COUNTS = (4, 1, 2, 10, 3) * 8 + (16, 256)
REDUNDANCIES = get_args(Redundancy)
SENT_VIDEO = VideoFormat(32, 32, gray=True)

# The largest frames take seconds each, and reach no code that these do not.
small_frames = mock.patch.object(video_limits, "MAX_PIXELS", 200_000)


@mock.patch.object(rtcp, "passes_crc32", believed)
def _receive(data):
    """Each piece is a pause, a choice of framing, and a datagram for the receiver."""
    (peer, heard), arrivals, now_s = peer_for(data), [], 0.0
    for piece in filter(lambda piece: len(piece) > 2, heard):
        now_s += (piece[0] / 100) ** 2
        datagram = framed(peer.sealed(piece[2:]), CODES[piece[1] % 8 % len(CODES)])
        arrivals.append((now_s, datagram, soft_values(datagram) if piece[1] & 8 else None))
    session = ReceiverSession(key=peer.key, threads=1)
    for _ in itertools.islice(replay(arrivals, session), MOST_EVENTS):
        pass


# Each has a function of its own, since `mock.patch` adds itself to one that is patched already.
@small_frames
def packets(data):
    _receive(data)


def _undecoded(job):
    frames = [SENT_VIDEO.gray_frame()] * job.gof.frame_count
    return DecodeResult(DecodedGof(frames), AssemblyReport("a", (1,), (1,), 0), (1,), 0)


@mock.patch.object(DecodeJob, "run", _undecoded)
def receiver(data):
    """The receiver's state machines, which are many times quicker with no codec behind them."""
    _receive(data)


def listening_sender(key=None):
    protection = Protection(auto=True, syndrome_feedback=True, key=key)
    coding = Coding(gof=4, descriptions=2, coder="sw-spiht")
    return GofStack(SENT_VIDEO, Settings(Rate(bpp=8), coding, protection), seed=1)


@functools.cache
def coded_gof():
    """One GOF for the listening sender: its coder, its descriptions and its datagrams."""
    session = listening_sender()
    coder, plan = session.coder, session.plan(Capture(0, 4, False, 0.0), 0.0)
    coded = coder.encode(noise(SENT_VIDEO, 4), plan, 3)
    return coder, coded, coder.packetize(coded, plan)


@mock.patch.object(rtcp, "passes_crc32", believed)
def feedback(data):
    """Each piece is a datagram for the sender, which sends a GOF after every two."""
    peer, heard = peer_for(data)
    session, (coder, coded, datagrams) = listening_sender(peer.key), coded_gof()
    for number, datagram in enumerate([b"", *heard[:24]]):
        now_s = number * session.gof_s / 2
        plan = session.plan(Capture(number // 2 * 4, 4, False, now_s), now_s)
        if number % 2 == 0:
            session.enqueue(plan, datagrams, now_s, answer=coded.answer)
        session.poll(now_s)
        session.receive(peer.sealed(datagram), now_s)
    if len(data) % 4 == 0:
        coder.packetize(coded, plan)


def predicting_sender(key=None):
    settings = Settings(Rate(bpp=4), protection=Protection(key=key), latency_s=0.1)
    return SenderSession(SENT_VIDEO, settings, seed=1, paths=2, threads=1)


def send_a_frame(stream, now_s):
    stream.capture(Handed(noise(SENT_VIDEO, 1, stream.frame_count)), now_s)
    while job := stream.next_job(now_s):
        job.run()(now_s)
    return [data for step in range(4) for _, data in stream.poll(now_s + step / 120)]


@mock.patch.object(rtcp, "passes_crc32", believed)
def acknowledgements(data):
    """Each piece is a datagram for a sender of predicted frames, which sends one before each."""
    peer, heard = peer_for(data)
    stream, sent_bytes, heard = predicting_sender(peer.key), 0, heard[:16]
    for number, datagram in enumerate(heard):
        sent_bytes += sum(map(len, send_a_frame(stream, number / 30)))
        stream.receive(peer.sealed(datagram), (number + 0.9) / 30)
        stream.take_rows()
    assert sent_bytes <= (len(heard) + 3) * Rate(bpp=4).bytes_for(SENT_VIDEO, 1)


class _NoCodec:
    """Stands in for the encoder and its reconstructor. Frames are of the size that is asked for."""

    blank = Picture((), is_anchored=False)

    def __init__(self, *_):
        self.reconstructor = self

    def encode(self, frame, references, goal):
        assert 0 < goal.target_bytes <= goal.most_bytes
        side = FrameSide(tuple(references), 20, 3, goal.descriptions, 0, goal.sweep)
        strings = [bytes(goal.target_bytes // goal.descriptions)] * goal.descriptions
        return CodedFrame(side, strings), Picture(())

    def decode(self, number, frame, earlier):
        return Reconstructed(Picture((), all(each.is_anchored for each in earlier.values())))

    def coast(self, previous):
        return previous


def without_codec(function):
    no_gofs = mock.patch.object(Packetizer, "source_target", lambda *_: 0)
    return no_gofs(mock.patch.object(mirror, "FrameEncoder", _NoCodec)(function))


def send_after(stream, now_s):
    """The stream's datagrams at this time, with a new frame if one is due."""
    if now_s >= stream.frame_count / 30:
        stream.capture(Handed([()]), now_s)
    while job := stream.next_job(now_s):
        job.run()(now_s)
    sent = [data for _, data in stream.poll(now_s)]
    assert stream.next_wake_s(now_s) > now_s or sent, "it would spin"
    stream.take_rows()
    return sent


def pause_s(choice):
    return (choice / 128) ** 2


@without_codec
@mock.patch.object(rtcp, "passes_crc32", believed)
def sender(data):
    """The sender's state machines, with no codec. Each piece is a pause and a datagram."""
    peer, heard = peer_for(data)
    stream, now_s = predicting_sender(peer.key), 0.0
    sent_bytes = sum(map(len, send_after(stream, now_s)))
    for piece in filter(None, heard[:16]):
        now_s += pause_s(piece[0])
        stream.receive(peer.sealed(piece[1:]), now_s)
        sent_bytes += sum(map(len, send_after(stream, now_s)))
    assert sent_bytes <= (30 * now_s + 4) * Rate(bpp=4).bytes_for(SENT_VIDEO, 1)


@functools.cache
def frame_stream(choice):
    """The stream of predicted frames that a byte chooses."""
    coding = Coding(1, redundancy=REDUNDANCIES[choice // 4 % len(REDUNDANCIES)])
    video = VideoFormat(*((32, 32), (49, 17))[choice & 1], gray=not choice & 2)
    return StreamInfo(video, coding, version=VERSION_2)


def frames(data):
    """A stream, then predicted frames: the gap before one, its side information, its strings."""
    decoder, number = FrameDecoder(frame_stream(data[0] if data else 0), 1), 0
    for piece in pieces(data[1:])[:4]:
        gap, first, second, step, plane, count = piece[:6].ljust(6, b"\0")
        sweep = (
            Sweep(1 + count // 16, min(first // 32, count // 16), gap & 64 > 0)
            if gap & 32
            else None
        )
        distances = {each % (MAX_DISTANCE + 1): None for each in (first, second)}
        side = FrameSide(
            tuple(filter(None, distances)), step % 128, plane % 4, 1 + count % 5, plane // 8, sweep
        )
        strings = [*pieces(piece[6:]), *[b""] * side.descriptions][: side.descriptions]
        number += 1 + gap % 8
        decoder.decode(number, CodedFrame(side, strings), {0} if gap & 8 else set(), not gap & 16)


@small_frames
@believing_records
def mds(data):
    with io.BytesIO(data) as file:
        rate = Rate(bpp=0.3) if len(data) % 2 else None
        decoded = read_mds(mds_reader.MdsReader(file), rate=rate, threads=1)
        for _ in itertools.islice(decoded, MOST_EVENTS):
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
        pick(3, REDUNDANCIES),
        not flag(1),
        coder,
        block_size=pick(4, ((22, 18), (4, 4), (11, 9), (128, 128))),
        exact_lengths=flag(2),
    )
    is_split = flag(4) and coder != "sw-spiht"
    version = VERSION_2 if head[0] & 64 and coding.can_predict and coding.motion else VERSION_1
    info = StreamInfo(VideoFormat(*size, gray=flag(3)), coding, is_split, version)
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
    soft = list(map(soft_values, tolerant)) if decoding.list_size > 1 else []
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
    pipeline.transform.synthesise(
        planes, side[:15] or b"\0", shares[:count], reduction, Reached(np.full(count, head[5] % 17))
    )
