import pytest

from mdstream.session.effort import EffortGovernor, encoding_governor


def new_governor(most):
    return EffortGovernor("Working", [f"at {level}" for level in range(most + 1)])


def step_of(governor, work_s, video_s):
    before = governor.level
    governor.record(work_s, video_s)
    return governor.level - before


def test_each_step_is_logged_with_its_cause_and_the_new_level(caplog):
    caplog.set_level("INFO")
    governor = encoding_governor()
    seconds_to_step(governor, 2.0, -1)
    seconds_to_step(governor, 0.0, 1)
    assert [(each.levelname, each.getMessage()) for each in caplog.records] == [
        ("WARNING", "Encoding cannot keep up; search effort is now 2 of 3."),
        ("INFO", "Encoding has time to spare; search effort is now 3 of 3."),
    ]


def test_effort_falls_until_the_coder_keeps_up_and_comes_back_when_there_is_time():
    governor = new_governor(3)
    for _ in range(20):
        step_of(governor, 0.5 * (0.7, 0.8, 1.1, 1.5)[governor.level], 0.5)
    assert governor.level == 1
    for _ in range(200):
        step_of(governor, 0.1, 0.5)
    assert governor.level == 3


def seconds_to_step(governor, load, step, video_s=0.25):
    """How much video passes at this load until the governor steps, which must be this way."""
    for count in range(1, 1000):
        if made := step_of(governor, load * video_s, video_s):
            assert made == step
            return count * video_s
    return None


@pytest.mark.parametrize(("load", "level"), [(0.89, 2), (0.91, 0)])
def test_effort_falls_only_above_nine_tenths_of_real_time_and_stops_at_zero(load, level):
    governor = new_governor(2)
    steps = [step_of(governor, load * 0.5, 0.5) for _ in range(100)]
    assert (governor.level, sum(steps)) == (level, level - 2)


def test_one_stall_is_forgiven_however_long_and_a_second_is_not():
    governor = new_governor(2)
    assert [step_of(governor, 60.0, 0.3) for _ in range(2)] == [0, -1]


def test_a_long_gof_is_only_half_of_the_evidence():
    assert step_of(new_governor(2), 12.0, 10.0) == 0
    assert step_of(new_governor(2), 14.0, 10.0) == -1


def test_each_step_down_doubles_the_wait_to_step_up_until_it_is_two_minutes():
    governor = new_governor(1)
    for wait_s in (4, 8, 16, 32, 64, 120, 120):
        assert seconds_to_step(governor, 2.0, -1) <= 1
        assert wait_s <= seconds_to_step(governor, 0.0, 1) <= wait_s + 0.25


def test_effort_rises_only_after_unbroken_idleness():
    governor = new_governor(1)
    seconds_to_step(governor, 2.0, -1)
    assert seconds_to_step(governor, 0.61, 1) is None
    assert seconds_to_step(governor, 0.0, 1) == 4


def test_after_a_step_the_load_is_taken_to_be_midway_until_shown_otherwise():
    governor = new_governor(2)
    seconds_to_step(governor, 2.0, -1)
    assert step_of(governor, 1.1, 1.0) == -1
    assert step_of(governor, 1.0, 1.0) == 0
