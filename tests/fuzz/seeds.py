"""Sound inputs for each target, for a fuzzer to start from."""

import functools
import io
import random
import tempfile
from pathlib import Path

import mdstream
from mdstream import ChannelCode, Coding, Protection, Rate, Settings
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.motion import multiplex
from mdstream.link.capture import CaptureWriter
from mdstream.link.profile import built_in_profiles
from mdstream.session.receiving.session import ReceiverSession
from mdstream.session.sending.session import Capture
from mdstream.storage.logs import lines as log
from mdstream.wire.rtcp.messages import Request, Rtcp
from tests.fuzz import targets
from tests.fuzz.targets import joined
from tests.session.rig import Rig
from tests.videos import scene

CODINGS = (
    Coding(gof=4, descriptions=4),
    Coding(gof=2, descriptions=10, motion=False, redundancy="predict5"),
    Coding(gof=4, descriptions=2, coder="escot"),
    Coding(gof=4, descriptions=2, coder="sw-spiht"),
)


def _clip():
    video, frames = scene(48, 32, 6)
    return frames, video


def packets():
    for coding, code in zip(2 * CODINGS, ("none",) * 4 + targets.CODES[:0:-1], strict=True):
        protection = Protection(channel_code=ChannelCode.parse(code), packet_size=400)
        sent = mdstream.packetize(*_clip(), settings=Settings(Rate(bpp=3), coding, protection))
        datagrams = [datagram for _, datagram in sent]
        yield joined(b"\x0a\x08" + each for each in datagrams)
        if code == "none":
            yield joined(b"\x0a\x03" + each for each in datagrams[:4])
    for descriptions, redundancy in ((1, "haar"), (4, "haar"), (3, "predict5")):
        coding = Coding(descriptions=descriptions, redundancy=redundancy)
        settings = Settings(Rate(bpp=2), coding, Protection(packet_size=200), latency_s=0.1)
        rig = Rig(settings, "delay 30ms loss 25%", frames=_clip()[0]).run(0.3)
        yield joined(b"\x08\x00" + data for _, data in rig.viewer.arrivals)


def acknowledgements():
    sender, receiver, back = targets.predicting_sender(), ReceiverSession(), []
    for number in range(12):
        for datagram in targets.send_a_frame(sender, number / 30)[number % 3 == 2 :]:
            receiver.receive(datagram, number / 30)
        back.append([b"", *receiver.feedback((number + 0.8) / 30)][-1])
        sender.receive(back[-1], (number + 0.9) / 30)
    yield joined(back)


def feedback():
    sender, receiver = targets.listening_sender(), ReceiverSession()
    (coder, coded, _), back = targets.coded_gof(), []
    for number in range(4):
        plan = sender.plan(Capture(4 * number, 4, False, 0.0), number * sender.gof_s)
        for each in coder.packetize(coded, plan):
            receiver.receive(each.data, number * sender.gof_s)
        back += receiver.feedback((number + 1) * sender.gof_s)
        request = Request(sender.packetizer.ssrc, number // 2, 1, bytes(6))
        back.append(Rtcp(None).pack_request(request, 7))
    yield joined(back)


def mds():
    frames, video = _clip()
    for coding in CODINGS:
        file = io.BytesIO()
        mdstream.encode(frames, file, video, rate=Rate(bpp=2), coding=coding)
        yield file.getvalue()


def _gofs(coder, flags_off=0):
    rng = random.Random(coder)
    for number in range(18):
        head = bytes([number, *rng.randbytes(6), rng.randrange(256) & ~flags_off])
        info, count, _, _ = targets.shape(head, coder)
        video, frames = scene(info.video.width, info.video.height, count, info.video.gray)
        yield head, GofEncoder(info, 1).encode(frames, min(video.pixels * count // 4 + 50, 2500))


def _coded(coder):
    for head, gof in _gofs(coder):
        strings = [each.data for each in gof.descriptions]
        yield head + joined([gof.side, *strings, *(each.tolerant for each in gof.descriptions)])


def motion():
    for head, gof in _gofs("spiht", flags_off=2):
        shares = (multiplex.separate(each.data)[1] for each in gof.descriptions)
        yield head + joined([gof.side, *shares])


def profiles():
    for path in built_in_profiles().values():
        yield path.read_bytes().replace(b"/", b" ")
    yield b'version = 1\ntrace = "trace"\nsnr = 9\n\x001\n1\n40\n'
    yield (
        b'version = 1\nnetem = "limit 9 delay 9ms 3ms 5% distribution pareto loss state 1 2 3 4 5'
        b' corrupt 9 9 duplicate 9 9 reorder 9 9 gap 3 rate 9kbit 4 48 5 seed 3"\n'
    )


def records():
    settings = Settings(Rate(bpp=8), CODINGS[0], Protection(packet_size=300))
    link = mdstream.load_link(netem="loss 30%")
    result = mdstream.simulate(*_clip(), settings=settings, link=link)
    for role, rows in (("sender", result.sender_rows), ("receiver", result.receiver_rows)):
        lines = [log.header_line(role, 0.0), *(log.row_line(row, 1.0) for row in rows)]
        yield b"\0" + "".join(lines).encode()
    with tempfile.TemporaryDirectory() as folder:
        writer = CaptureWriter(Path(folder, "capture"))
        for host in ("127.0.0.1", "::1"):
            writer.write(b"payload", (host, 1), (host, 2), 1.0)
        writer.close()
        yield b"\1" + Path(folder, "capture").read_bytes()
    yield b"\2# A key\n" + b"0f" * 32


@functools.cache
def seeds(name):
    if name in ("spiht", "escot", "sw_spiht"):
        return list(_coded(name.replace("_", "-")))
    makers = (packets, feedback, acknowledgements, mds, motion, profiles, records)
    return list(next(each for each in makers if each.__name__ == name)())
