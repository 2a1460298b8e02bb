import pytest
from pytest import approx

from mdstream.session.frames.clock import FrameClock


def new_clock():
    """A packet left at 2 s and arrived at 52 s. It was of the video's second 1."""
    return FrameClock(8, 2000, 1.0, 52.0)


def judged(clock, late_count, overdue_s, is_one_way=True, rest_s=-0.2):
    for index in range(96):
        clock.judge((overdue_s if index < late_count else rest_s) - clock.extra_s, is_one_way)
    return clock.extra_s


def test_the_offset_is_the_least_transit_and_jitter_is_a_peak_above_it_that_fades():
    clock = new_clock()
    assert (clock.offset_s, clock.jitter_s, clock.quickest_s, clock.decode_s) == (50, 0, 51, 0)
    assert clock.sent_s(70_000 % 2**16, 120.1) == 70 and clock.jitter_s == approx(0.1)
    assert clock.sent_s(71_000 % 2**16, 120.9) == 71
    assert (clock.offset_s, clock.jitter_s) == approx((49.9, 0.099))


@pytest.mark.parametrize(("media_s", "quickest_s"), [(3.2, 50.8), (9, 50), (1, 51.002)])
def test_the_videos_time_is_followed_quickly_ahead_and_slowly_behind(media_s, quickest_s):
    clock = new_clock()
    clock.follow_video(1.0 + 2, 54.0)
    clock.follow_video(media_s + 2, 56.0)
    assert clock.quickest_s == approx(quickest_s)


@pytest.mark.parametrize(
    ("late_count", "overdue_s", "is_one_way", "extra_s"),
    [(25, 0.1, True, 0.105), (24, 0.1, True, 0), (96, 9, True, 2), (96, 0.1, False, 0)],
)
def test_one_way_it_waits_longer_if_over_a_quarter_are_late(
    late_count, overdue_s, is_one_way, extra_s
):
    clock = new_clock()
    assert judged(clock, late_count, overdue_s, is_one_way) == approx(extra_s)
    assert clock.offset_s == approx(50 + extra_s)


@pytest.mark.parametrize(
    ("late_count", "overdue_s", "extra_s"),
    [(4, 9, 0.4 * 2 / 3 - 0.002), (5, 0.395, 0.4), (5, 0.393, 0.398), (5, 9, 0.4)],
)
def test_the_wait_eases_off_towards_what_19_in_20_need(late_count, overdue_s, extra_s):
    clock = new_clock()
    judged(clock, 96, 0.395)
    assert judged(clock, late_count, overdue_s) == approx(extra_s)
    for _ in range(40):
        judged(clock, 0, 0)
    assert clock.extra_s == 0


def test_a_longer_wait_is_warned_of_when_it_has_grown_by_half(caplog):
    clock = new_clock()
    for overdue_s in (0.014, 0.095, 0.164, 0.17):
        judged(clock, 96, overdue_s)
    message = "This path cannot meet the sender's --latency; playing {} ms later."
    assert caplog.messages == [message.format(100), message.format(175)]


def test_a_frame_is_played_at_its_own_time_or_the_usual_one_and_sooner_to_finish():
    clock = new_clock()
    clock.shows_s[16] = 52.5
    assert (clock.play_s(2.0), clock.play_s(3.0)) == (52.5, 54)
    clock.finish_by(4.0, 54.75)
    assert (clock.play_s(2.0), clock.play_s(3.0)) == (52.5, 53.75)


def test_the_time_to_decode_is_the_median_of_the_last_15():
    clock = new_clock()
    for decode_s in [9.0] * 20 + [1.0] * 8:
        before_s = clock.decode_s
        clock.observe_decoding(decode_s)
    assert (before_s, clock.decode_s) == (9, 1)


def test_the_wait_ends_as_soon_as_the_sender_hears_us():
    clock = new_clock()
    assert judged(clock, 96, 0.395) > 0
    clock.judge(0.3, is_one_way=False)
    assert clock.extra_s == 0
