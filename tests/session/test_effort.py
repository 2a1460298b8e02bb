import pytest

from mdstream.session.effort import EffortGovernor


def test_effort_falls_until_the_coder_keeps_up_and_comes_back_when_there_is_time():
    governor = EffortGovernor(3)
    for _ in range(20):
        governor.record(0.5 * (0.7, 0.8, 1.1, 1.5)[governor.level], 0.5)
    assert governor.level == 1
    for _ in range(200):
        governor.record(0.1, 0.5)
    assert governor.level == 3


def seconds_to_step(governor, load, step, video_s=0.25):
    """How much video passes at this load until the governor steps, which must be this way."""
    for count in range(1, 1000):
        if made := governor.record(load * video_s, video_s):
            assert made == step
            return count * video_s
    return None


@pytest.mark.parametrize(("load", "level"), [(0.89, 2), (0.91, 0)])
def test_effort_falls_only_above_nine_tenths_of_real_time_and_stops_at_zero(load, level):
    governor = EffortGovernor(2)
    steps = [governor.record(load * 0.5, 0.5) for _ in range(100)]
    assert (governor.level, sum(steps)) == (level, level - 2)


def test_one_stall_is_forgiven_however_long_and_a_second_is_not():
    governor = EffortGovernor(2)
    assert [governor.record(60.0, 0.3) for _ in range(2)] == [0, -1]


def test_a_long_gof_is_only_half_of_the_evidence():
    assert EffortGovernor(2).record(12.0, 10.0) == 0
    assert EffortGovernor(2).record(14.0, 10.0) == -1


def test_each_step_down_doubles_the_wait_to_step_up_until_it_is_two_minutes():
    governor = EffortGovernor(1)
    for wait_s in (4, 8, 16, 32, 64, 120, 120):
        assert seconds_to_step(governor, 2.0, -1) <= 1
        assert wait_s <= seconds_to_step(governor, 0.0, 1) <= wait_s + 0.25


def test_effort_rises_only_after_unbroken_idleness():
    governor = EffortGovernor(1)
    seconds_to_step(governor, 2.0, -1)
    assert seconds_to_step(governor, 0.61, 1) is None
    assert seconds_to_step(governor, 0.0, 1) == 4


def test_after_a_step_the_load_is_taken_to_be_midway_until_shown_otherwise():
    governor = EffortGovernor(2)
    seconds_to_step(governor, 2.0, -1)
    assert governor.record(1.1, 1.0) == -1
    assert governor.record(1.0, 1.0) == 0
