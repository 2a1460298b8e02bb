from fractions import Fraction

import numpy as np
import pytest

from mdstream.options import CODE_RATES, ChannelCode, LossRange
from mdstream.wire.packets.packet import Packet, Rejection
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.segments import plan_segments
from tests.wire.streams import assemble, assert_prefixes, flipped, receive, send

CRC = ChannelCode("crc")
HALF = ChannelCode("rcpc", (Fraction(1, 2),))
UEP = ChannelCode("uep", (Fraction(4, 5), Fraction(4, 7), Fraction(2, 3)))
HEADERS = ChannelCode("headers")


def spoiled(datagram, start, size=12):
    noise = np.random.default_rng(start).bytes(size)
    return datagram[:start] + noise + datagram[start + size :]


def through_noise(datagrams, deviation):
    """Gives the packets read from hard decisions, and those read from soft values."""
    rng, reader = np.random.default_rng(0), PacketReader()
    hard, soft = [], []
    for datagram in datagrams:
        signs = 1 - 2.0 * np.unpackbits(np.frombuffer(datagram, np.uint8))
        values = rng.normal(signs, deviation).astype(np.float32)
        decided = np.packbits(values < 0).tobytes()
        hard.append(reader.read(decided))
        soft.append(reader.read(decided, values))
    return hard, soft


def test_one_reader_finds_every_code_by_itself_and_does_not_trust_the_rtp_header():
    reader = PacketReader()
    for code in [CRC, UEP, HEADERS, *(ChannelCode("rcpc", (rate,)) for rate in CODE_RATES)]:
        datagram = send(3000, None, code=code)[1][1]
        clean = PacketReader().read(datagram)
        packet = reader.read(b"\x81\x7e" + bytes(10) + datagram[12:])
        assert (packet.ssrc, packet.timestamp) == (clean.ssrc, clean.timestamp)
        assert (packet.index, packet.body) == (1, clean.body)


@pytest.mark.parametrize("code", [CRC, HALF, UEP, HEADERS])
def test_the_head_is_two_segments_and_no_run_is_stronger(code):
    head, *others = plan_segments(code, 1188, 30, 0.25).runs
    assert head.units == 2
    assert all(isinstance(run.code, str) or head.code <= run.code for run in others)


def test_a_failed_head_or_a_wrong_length_rejects_the_packet():
    datagram = send(3000, None, code=CRC)[1][0]
    for wrong in (spoiled(datagram, 15), spoiled(datagram, 55), datagram[:-27], datagram + b"\0"):
        assert isinstance(PacketReader().read(wrong), Rejection)


def test_segments_go_to_descriptions_in_turn_and_each_stops_at_its_first_bad_one():
    gof, datagrams = send(30_000, None, 4, CRC)
    whole = receive(datagrams)[1]
    assert max(whole.sent_bytes) - min(whole.sent_bytes) <= 50
    cut = []
    for segment in range(4):
        damaged = spoiled(datagrams[10], len(datagrams[10]) - 27 * segment - 10, 2)
        received, report = receive([*datagrams[:10], damaged, *datagrams[11:]])
        assert_prefixes(received, gof)
        assert report.segments_failed == 1 and report.packet_states[10] == "d"
        (description,) = np.flatnonzero(np.less(report.usable_bytes, report.sent_bytes))
        kept = report.usable_bytes[description] / report.sent_bytes[description]
        assert kept == pytest.approx(11 / len(datagrams), abs=0.02)
        cut.append(description)
    assert sorted(cut) == [0, 1, 2, 3]


def test_with_erasure_layers_a_failed_segment_is_an_erasure_in_its_own_place_only():
    gof, datagrams = send(60_000, LossRange(0.2, 0.2), code=CRC)
    damaged = [spoiled(each, 100 + 97 * index % 1000, 2) for index, each in enumerate(datagrams)]
    received, report = receive(damaged[2:])
    assert_prefixes(received, gof)
    assert "a" not in report.packet_states
    assert report.usable_bytes == report.sent_bytes


@pytest.mark.parametrize("descriptions", [1, 16])
def test_unequal_protection_meets_the_papers_budget(descriptions):
    received, _ = receive(send(168_000, None, descriptions, UEP)[1])
    location, tolerant = (
        sum(map(len, each)) for each in (received.descriptions, received.tolerant)
    )
    assert tolerant / (location + tolerant) == pytest.approx(0.25, abs=0.005)
    coded = (tolerant * 5 / 4 + location * (0.3 * 7 / 4 + 0.7 * 3 / 2)) * 222 / 200
    assert 0.92 < coded / 168_000 < 1


def test_the_strongest_run_holds_the_start_of_every_description():
    _, datagrams = send(60_000, None, code=UEP)
    weaker_runs_lost = [spoiled(each, 450, len(each) - 450) for each in datagrams]
    received, report = receive(weaker_runs_lost)
    shares = np.array(list(map(len, received.descriptions))) / (0.75 * np.array(report.sent_bytes))
    assert shares.min() > 0.25 and shares.max() < 0.4


def test_a_failed_block_of_sign_bits_does_not_end_its_description():
    gof, datagrams = send(30_000, None, 1, UEP)
    received, report = receive([spoiled(datagrams[0], len(datagrams[0]) - 20), *datagrams[1:]])
    assert report.segments_failed == 1 and report.usable_bytes == report.sent_bytes
    pairs = zip(received.tolerant[0], gof.descriptions[0].tolerant, strict=False)
    assert 0 < sum(got != sent for got, sent in pairs) <= 25


def test_soft_values_correct_what_hard_decisions_cannot():
    hard, soft = through_noise(send(10_000, None, code=HALF)[1], 0.68)
    assert all(isinstance(packet, Packet) and not packet.damaged for packet in soft)
    assert any(isinstance(packet, Rejection) or packet.damaged for packet in hard)


@pytest.mark.parametrize("loss", [None, LossRange()])
def test_bare_bytes_reach_the_decoder_with_their_errors_and_soft_values(loss):
    gof, datagrams = send(20_000, loss, 4, HEADERS)
    received, report = assemble(through_noise(datagrams, 0.36)[1]).finish()
    assert_prefixes(received, gof)
    assert report.usable_bytes == report.sent_bytes
    for got, soft, sent in zip(received.tolerant, received.soft, gof.descriptions, strict=True):
        assert got == np.packbits(soft < 0).tobytes()
        wrong = np.unpackbits(np.frombuffer(sent.tolerant[: len(got)], np.uint8)) != (soft < 0)
        assert 0 < wrong.mean() < 0.01
        assert np.abs(soft[wrong]).mean() < 0.3


def test_heavy_noise_never_gives_a_wrong_prefix_of_a_protected_stream():
    gof, datagrams = send(20_000, code=HALF)
    rng = np.random.default_rng(1)
    received, report = receive([flipped(each, rng, 0.07) for each in datagrams])
    assert report.segments_failed > 0
    assert_prefixes(received, gof)
