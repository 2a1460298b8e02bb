"""Sound inputs for each target, for a fuzzer to start from."""

import functools
import gzip
import io
import random
from dataclasses import replace

from aiortc.rtp import is_rtcp
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import Loopback
from scapy.utils import wrpcap, wrpcapng

import mdstream
from mdstream import ChannelCode, Coding, Protection, Rate, Settings
from mdstream.codec.encoder import GofEncoder
from mdstream.codec.motion import multiplex
from mdstream.codec.predictive.encoder import FrameGoal
from mdstream.codec.predictive.mirror import DeliveryUpdate, Mirror
from mdstream.link.capture import CaptureWriter
from mdstream.link.profile import built_in_profiles
from mdstream.media.sound.opus import BLOCK_SAMPLES, OpusEncoder
from mdstream.media.sound.samples import silence
from mdstream.options import CODE_RATES
from mdstream.protection.crc import CRC32_BYTES
from mdstream.protection.sliding_parity import parity_of
from mdstream.session.ends.receiver import ReceiverSession
from mdstream.session.sending.source import Capture
from mdstream.storage.logs import lines as log
from mdstream.wire.packets.frame_packet import Parity
from mdstream.wire.packets.packet import RTP_HEADER_BYTES
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.segments import Run, SegmentPlan
from mdstream.wire.packets.sound_packet import SoundMessage, SoundPacketizer, parity_key, piece_of
from mdstream.wire.rtcp.acknowledgement import SoundAcknowledgement
from mdstream.wire.rtcp.calls import CallFormat, CallMessage, Kind
from mdstream.wire.rtcp.messages import Answer, Request, Rtcp
from tests.fuzz import targets
from tests.fuzz.inputs import CODES, Peer, joined, pieces, saved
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


def _with_and_without_key(datagrams):
    data = joined(datagrams)
    return b"-" + data, b"K" + data


def _out_of_order_and_replayed(datagrams):
    first, second = map(Peer(has_key=True).sealed, datagrams[:2])
    return b"K" + joined([second, first, first, second[:-5] + bytes(5)])


def _gof_datagrams(coding, code="none", bpp=3, packet_size=400):
    protection = Protection(channel_code=ChannelCode.parse(code), packet_size=packet_size)
    sent = mdstream.packetize(*_clip(), settings=Settings(Rate(bpp=bpp), coding, protection))
    return [datagram for _, datagram in sent]


@functools.cache
def _two_way_runs():
    runs = []
    for descriptions, redundancy in ((1, "haar"), (4, "haar"), (3, "predict5")):
        coding = Coding(descriptions=descriptions, redundancy=redundancy)
        settings = Settings(Rate(bpp=2), coding, Protection(packet_size=200), latency_s=0.1)
        rig = Rig(settings, "delay 30ms loss 25%", frames=_clip()[0]).run(0.3)
        runs.append(rig)
    return runs


def packets():
    for coding, code in zip(2 * CODINGS, ("none",) * 4 + CODES[:0:-1], strict=True):
        datagrams = _gof_datagrams(coding, code)
        yield b"-" + joined(b"\x0a\x08" + each for each in datagrams)
        if code == "none":
            yield b"-" + joined(b"\x0a\x03" + each for each in datagrams[:4])
    for rig in _two_way_runs():
        yield from _with_and_without_key(b"\x08\x00" + data for _, data in rig.viewer.arrivals)


def receiver():
    datagrams = _gof_datagrams(CODINGS[0], packet_size=200)
    yield from _with_and_without_key(b"\x0a\x00" + each for each in datagrams[::3])
    for rig in _two_way_runs():
        arrivals = [b"\x08\x00" + data for _, data in rig.viewer.arrivals]
        yield from _with_and_without_key(arrivals[:3])
        yield b"-" + joined(arrivals)


def gof_packets():
    for coding in CODINGS:
        datagrams = [e for e in _gof_datagrams(coding, packet_size=200) if not is_rtcp(e)]
        yield from _with_and_without_key(datagrams[:1])
        yield b"-" + joined(datagrams[1:4])
    yield _out_of_order_and_replayed(datagrams)
    for code in CODES[1:]:
        datagrams = [e for e in _gof_datagrams(CODINGS[0], code, 2, 300) if not is_rtcp(e)]
        yield b"-" + joined(datagrams[:2])


