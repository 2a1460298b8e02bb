import pytest
from pytest import approx

from mdstream.session.gofs.jitter_buffer import JitterBuffer

BASE_S = 50.0
"""The quickest transit, which holds the offset between the clocks."""
MARGIN_S = 0.01 + 0.05 * 0.5


class Buffer(JitterBuffer):
    def __init__(self, gof_s=0.5):
        self.now_s = 0.0
        super().__init__(gof_s, BASE_S, self.now_s)

    def hear(self, moments, *lags_s):
        """Packets with these lags arrive together, at moments an eighth of a second apart."""
        for _ in range(moments):
            self.now_s += 0.125
            for lag_s in lags_s:
                self.observe(BASE_S + lag_s, self.now_s)
        return self

    def allowance_s(self, gof_s=0.5):
        """What lies between a GOF's deadline and its first frame, once the delay has settled."""
        self.advance(self.now_s + 1000)
        return self.play_s(0.0) - self.deadline_s(gof_s)


@pytest.mark.parametrize(("gof_s", "work_s"), [(0.5, 0.5), (4.0, 1.1)])
def test_at_first_a_gof_gets_a_small_margin_and_half_its_time_to_decode(gof_s, work_s):
    buffer = Buffer(gof_s)
    assert buffer.deadline_s(10.0) == approx(10 + BASE_S + 0.01 + 0.05 * work_s)
    assert buffer.play_s(10.0) == approx(buffer.deadline_s(10 + gof_s) + work_s / 2)


@pytest.mark.parametrize(("jitter_s", "extra_s"), [(0.1, 0.025), (1.0, 0.05), (2.0, 0.05)])
def test_the_deadline_follows_the_slowest_packets_with_a_little_to_spare(jitter_s, extra_s):
    buffer = Buffer().hear(3, jitter_s / 2, jitter_s, 0.0)
    assert (buffer.quickest_s, buffer.jitter_s) == approx((BASE_S, jitter_s))
    assert buffer.deadline_s(0.0) == approx(BASE_S + jitter_s + MARGIN_S + extra_s)


def test_a_quicker_packet_becomes_the_quickest():
    buffer = Buffer().hear(2, 0.0, -0.1, -0.05)
    assert (buffer.quickest_s, buffer.jitter_s) == approx((BASE_S - 0.1, 0.1))


@pytest.mark.parametrize(("gof_s", "jitter_s"), [(0.5, 0), (4.0, 2.5)])
def test_no_packet_is_waited_for_beyond_two_seconds_or_one_gof(gof_s, jitter_s):
    assert Buffer(gof_s).hear(45, 2.5, 0.0).jitter_s == (jitter_s or approx(0))


@pytest.mark.parametrize(("calm", "rough", "jitter_s"), [(9, 1, 0.1), (9, 2, 0), (20, 3, 0.1)])
def test_two_slow_moments_are_outliers_once_a_dozen_have_been_seen(calm, rough, jitter_s):
    assert Buffer().hear(calm, 0.0).hear(rough, 0.1).jitter_s == approx(jitter_s)


def test_jitter_is_remembered_for_forty_moments():
    buffer = Buffer().hear(3, 0.0, 0.19).hear(37, 0.0)
    assert buffer.jitter_s == approx(0.19)
    assert buffer.hear(1, 0.0).jitter_s == 0


def test_much_jitter_is_forgotten_after_a_dozen_calm_moments():
    buffer = Buffer().hear(10, 0.0, 0.21).hear(11, 0.0)
    assert buffer.jitter_s == approx(0.21)
    assert buffer.hear(1, 0.0).jitter_s == 0
    assert buffer.hear(3, 0.0, 0.19).hear(38, 0.0).jitter_s == 0


@pytest.mark.parametrize(
    ("lags_s", "is_queue"),
    [([0.1] * 5, True), ([0.1] * 4, False), ([0.1] * 5 + [0.0], False), ([0.014] * 5, False)],
)
def test_a_delay_that_held_up_every_packet_is_forgotten_as_soon_as_it_has_gone(lags_s, is_queue):
    buffer = Buffer().hear(4, *lags_s).hear(2, 0.0)
    assert buffer.jitter_s == approx(lags_s[0])
    assert buffer.hear(1, 0.0).jitter_s == approx(0 if is_queue else lags_s[0])


def test_forgetting_a_queue_keeps_what_came_after_it_for_the_usual_time():
    buffer = Buffer().hear(4, *[0.1] * 5).hear(1, -0.05).hear(39, 0.0)
    assert buffer.quickest_s == BASE_S - 0.05
    assert buffer.hear(1, 0.0).quickest_s == BASE_S


def test_a_longer_delay_is_taken_at_once():
    buffer = Buffer()
    before_s = buffer.play_s(0.0)
    buffer.hear(1, 0.4).advance(0.0)
    assert buffer.play_s(0.0) == approx(before_s + 0.4 + 0.05)


def with_excess(excess_s):
    """A buffer at 10 s, whose delay is this much longer than it needs."""
    buffer = Buffer()
    buffer.advance(10.0)
    before_s = buffer.play_s(0.0)
    return buffer.hear(41, -excess_s), before_s


@pytest.mark.parametrize(
    ("excess_s", "elapsed_s", "gained_s"),
    [(0.6, 0.03, 0.06), (0.6, 5, 0.6), (0.6, -1, 0), (0.003, 0.05, 0.0015), (1.1, 0, 1.1)],
)
def test_a_shorter_delay_is_reached_by_playing_faster_unless_it_is_a_second_shorter(
    excess_s, elapsed_s, gained_s
):
    buffer, before_s = with_excess(excess_s)
    buffer.advance(10 + elapsed_s)
    assert before_s - buffer.play_s(0.0) == approx(gained_s)


@pytest.mark.parametrize(
    ("gof_s", "decodes_s", "allowance_s"),
    [
        (0.5, [0.2], 2.2 * 0.2),
        (0.5, [0.1, 0.1, 0.4], 1.3 * 0.4),
        (0.5, [0.001], 0.25 - 0.02),
        (0.04, [0.001], 0.01),
        (0.5, [9.0], 1.0),
        (0.04, [9.0], 0.25),
    ],
)
def test_the_time_allowed_for_decoding_follows_what_it_takes_within_bounds(
    gof_s, decodes_s, allowance_s
):
    buffer = Buffer(gof_s)
    for decode_s in decodes_s:
        buffer.observe_decoding(decode_s)
    assert buffer.allowance_s(gof_s) == approx(allowance_s)


@pytest.mark.parametrize(("gof_s", "gofs"), [(0.5, 10), (4.0, 4)])
@pytest.mark.parametrize("is_forgotten", [False, True])
def test_a_slow_decode_is_remembered_for_five_seconds_and_four_gofs(gof_s, gofs, is_forgotten):
    buffer = Buffer(gof_s)
    for decode_s in [0.7] + [0.0] * (gofs - 1 + is_forgotten):
        buffer.observe_decoding(decode_s)
    assert (buffer.allowance_s(gof_s) < 0.9) == is_forgotten


@pytest.mark.parametrize("by_s", [20.0, 200.0])
def test_finishing_only_brings_frames_forward_and_then_ignores_packets(by_s):
    buffer = Buffer()
    before_s = buffer.play_s(3.0)
    buffer.finish_by(3.0, by_s)
    buffer.hear(5, 1.0).advance(1.0)
    assert buffer.play_s(3.0) == min(by_s, before_s)
