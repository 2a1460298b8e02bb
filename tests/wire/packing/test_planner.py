from dataclasses import replace

import pytest

from mdstream.errors import UsageError
from mdstream.options import ChannelCode, LossRange, Protection
from mdstream.wire import limits
from mdstream.wire.packets.framing import plan_envelope
from mdstream.wire.packets.sealing import SEAL_BYTES
from mdstream.wire.packets.shares import Shares
from mdstream.wire.packing.columns import fit_columns
from mdstream.wire.packing.planner import COLUMNS_RESERVE_BYTES, MOST_PACKETS_SENT, Planner
from tests.wire.streams import random_gof, stream_info

PREFACE_BYTES = 3
"""The version and the packet's index."""
FRAMING_BYTES = 16
"""RTP's header, and the CRC."""
UEP = "uep:4/5,4/7,2/3"


def planner(code="none", paths=1, **options):
    code = ChannelCode.parse(code)
    return Planner(
        stream_info(4, code.splits_bits), Protection(channel_code=code, **options), paths
    )


def plan(budget, loss=None, code="none", paths=1, uneven=False, **options):
    info = stream_info(4, ChannelCode.parse(code).splits_bits)
    gof = random_gof(info, 2 * budget + 800, uneven=uneven)
    return planner(code, paths, **options).plan(gof, budget, loss, budget)


def parity_share(loss):
    layout = plan(24_000, loss).header.layout
    return 1 - layout.source_bytes / (layout.packet_count * layout.body_bytes)


def test_the_least_budget_is_a_packet_on_each_path_and_a_key_adds_its_seal():
    least = planner().min_wire_bytes
    assert planner(paths=3).min_wire_bytes == 3 * least
    assert planner(key=bytes(32)).min_wire_bytes == least + SEAL_BYTES


def test_the_least_budget_leaves_eight_bytes_of_body_beside_the_longest_header():
    unused_side_bytes = 15 - 2
    body_bytes = plan(planner().min_wire_bytes).header.layout.body_bytes
    assert 8 < body_bytes - unused_side_bytes <= 8 + 4


def test_a_packet_size_with_no_room_for_video_is_refused():
    with pytest.raises(UsageError, match="--packet-size 200 leaves no room"):
        planner("rcpc:1/3", packet_size=200, key=bytes(32))


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({}, limits.MAX_GOF_BYTES),
        ({"code": "crc"}, limits.MAX_CODED_GOF_BYTES),
        ({"packet_size": 200}, 200 * MOST_PACKETS_SENT),
    ],
)
def test_a_budget_must_lie_between_one_packet_and_what_a_receiver_takes(options, most):
    subject = planner(**options)
    least = subject.min_wire_bytes
    subject.check_budget(least)
    subject.check_budget(most)
    with pytest.raises(UsageError, match=f"at least {least}; raise the rate"):
        subject.check_budget(least - 1)
    with pytest.raises(UsageError, match=f"at most {most}; lower the rate"):
        subject.check_budget(most + 1)


@pytest.mark.parametrize(
    ("budget", "paths", "count"),
    [(500, 1, 1), (1200, 1, 1), (12_000, 1, 10), (12_600, 1, 11), (500, 2, 2), (12_000, 3, 12)],
)
def test_a_gof_takes_the_fewest_packets_that_fill_its_budget_alike_on_each_path(
    budget, paths, count
):
    header, envelope = plan(budget, paths=paths)
    assert (header.layout.packet_count, header.layout.paths) == (count, paths)
    assert envelope.payload_bytes == budget // count - FRAMING_BYTES


def test_a_few_spare_bytes_are_not_worth_another_header():
    assert plan(12_020).header.layout.packet_count == 10


@pytest.mark.parametrize("paths", [1, 2])
def test_a_large_gof_is_cut_into_equal_blocks_with_as_many_from_each_path(paths):
    layout = plan(200 * 601, paths=paths, packet_size=200).header.layout
    assert layout.blocks == 3
    assert layout.packet_count % (3 * paths) == 0
    assert 600 <= layout.packet_count <= 606


def test_the_largest_budget_stays_within_the_limit_on_packets():
    gof, budget = random_gof(stream_info(4), 1000), 200 * MOST_PACKETS_SENT
    header, _ = planner(packet_size=200).plan(gof, budget, None, budget)
    assert MOST_PACKETS_SENT <= header.layout.packet_count <= limits.MAX_GOF_PACKETS


