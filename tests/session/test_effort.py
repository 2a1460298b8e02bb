from mdstream.session.effort import EffortGovernor


def test_effort_falls_until_the_coder_keeps_up_and_comes_back_when_there_is_time():
    governor = EffortGovernor(3)
    for _ in range(20):
        governor.record(0.5 * (0.7, 0.8, 1.1, 1.5)[governor.level], 0.5)
    assert governor.level == 1
    for _ in range(200):
        governor.record(0.1, 0.5)
    assert governor.level == 3