def frame_packets():
    for rig in _two_way_runs():
        datagrams = [data for _, _, data in rig.sent if not is_rtcp(data)]
        contents = [PacketReader().read(each).content for each in datagrams]
        parity = next(at for at, each in enumerate(contents) if isinstance(each, Parity))
        yield from _with_and_without_key(datagrams[:1])
        yield b"-" + joined(datagrams[max(parity - 2, 1) : parity + 2])


def segments():
    payload = _gof_datagrams(CODINGS[0], packet_size=200)[0][RTP_HEADER_BYTES:-CRC32_BYTES]
    for number, later in enumerate((Run("crc", 7), Run("bare", 150), Run(CODE_RATES[0], 6))):
        plan = SegmentPlan((Run(CODE_RATES[number], 2), later))
        yield bytes([number + 8 * (number > 0)]) + plan.lead(1, 0) + payload


def rtcp():
    sent = (data for _, _, data in _two_way_runs()[0].sent if is_rtcp(data))
    answer = Rtcp(None).pack_answer(Answer(1, 2, 1, 1, b"syndrome"))
    back = [
        each
        for seed in (*seeds("feedback"), *seeds("acknowledgements"))
        for each in pieces(seed[1:])
    ]
    held = Rtcp(None).pack_sound_acknowledgement(SoundAcknowledgement(1, 2, 0b1011), 7)
    for datagram in {len(each): each for each in (*sent, answer, *back, held) if each}.values():
        yield from _with_and_without_key([datagram])
    yield _out_of_order_and_replayed([answer, back[-1]])


def sound():
    packetizer, encoder = SoundPacketizer(7, None, 1), OpusEncoder(16_000)
    tone = silence(BLOCK_SAMPLES)
    tone[::9] = 9000
    blocks = {number: piece_of(encoder.encode(tone)) for number in range(4)}
    parity = parity_of(parity_key(3, 0, True), {number: blocks[number] for number in range(3)})
    sent = [SoundMessage(number, blocks[number], 0, ()) for number in (0, 1)]
    sent += [SoundMessage(3, blocks[3], 3, (parity,)), SoundMessage(4, piece_of(b""), 0, ())]
    yield from _with_and_without_key([packetizer.datagram(each, ChannelCode(), 0) for each in sent])


def calls():
    pack = CallFormat(None).pack
    yield from _with_and_without_key([pack(CallMessage(kind, b"name", b"")) for kind in Kind])
    yield from _with_and_without_key(
        [pack(CallMessage(Kind.CALL, bytes([n]), b"")) for n in range(10)]
    )


def frames():
    for choice in range(4 * len(targets.REDUNDANCIES)):
        info, count = targets.frame_stream(choice), (1, 4, 3)[choice % 3]
        mirror, goal, found = Mirror(info, 1), FrameGoal(80, 200, count, 1), []
        _, pictures = scene(info.video.width, info.video.height, 3, info.video.gray)
        for number, picture in enumerate(pictures):
            coded = mirror.encode(number, picture, DeliveryUpdate(), goal, goal).frame
            side = coded.side
            distances = (*side.distances, 0, 0)[:2]
            head = [0, *distances, side.step_index, side.last_plane, side.descriptions - 1]
            found.append(bytes(head) + joined(coded.descriptions))
        yield bytes([choice]) + joined(found)


def acknowledgements():
    sender, receiver, back = targets.predicting_sender(), ReceiverSession(), []
    for number in range(12):
        for datagram in targets.send_a_frame(sender, number / 30)[number % 3 == 2 :]:
            receiver.receive(datagram, number / 30)
        back.append([b"", *receiver.feedback((number + 0.8) / 30)][-1])
        sender.receive(back[-1], (number + 0.9) / 30)
    yield from _with_and_without_key(back)


@targets.without_codec
def _acknowledged(count, pause, lost_every):
    stream, receiver, back, now_s = targets.predicting_sender(), ReceiverSession(), [], 0.0
    for number in range(count):
        for datagram in targets.send_after(stream, now_s)[number % lost_every == 1 :]:
            receiver.receive(datagram, now_s)
        now_s += targets.pause_s(pause)
        back.append(bytes([pause]) + [b"", *receiver.feedback(now_s)][-1])
        stream.receive(back[-1][1:], now_s)
    return back


def sender():
    for shape in ((3, 24, 9), (6, 16, 3), (6, 40, 2), (14, 20, 4)):
        yield from _with_and_without_key(_acknowledged(*shape))