@pytest.mark.parametrize("code", ["none", "rcpc:1/2", UEP, "headers"])
@pytest.mark.parametrize(("budget", "loss"), [(6000, None), (6000, LossRange()), (0, LossRange())])
def test_header_and_body_fill_the_payload_exactly(code, budget, loss):
    header, envelope = plan(budget or planner(code).min_wire_bytes, loss, code)
    assert PREFACE_BYTES + len(header.pack()) + header.layout.body_bytes == envelope.payload_bytes
    assert (header.frame_count, header.side, header.last) == (16, b"\x07\x2a", False)


def test_under_a_channel_code_the_count_is_the_one_whose_segments_carry_most():
    code = ChannelCode.parse("rcpc:1/2")
    header, envelope = plan(5000, code="rcpc:1/2")
    head = envelope.payload_bytes - header.layout.body_bytes
    carried = {
        count: count * (plan_envelope(code, min(5000 // count, 1200), head, 0).payload_bytes - head)
        for count in range(4, 12)
    }
    assert header.layout.packet_count == max(carried, key=carried.get)


def test_there_is_no_parity_without_loss_and_more_for_more_loss():
    assert parity_share(None) == 0
    assert 0 < parity_share(LossRange(0, 0.1)) < parity_share(LossRange(0.3, 0.5)) < 0.8


def test_earlier_bytes_get_more_parity():
    ks = plan(48_000, LossRange(0, 0.5)).header.layout.ks
    assert 2 < len(ks) <= limits.MAX_COLUMNS
    assert list(ks) == sorted(set(ks))


def test_small_packets_get_fewer_layers_since_each_costs_header_bytes():
    large, small = (
        plan(40 * size, LossRange(0, 0.5), packet_size=size).header.layout for size in (4000, 200)
    )
    assert 1 <= len(small.ks) < len(large.ks)


@pytest.mark.parametrize("loss", [None, LossRange()])
def test_tolerant_bytes_get_their_share_of_the_packets(loss):
    layout = plan(24_000, loss, "headers").header.layout
    tolerant = sum(k * width for k, width in zip(layout.ks, layout.parts[1].widths, strict=True))
    assert tolerant / layout.source_bytes == pytest.approx(1 / 4, abs=0.03)


@pytest.mark.parametrize(
    ("loss", "paths", "is_uneven"), [(None, 1, True), (LossRange(), 2, True), (None, 2, False)]
)
def test_busier_descriptions_get_more_unless_each_path_must_hold_whole_ones(loss, paths, is_uneven):
    weights = plan(24_000, loss, paths=paths, uneven=True).header.layout.parts[0].shares.weights(4)
    assert (weights[-1] > weights[0]) == is_uneven


@pytest.mark.parametrize("paths", [1, 2])
@pytest.mark.parametrize(("spare_bytes", "has_table"), [(47, False), (48, True)])
def test_a_table_of_shares_takes_at_most_a_sixteenth_of_a_packets_room(
    paths, spare_bytes, has_table
):
    budget = paths * (planner().min_wire_bytes + spare_bytes)
    gof = random_gof(stream_info(4), budget, uneven=True)
    header, _ = planner(paths=paths).plan(gof, budget, LossRange(), budget)
    assert (header.layout.parts[0].shares != Shares()) == has_table


def test_the_smallest_packet_size_that_is_taken_is_the_smallest_datagram():
    options = {"code": "rcpc:1/3", "key": bytes(32)}
    least = planner(**options).min_wire_bytes
    assert planner(packet_size=least, **options).min_wire_bytes == least
    with pytest.raises(UsageError, match="no room"):
        planner(packet_size=least - 1, **options)


def test_layers_are_given_up_one_at_a_time_until_their_header_fits(monkeypatch):
    def narrow(draft, envelope, preface_bytes, ks, widths):
        return fit_columns(draft, envelope, preface_bytes, ks, widths) if len(ks) < most else None

    most = len(plan(48_000, LossRange(0, 0.5)).header.layout.ks)
    monkeypatch.setattr("mdstream.wire.packing.planner.fit_columns", narrow)
    assert len(plan(48_000, LossRange(0, 0.5)).header.layout.ks) == most - 1


@pytest.mark.parametrize("side_bytes", range(2, 16))
def test_a_channel_coded_head_keeps_room_for_the_columns_of_erasure_layers(side_bytes):
    gof = replace(random_gof(stream_info(4, True), 50_000), side=bytes(side_bytes))
    plain, layered = (
        planner("headers").plan(gof, 24_000, loss, 20_000) for loss in (None, LossRange(0, 0.5))
    )
    room = layered.envelope.segments.payload_bytes(runs=1)
    assert room >= PREFACE_BYTES + len(plain.header.pack()) + COLUMNS_RESERVE_BYTES
    assert len(layered.header.layout.ks) > 2
