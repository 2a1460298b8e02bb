"""What junk may cost the channel decoder, counted in the paths that it traces."""

import numpy as np
import pytest

from mdstream.options import CODE_RATES, ChannelCode
from mdstream.protection import convolutional
from mdstream.wire.packets.packet import Packet
from mdstream.wire.packets.reader import PacketReader
from tests.wire.streams import flipped, send

KEY = bytes(range(32))
CODE = ChannelCode.parse("rcpc:2/3")
CODED_RTP = b"\x80\x7f"


@pytest.fixture
def work(monkeypatch):
    """The passes over a segment, and the further paths, that have been decoded."""
    counts = {"passes": 0, "paths": 0}
    one, many = convolutional.decode_block, convolutional.decode_blocks

    def count(paths):
        counts["passes"] += len(paths)
        counts["paths"] += sum(paths) - len(paths)

    def decode_block(*given):
        data, paths = one(*given)
        count([paths] * bool(paths))
        return data, paths

    def decode_blocks(soft, rate, list_size):
        data, ranks = many(soft, rate, list_size)
        count([rank or list_size for rank in ranks.tolist()])
        return data, ranks

    monkeypatch.setattr(convolutional, "decode_block", decode_block)
    monkeypatch.setattr(convolutional, "decode_blocks", decode_blocks)
    return counts


def junk(count, start=CODED_RTP, size=120):
    rng = np.random.default_rng(count)
    return [start + rng.bytes(size - len(start)) for _ in range(count)]


def read(reader, datagrams):
    """Whether each is a packet."""
    return [isinstance(reader.read(each), Packet) for each in datagrams]


@pytest.mark.parametrize("start", [CODED_RTP, b"\x80\x7c", b"\x90\xff"])
def test_junk_costs_about_one_plain_pass_each(work, start):
    assert not any(read(PacketReader(KEY), junk(2000, start)))
    assert work["passes"] < 1.1 * 2000 and work["paths"] < 6 * 2000


def test_a_true_head_on_a_forged_body_buys_no_lists(work):
    real = send(3000, None, code=CODE, key=bytes(32))[1][0]
    assert not any(read(PacketReader(KEY), junk(2000, real[:200], len(real))))
    assert work["passes"] < 2 * 2000 and work["paths"] < 16 * 2000


@pytest.mark.parametrize("rate", CODE_RATES)
@pytest.mark.parametrize("junk_each", [7, 10])
def test_a_stream_is_joined_among_junk_and_then_loses_nothing(rate, junk_each):
    reader, found = PacketReader(KEY), []
    read(reader, junk(300))
    for each in send(80_000, None, code=ChannelCode("rcpc", (rate,)), key=KEY)[1]:
        read(reader, junk(junk_each))
        found += read(reader, [each])
    assert found.index(True) < 40 and all(found[found.index(True) :])


def test_junk_takes_no_list_from_a_noisy_stream():
    rng = np.random.default_rng(0)
    first, *rest = send(150_000, None, code=CODE, key=KEY)[1]
    noisy = [flipped(each, rng, 0.022) for each in rest]
    alone, among, plain = PacketReader(KEY), PacketReader(KEY), PacketReader(KEY, list_size=1)
    assert all(read(each, [first]) == [True] for each in (alone, among, plain))
    expected = read(alone, noisy)
    assert [read(among, [*junk(9), each])[-1] for each in noisy] == expected
    assert sum(expected) > 3 * sum(read(plain, noisy)) and sum(expected) > len(noisy) / 2


def test_junk_with_a_streams_own_ssrc_is_bounded_and_the_stream_goes_on(work):
    first, *rest = send(120_000, None, code=CODE, key=KEY)[1]
    reader = PacketReader(KEY)
    read(reader, [first])
    assert all(read(reader, [*junk(20, each[:12]), each])[-1] for each in rest)
    assert work["paths"] < 8 * 20 * len(rest)


def test_well_coded_forgeries_are_mostly_left_undecoded_and_a_stream_is_still_joined(work):
    forged, reader = send(3000, None, code=CODE, key=bytes(32))[1][0], PacketReader(KEY)
    assert not any(read(reader, [forged] * 2000)) and work["passes"] < 2 * 2000
    stream = send(700_000, None, code=CODE, key=KEY)[1]
    found = [read(reader, [forged, forged, each])[-1] for each in stream]
    assert found.index(True) < 400 and all(found[found.index(True) :])


def test_a_streams_own_heads_on_forged_bodies_buy_only_the_lists_that_it_has_earned(work):
    first, *rest = send(40_000, None, code=CODE, key=KEY)[1]
    reader = PacketReader(KEY)
    read(reader, [first])
    assert all(read(reader, [*junk(5, each[:200], len(each)), each])[-1] for each in rest)
    assert work["paths"] < 1300 * len(rest)
