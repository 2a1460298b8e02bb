import pytest
from pytest import approx

from mdstream.session.frames.latency import LatencyBudget

FRAME_S = 0.05


def budget(latency_s=0.4, frame_s=FRAME_S):
    subject = LatencyBudget(latency_s, frame_s)
    subject.crossing_s, subject.decode_s = 0.018, 0.0
    return subject


def advanced(subject, frames, lateness_s, may_burst=False):
    for _ in range(frames):
        subject.advance(lateness_s, may_burst)
    return subject.delay_s


@pytest.mark.parametrize(("latency_s", "crossing_s"), [(0.4, 0.025), (0.04, 0.01)])
def test_a_frame_closes_in_time_to_cross_and_be_decoded(latency_s, crossing_s):
    subject = LatencyBudget(latency_s, FRAME_S)
    assert subject.closing_s == approx(latency_s - crossing_s - 0.002) and subject.pace == 1
    subject.encoded(0.012)
    assert subject.allowance_s == approx(0.002 + 1.5 * 0.004)
    subject.decode_s = 0.01
    assert subject.allowance_s == approx(0.017)


def test_the_time_to_encode_is_the_median_of_the_last_15():
    subject = budget()
    for encode_s in [9.0] * 20 + [1.0] * 8:
        before_s = subject.encode_s
        subject.encoded(encode_s)
    assert (before_s, subject.encode_s) == (9, 1)


def test_a_frame_that_comes_late_is_timed_evenly_by_up_to_a_twelfth_of_the_latency():
    subject = budget(0.24)
    times_s = [subject.smoothed(each) for each in (1.0, 1.06, 1.09, 2.0)]
    assert times_s == approx([1.0, 1 + 1.005 * FRAME_S, 1.09, 1.98])


@pytest.mark.parametrize(
    ("frame_s", "may_burst", "sending_s"),
    [(0.05, False, 0.05), (0.01, False, 0.02), (1, False, 0.2), (0.05, True, 0.008)],
)
def test_the_latency_is_raised_if_it_leaves_under_half_a_frames_time(frame_s, may_burst, sending_s):
    most_s = 0.4 - 0.02 - 0.01 - sending_s / 2
    met, missed = budget(frame_s=frame_s), budget(frame_s=frame_s)
    met.encoded(0.01), missed.encoded(0.01)
    assert advanced(met, 1, most_s - 0.001, may_burst) == 0.4
    assert advanced(missed, 1, most_s + 0.001, may_burst) == approx(0.401 + 0.7 * sending_s)
    assert advanced(missed, 40, 99.0) == 10


def test_it_rises_only_for_a_lateness_that_lasts_and_falls_slowly():
    subject = budget(frame_s=0.06)
    advanced(subject, 1, 0.0)
    assert advanced(subject, 4, 0.908) == 0.4 and advanced(subject, 1, 0.908) == approx(1)
    assert advanced(subject, 5, 0.0) == approx(1 - 5 * 0.5 * 0.06)


def test_a_backlog_adds_to_the_delay_and_is_worked_off_by_frames_that_take_less_time():
    subject = budget()
    subject.backlog_s = 0.04
    advanced(subject, 2, 0.0)
    assert (subject.backlog_s, subject.pace, subject.closing_s) == approx((0.01, 0.7, 0.39))
    advanced(subject, 1, 0.0)
    assert (subject.backlog_s, subject.pace) == (0, 1)


def test_a_raised_latency_is_warned_of_after_15_frames_and_again_if_a_quarter_higher(caplog):
    subject = budget(frame_s=0.25)
    for frames, delay_s in ((14, 0.6), (1, 0.0), (14, 0.6), (1, 0.0)):
        advanced(subject, frames, delay_s - 0.26)
    assert not caplog.messages
    for delay_s in (0.6, 0.74, 0.76):
        advanced(subject, 15, delay_s - 0.26)
    message = "This path cannot meet a --latency of 400 ms; running at {} ms."
    assert caplog.messages == [message.format(600), message.format(760)]


@pytest.mark.parametrize(("frame_s", "count"), [(0.02, 1), (0.001, 0)])
def test_a_few_milliseconds_are_not_worth_a_warning(frame_s, count, caplog):
    advanced(budget(frame_s=frame_s), 15, 0.377, may_burst=not count)
    assert len(caplog.messages) == count
