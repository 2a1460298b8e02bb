import pytest

from mdstream.session.frames.path_counts import PathCounts
from mdstream.wire.packets.frame_packet import COUNTS


def after(*counts, path=0, tally=None):
    tally = tally or PathCounts()
    for count in counts:
        tally.arrived(path, count)
    return tally


@pytest.mark.parametrize(
    ("counts", "sent", "lost"),
    [
        pytest.param((), 0, 0, id="nothing"),
        pytest.param((70, 71, 72), 3, 0, id="joined late"),
        pytest.param((0, 1, 5), 6, 3, id="a burst"),
        pytest.param((0, 2, 1, 3), 4, 0, id="reordered"),
        pytest.param((0, 1, 1), 2, 0, id="doubled"),
        pytest.param((COUNTS - 2, 1), 4, 2, id="wrapped"),
        pytest.param((0, COUNTS // 2 - 1), COUNTS // 2, COUNTS // 2 - 2, id="the longest gap"),
    ],
)
def test_gaps_in_a_paths_counts_are_its_losses(counts, sent, lost):
    assert after(*counts).take() == (sent, lost)


def test_each_path_counts_alone_and_each_packet_is_reported_once():
    tally = after(500, 502, path=1, tally=after(0, 1))
    assert tally.take() == (5, 1)
    assert after(2, tally=tally).take() == (1, 0)
