from fractions import Fraction
from unittest.mock import Mock

import numpy as np
import pytest
from aiortc.rtp import RtcpPacket, RtcpRrPacket, is_rtcp

from mdstream.options import ChannelCode
from mdstream.protection.crc import with_crc32
from mdstream.wire.packets import sealing
from mdstream.wire.packets.packet import Packet
from mdstream.wire.packets.reader import PacketReader
from mdstream.wire.packets.sealing import (
    UNAUTHENTICATED,
    FeedbackOpener,
    FeedbackSealer,
    PacketOpener,
    PacketSealer,
)
from tests.wire.streams import assert_prefixes, flipped, receive, send

KEY, OTHER_KEY = bytes(range(32)), bytes(32)


def test_a_late_joiner_reads_a_keyed_stream_in_any_order_and_the_wire_hides_it():
    gof, datagrams = send(30_000, key=KEY)
    assert sum(map(len, datagrams)) <= 30_000
    received, report = receive(datagrams[:2:-1], KEY)
    assert_prefixes(received, gof)
    assert report.usable_bytes == report.sent_bytes
    start = gof.descriptions[0].data[:16]
    assert start in b"".join(send(30_000, None)[1])
    assert start not in b"".join(send(30_000, None, key=KEY)[1])


@pytest.mark.parametrize(
    ("sent_with", "read_with", "reason"),
    [(KEY, None, "keyed"), (KEY, OTHER_KEY, "unauthenticated"), (None, KEY, "unauthenticated")],
)
def test_a_missing_or_wrong_key_is_named(sent_with, read_with, reason):
    assert PacketReader(read_with).read(send(3000, key=sent_with)[1][0]).reason == reason


def test_a_change_to_anything_that_the_receiver_uses_fails_and_spoils_nothing():
    datagram, reader = send(400, key=KEY)[1][0], PacketReader(KEY)
    for place in range(4, len(datagram) - 4):
        changed = bytearray(datagram[:-4])
        changed[place] ^= 0x80
        assert reader.read(with_crc32(bytes(changed))).reason == "unauthenticated"
    assert isinstance(reader.read(datagram), Packet)
    assert reader.read(datagram).reason == "replayed"


def test_a_restart_with_the_same_seed_shares_no_nonce_and_does_not_revive_old_packets():
    first, second = (send(3000, key=KEY)[1][0] for _ in range(2))
    assert first[:13] == second[:13] and first[13:21] != second[13:21]
    reader = PacketReader(KEY)
    assert isinstance(reader.read(first), Packet) and isinstance(reader.read(second), Packet)
    assert reader.read(first).reason == "replayed"


def test_the_window_admits_late_packets_once_and_nothing_older():
    sealer, opener = PacketSealer(KEY), PacketOpener(KEY)
    sealed = [sealer.seal(1, 1, 2, b"x") for _ in range(sealing.REPLAY_WINDOW + 1)]
    results = [opener.open(1, 2, sealed[index]) for index in (-1, 1, 1, 0)]
    assert results == [b"x", b"x", sealing.REPLAYED, sealing.REPLAYED]


def test_the_runs_remembered_are_the_most_recently_heard(monkeypatch):
    monkeypatch.setattr(sealing, "REMEMBERED_RUNS", 2)
    opener, steady = PacketOpener(KEY), PacketSealer(KEY)
    kept, forgotten = steady.seal(1, 1, 2, b"x"), PacketSealer(KEY).seal(1, 1, 2, b"y")
    for payload in (
        kept,
        forgotten,
        steady.seal(1, 1, 2, b"x"),
        PacketSealer(KEY).seal(1, 1, 2, b"z"),
    ):
        opener.open(1, 2, payload)
    assert opener.open(1, 2, kept) == sealing.REPLAYED
    assert opener.open(1, 2, forgotten) == b"y"


def test_bit_errors_are_corrected_before_the_whole_packet_is_authenticated():
    gof, datagrams = send(10_000, code=ChannelCode("rcpc", (Fraction(1, 2),)), key=KEY)
    rng = np.random.default_rng(0)
    received, report = receive([flipped(each, rng, 0.005) for each in datagrams], KEY)
    assert_prefixes(received, gof)
    assert report.packets_received == len(datagrams)
    beyond_repair = datagrams[0][:600] + rng.bytes(40) + datagrams[0][640:]
    assert PacketReader(KEY).read(beyond_repair).reason == "damaged"


def test_feedback_is_still_rtcp_and_opens_once_with_the_right_key():
    report = bytes(RtcpRrPacket(ssrc=5))
    sealed, opener = FeedbackSealer(KEY).seal(report), FeedbackOpener(KEY)
    assert is_rtcp(sealed) and RtcpPacket.parse(sealed) == []
    for wrong in (b"", report, sealed[:-1], b"\x82" + sealed[1:]):
        assert opener.open(wrong) is None
    assert FeedbackOpener(OTHER_KEY).open(sealed) is None
    assert [opener.open(sealed), opener.open(sealed)] == [report, None]


def test_a_flood_of_false_salts_derives_few_keys_and_a_stream_is_still_joined(monkeypatch):
    datagrams, reader, rng = send(80_000, key=KEY)[1], PacketReader(KEY), np.random.default_rng(0)
    monkeypatch.setattr(sealing, "_cipher", derive := Mock(wraps=sealing._cipher))
    found = []
    for datagram in [b""] * 4 + datagrams:
        for _ in range(20):
            assert reader.read(with_crc32(datagrams[0][:13] + rng.bytes(90))) is UNAUTHENTICATED
        found.append(isinstance(reader.read(datagram), Packet))
    assert derive.call_count < 20 * len(found) / 5
    assert found.index(True) < 30 and all(found[found.index(True) :])
