import pytest
from pytest import approx

from mdstream.session.sending.pacer import CUSHION, MAX_BURST_S, Pacer


def drained(pacer):
    """Each item's time, for a caller that wakes on time."""
    times_s = {}
    for _ in range(100):
        if (due_s := pacer.next_s()) is not None:
            times_s |= dict.fromkeys(pacer.take(due_s), due_s)
    return times_s


def behind(excess_s, gofs, gof_s=0.5):
    """A pacer whose latest GOFs each waited this much longer than the cushion."""
    pacer = Pacer(gof_s)
    pacer.add([(1, "first")], gof_s + excess_s, 0.0)
    for number in range(1, gofs + 1):
        pacer.add([(1, number)], gof_s, number * gof_s)
    return pacer


def test_an_empty_pacer_has_nothing_due_and_asks_for_no_cut():
    pacer = Pacer(0.5)
    assert (pacer.next_s(), pacer.take(9.0), pacer.share) == (None, [], 1)


@pytest.mark.parametrize(("gof_s", "wait_s"), [(0.5, CUSHION * 0.5), (10.0, CUSHION * 1.1)])
def test_the_first_gof_waits_for_a_cushion_that_stops_growing_with_long_gofs(gof_s, wait_s):
    pacer = Pacer(gof_s)
    pacer.add([(1, "a")], gof_s, 3.0)
    assert pacer.take(3 + wait_s - 0.001) == []
    assert drained(pacer) == approx({"a": 3 + wait_s})


def test_items_are_spread_by_their_bytes_and_the_next_gof_follows_on():
    pacer = Pacer(1.0)
    pacer.add([(100, "a"), (300, "b"), (100, "c")], 0.5, -CUSHION)
    pacer.add([(100, "d")], 1.0, 0.0)
    assert drained(pacer) == approx({"a": 0, "b": 0.1, "c": 0.4, "d": 0.5})


def test_a_gof_that_comes_after_a_gap_leaves_at_once():
    pacer = Pacer(1.0)
    pacer.add([(1, "a")], 1.0, 0.0)
    pacer.add([(1, "b")], 1.0, 5.0)
    assert drained(pacer)["b"] == 5


def test_a_caller_that_is_slightly_late_moves_nothing():
    pacer = Pacer(1.0)
    pacer.add([(1, n) for n in range(50)], 1.0, -CUSHION)
    assert pacer.take(0.9 * MAX_BURST_S) == [0, 1, 2]
    assert pacer.next_s() == approx(0.06)


def test_after_a_stall_the_rest_move_later_and_do_not_burst():
    pacer = Pacer(1.0)
    pacer.add([(1, n) for n in range(50)], 1.0, -CUSHION)
    assert pacer.take(3 + MAX_BURST_S) == [0, 1, 2]
    pacer.add([(1, "next")], 1.0, 3.1)
    pacer.add([(1, "after a gap")], 1.0, 9.0)
    times_s = drained(pacer)
    assert (times_s[3], times_s["next"], times_s["after a gap"]) == approx((3.06, 4, 9))


@pytest.mark.parametrize(("gof_s", "gofs"), [(0.25, 8), (0.5, 4), (1.0, 3)])
def test_a_wait_cuts_gofs_once_it_has_stood_for_two_seconds_and_three_gofs(gof_s, gofs):
    assert behind(0.04, gofs - 1, gof_s).share == 1
    assert behind(0.04, gofs, gof_s).share == approx(0.95)


@pytest.mark.parametrize(
    ("excess_s", "share"), [(0.009, 1), (0.011, 0.95), (0.12, 0.85), (0.33, 0.65), (9, 0.5)]
)
def test_the_cut_follows_the_wait_in_twentieths_down_to_half(excess_s, share):
    assert behind(excess_s, 4).share == approx(share)


def test_a_wait_of_more_than_a_whole_gof_cuts_at_once():
    assert behind(0.5 + 0.12, 1).share == approx(0.85)


def test_time_that_a_short_gof_saves_is_counted_at_once():
    pacer = behind(0.23, 4)
    pacer.add([(1, "short")], 0.5 - 0.1, 2.5)
    assert pacer.share == approx(0.85)


def test_time_that_is_saved_also_comes_off_the_waits_before_it():
    pacer = behind(0.23, 4)
    pacer.add([(1, "short, but early")], 0.5 - 0.1, 2.3)
    assert pacer.share == approx(0.85)


def test_a_sender_that_takes_its_share_gets_back_to_the_cushion():
    pacer = behind(0.4, 1)
    for number in range(2, 40):
        pacer.add([(1, number)], pacer.share * 0.5, number * 0.5)
    assert pacer.share == 1
    assert drained(pacer)[39] - 39 * 0.5 == approx(CUSHION * 0.5, abs=0.02)
