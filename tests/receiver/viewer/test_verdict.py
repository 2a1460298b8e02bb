import pytest

from mdstream.receiver.viewer.verdict import Judge
from mdstream.session.frames.path_counts import PathCounts
from tests.receiver.pages import row

TWO_WAY = {"mode": "two-way", "path_packets": 7}


@pytest.mark.parametrize(
    ("changes", "link_loss", "trouble"),
    [
        ({}, 0.3, ""),
        ({"packets_lost": 0, "host_drops": 3}, 0, "too busy, and drops 30%"),
        ({"packets_lost": 0, "late": True}, 0, "too busy, and shows 100%"),
        ({"packets_lost": 0, "packets": 0}, 0, "sender skips 100%"),
        ({"dropped": {"late": 3}}, 0, "30% of the packets are not lost, but late"),
        (TWO_WAY, 0, "30% of the packets are not lost, but late"),
        (TWO_WAY | {"path_packets": 10, "path_lost": 3}, 0.3, ""),
        (TWO_WAY | {"path_packets": 0, "packets_received": 0, "packets_lost": 10}, 1, ""),
    ],
)
def test_the_link_is_blamed_only_for_what_never_came(changes, link_loss, trouble):
    judge = Judge()
    judge.add(row(time_s=0.0, packets_lost=10))
    judge.add(row(time_s=9.0, **changes))
    verdict = judge.verdict(is_busy=False)
    assert verdict.link_loss == pytest.approx(link_loss)
    assert trouble in verdict.trouble and bool(trouble) == bool(verdict.trouble)
    assert ("too busy" in judge.verdict(is_busy=True).trouble) == bool(trouble)


def test_a_paths_counts_show_its_loss_through_a_wrap_and_reordering():
    counts = PathCounts()
    for count in (65534, 65535, 2, 2):
        counts.arrived(0, count)
    assert counts.take() == (5, 2)
    counts.arrived(0, 0)
    assert counts.take() == (0, -1)
