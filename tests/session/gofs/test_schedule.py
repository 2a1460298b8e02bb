import pytest
from pytest import approx

from mdstream.session.gofs.schedule import CUSHION, MAX_BURST_S, EvenSchedule


def take(schedule, now_s):
    due = []
    while (head := schedule.peek()) and head[0] <= now_s:
        due.append(schedule.pop(now_s))
    return due


def drained(schedule):
    """Each item's time, for a caller that wakes on time."""
    times_s = {}
    while head := schedule.peek():
        times_s[schedule.pop(head[0])] = head[0]
    return times_s


def behind(excess_s, gofs, gof_s=0.5):
    """A schedule whose latest GOFs each waited this much longer than the cushion."""
    schedule = EvenSchedule(gof_s)
    schedule.add([(1, "first")], gof_s + excess_s, 0.0)
    for number in range(1, gofs + 1):
        schedule.add([(1, number)], gof_s, number * gof_s)
    return schedule


def test_an_empty_schedule_has_nothing_due_and_asks_for_no_cut():
    schedule = EvenSchedule(0.5)
    assert (schedule.peek(), take(schedule, 9.0), schedule.share) == (None, [], 1)


@pytest.mark.parametrize(("gof_s", "wait_s"), [(0.5, CUSHION * 0.5), (10.0, CUSHION * 1.1)])
def test_the_first_gof_waits_for_a_cushion_that_stops_growing_with_long_gofs(gof_s, wait_s):
    schedule = EvenSchedule(gof_s)
    schedule.add([(1, "a")], gof_s, 3.0)
    assert take(schedule, 3 + wait_s - 0.001) == []
    assert drained(schedule) == approx({"a": 3 + wait_s})


def test_items_are_spread_by_their_bytes_and_the_next_gof_follows_on():
    schedule = EvenSchedule(1.0)
    schedule.add([(100, "a"), (300, "b"), (100, "c")], 0.5, -CUSHION)
    schedule.add([(100, "d")], 1.0, 0.0)
    assert drained(schedule) == approx({"a": 0, "b": 0.1, "c": 0.4, "d": 0.5})


def test_a_gof_that_comes_after_a_gap_leaves_at_once():
    schedule = EvenSchedule(1.0)
    schedule.add([(1, "a")], 1.0, 0.0)
    schedule.add([(1, "b")], 1.0, 5.0)
    assert drained(schedule)["b"] == 5


def test_a_caller_that_is_slightly_late_moves_nothing():
    schedule = EvenSchedule(1.0)
    schedule.add([(1, n) for n in range(50)], 1.0, -CUSHION)
    assert take(schedule, 0.9 * MAX_BURST_S) == [0, 1, 2]
    assert schedule.peek()[0] == approx(0.06)


def test_after_a_stall_the_rest_move_later_and_do_not_burst():
    schedule = EvenSchedule(1.0)
    schedule.add([(1, n) for n in range(50)], 1.0, -CUSHION)
    assert take(schedule, 3 + MAX_BURST_S) == [0, 1, 2]
    schedule.add([(1, "next")], 1.0, 3.1)
    schedule.add([(1, "after a gap")], 1.0, 9.0)
    times_s = drained(schedule)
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
    schedule = behind(0.23, 4)
    schedule.add([(1, "short")], 0.5 - 0.1, 2.5)
    assert schedule.share == approx(0.85)


def test_time_that_is_saved_also_comes_off_the_waits_before_it():
    schedule = behind(0.23, 4)
    schedule.add([(1, "short, but early")], 0.5 - 0.1, 2.3)
    assert schedule.share == approx(0.85)


def test_a_sender_that_takes_its_share_gets_back_to_the_cushion():
    schedule = behind(0.4, 1)
    for number in range(2, 40):
        schedule.add([(1, number)], schedule.share * 0.5, number * 0.5)
    assert schedule.share == 1
    assert drained(schedule)[39] - 39 * 0.5 == approx(CUSHION * 0.5, abs=0.02)