def feedback():
    sender, receiver = targets.listening_sender(), ReceiverSession()
    (coder, coded, _), back = targets.coded_gof(), []
    for number in range(4):
        plan = sender.plan(Capture(4 * number, 4, False, 0.0), number * sender.gof_s)
        for each in coder.packetize(coded, plan):
            receiver.receive(each.data, number * sender.gof_s)
        back += receiver.feedback((number + 1) * sender.gof_s)
        request = Request(sender.source.ssrc, number // 2, 1, bytes(6))
        back.append(Rtcp(None).pack_request(request, 7))
    yield from _with_and_without_key(back)


def _files(bpp):
    pictures, video = _clip()
    for coding in CODINGS:
        file = io.BytesIO()
        mdstream.encode(pictures, file, video, rate=Rate(bpp=bpp), coding=coding)
        yield file.getvalue()


def mds():
    return _files(2)


def mds_records():
    return _files(0.7)


def _gofs(coder, flags_off=0):
    rng = random.Random(coder)
    for number in range(18):
        head = bytes(
            [number + 64 * (number % 3 == 1), *rng.randbytes(6), rng.randrange(256) & ~flags_off]
        )
        info, count, _, _ = targets.shape(head, coder)
        video, frames = scene(info.video.width, info.video.height, count, info.video.gray)
        is_chained = info.version.has_chains
        if is_chained:
            info = replace(info, coding=replace(info.coding, refresh_s=5))
        encoder, size_bytes = GofEncoder(info, 1), min(video.pixels * count // 4 + 50, 2500)
        for _ in range(1 + is_chained):
            yield head, encoder.encode(frames, size_bytes)


def _coded(coder):
    for head, gof in _gofs(coder):
        strings = [each.data for each in gof.descriptions]
        yield head + joined([gof.side, *strings, *(each.tolerant for each in gof.descriptions)])


spiht, escot, sw_spiht = (
    functools.partial(_coded, each) for each in ("spiht", "escot", "sw-spiht")
)


def motion():
    for head, gof in _gofs("spiht", flags_off=2):
        shares = (multiplex.separate(each.data)[1] for each in gof.descriptions)
        yield head + joined([gof.side[head[0] > 63 :], *shares])


def profiles():
    for path in built_in_profiles().values():
        yield path.read_bytes().replace(b"/", b" ")
    for slot in (b"1ms 2ms packets 3 bytes 4k", b"distribution normal 2ms 1ms"):
        yield b'version = 1\nnetem = "qdisc netem 1: root loss gemodel 1 ecn slot %s"\n' % slot
    yield b'version = 1\nnetem = "tbf rate 9kbit burst 9k latency 9s peakrate 1mbit mtu 2k codel"\n'
    yield b'version = 1\nnetem = "rate 1mbit pfifo limit 9"\ntraffic = "udp rate 9kbit, tcp"\n'
    yield b'version = 1\ntrace = "trace"\nsnr = 9\n\x001\n1\n40\n'
    yield (
        b'version = 1\nnetem = "limit 9 delay 9ms 3ms 5% distribution pareto loss state 1 2 3 4 5'
        b' corrupt 9 9 duplicate 9 9 reorder 9 9 gap 3 rate 9kbit 4 48 5 seed 3"\n'
    )


def logs():
    settings = Settings(Rate(bpp=8), CODINGS[0], Protection(packet_size=300))
    link = mdstream.load_link(netem="loss 30%")
    result = mdstream.simulate(*_clip(), settings=settings, link=link)
    for role, rows in (("sender", result.sender_rows), ("receiver", result.receiver_rows)):
        lines = [log.header_line(role, 0.0), *(log.row_line(row, 1.0) for row in rows)]
        yield "".join(lines).encode()


def captures():
    path = saved("seed.pcap", b"")
    writer = CaptureWriter(path)
    for host in ("127.0.0.1", "::1"):
        writer.write(b"payload", (host, 1), (host, 2), 1.0)
    writer.close()
    yield from (path.read_bytes(), gzip.compress(path.read_bytes(), mtime=0))
    four, six = IP(src="127.0.0.1", dst="127.0.0.1"), IPv6(src="::1", dst="::1")
    udp = UDP(sport=1, dport=2) / bytes(24)
    for write, layers in (
        (wrpcap, fragment(four / udp, 16)),
        (wrpcap, fragment6(six / IPv6ExtHdrFragment(id=1) / udp, 64)),
        (wrpcap, [Loopback() / four / udp]),
        (wrpcapng, [four / udp]),
    ):
        for each in layers:
            each.time = 1
        write(str(path), layers)
        yield path.read_bytes()


def keys():
    yield b"# A key\n" + b"0f" * 32


@functools.cache
def seeds(name):
    return list(globals()[name]())
