import numpy as np
import pytest

from mdstream.options import LossRange
from mdstream.wire.packets.reader import PacketReader
from tests.wire.streams import assemble, assert_prefixes, receive, send


def read(datagrams):
    return list(map(PacketReader().read, datagrams))


@pytest.mark.parametrize("seed", range(3))
def test_any_k_packets_give_back_the_layers_that_need_k(seed):
    gof, datagrams = send(150_000, LossRange(0, 0.5))
    packets = read(datagrams)
    np.random.default_rng(seed).shuffle(packets)
    layout = packets[0].header.layout
    assert len(layout.ks) > 2
    sizes = np.cumsum(np.multiply(layout.ks, layout.parts[0].widths))
    for k, size in zip(layout.ks, sizes, strict=True):
        assembly = assemble(packets[:k])
        received, report = assembly.finish()
        assert_prefixes(received, gof)
        assert sum(report.usable_bytes) >= size
        assert (report.usable_bytes == report.sent_bytes) == (k == layout.ks[-1])
    assert report.packets_repaired == len(packets) - layout.ks[-1]


def test_a_layer_that_cannot_be_repaired_still_gives_most_descriptions_whole():
    gof, datagrams = send(150_000)
    layout = read(datagrams[:1])[0].header.layout
    received, report = receive(datagrams[: layout.ks[-1] - 1])
    assert_prefixes(received, gof)
    assert 8 < np.equal(report.usable_bytes, report.sent_bytes).sum() < 16
    assert min(report.usable_bytes) > 0
    assert "l" in report.packet_states


def test_the_default_keeps_a_start_of_every_description_far_past_its_range():
    _, datagrams = send(150_000)
    assert min(receive(datagrams[::3])[1].usable_bytes) > 0


def test_thousands_of_packets_survive_a_long_burst():
    gof, datagrams = send(800_000, packet_size=200)
    assert len(datagrams) >= 4000
    received, report = receive(datagrams[:1000] + datagrams[1500:])
    assert_prefixes(received, gof)
    assert report.usable_bytes == report.sent_bytes


@pytest.mark.parametrize("descriptions", [1, 16])
@pytest.mark.parametrize("budget", [2400, 3600])
def test_a_gof_of_two_or_three_packets_survives_the_loss_of_any(budget, descriptions):
    gof, datagrams = send(budget, LossRange(0, 0.5), descriptions)
    for lost in range(len(datagrams)):
        received, report = receive(datagrams[:lost] + datagrams[lost + 1 :])
        assert_prefixes(received, gof)
        assert min(report.usable_bytes) > 0


def test_without_protection_descriptions_take_turns_and_a_loss_cuts_at_most_two():
    gof, datagrams = send(150_000, None)
    assert min(receive(datagrams[:32])[1].usable_bytes) > 0
    for lost in (0, 40, len(datagrams) - 1):
        received, report = receive(datagrams[:lost] + datagrams[lost + 1 :])
        assert_prefixes(received, gof)
        assert 1 <= np.less(report.usable_bytes, report.sent_bytes).sum() <= 2
        assert report.packet_states.index("l") == lost


@pytest.mark.parametrize(("paths", "budget"), [(2, 2500), (2, 400_000), (3, 60_000), (8, 60_000)])
def test_any_one_path_alone_gives_the_start_of_every_description(paths, budget):
    gof, datagrams = send(budget, paths=paths)
    for path in range(paths):
        received, report = receive(datagrams[path::paths])
        assert_prefixes(received, gof)
        assert min(report.usable_bytes) > 0.02 * min(report.sent_bytes)


def test_without_protection_each_of_two_paths_carries_a_checkerboard_of_descriptions():
    _, datagrams = send(60_000, None, paths=2)
    for path, members in enumerate([{0, 3}, {1, 2}]):
        report = receive(datagrams[path::2])[1]
        whole = np.flatnonzero(np.equal(report.usable_bytes, report.sent_bytes))
        assert len(whole) == 8 and set(whole % 4) == members


def test_duplicates_and_other_gofs_packets_are_not_taken():
    packets, others = read(send(5000)[1]), read(send(9000)[1])
    assembly = assemble(packets[:-1])
    assert not assembly.add(packets[0])
    assert not assembly.add(others[len(packets) - 1])
    assert not assembly.complete
    assert assembly.add(packets[-1])
    assert assembly.complete and assembly.finish()[1].packets_received == len(packets)
