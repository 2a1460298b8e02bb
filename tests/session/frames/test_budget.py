import math
from types import SimpleNamespace

import pytest
from pytest import approx

from mdstream.options import LossRange, Protection
from mdstream.session.frames.budget import FrameBudget
from mdstream.session.paths.link import Forecast

FRAME_S = 0.04


def budget(rate_bps=8e5, loss=0.0, span_s=0.36, repair_s=0.05, burst_packets=4, **more):
    return FrameBudget(rate_bps, loss, burst_packets, FRAME_S, span_s, repair_s, **more)


def from_forecast(planned=LossRange(0.1, 0.4, 6), closing_s=0.4, is_blocked=False, **link):  # noqa: B008
    times = {"backlog_s": 0.05, "encode_s": 0.008, "delay_s": 0.45, "frame_s": FRAME_S, "pace": 0.5}
    forecast = Forecast(**{"rate_bps": 8e5, "ceiling_bps": 1e6, "loss": 0.0} | link)
    latency = SimpleNamespace(closing_s=closing_s, is_early=False, **times)
    return FrameBudget.of(forecast, latency, Protection(planned, packet_size=900), is_blocked)


@pytest.mark.parametrize(("loss", "waiting_s"), [(0, 0.01), (0.25, 0.012)])
def test_two_way_it_is_for_the_measured_link_and_the_time_that_is_left(loss, waiting_s):
    link = {"repair_s": 0.05, "best_lateness_s": 0.04, "burst_packets": 3, "is_congested": True}
    subject = from_forecast(loss=loss, **link)
    expected = (8e5, loss, 3, 0.02, 0.3, 0.05 + waiting_s, 900, True, 1, 0)
    assert tuple(vars(subject).values())[:10] == approx(expected)
    assert subject.last_chance_s == approx(0.056 + waiting_s)
    assert from_forecast(is_blocked=True).rate_bps == 0


@pytest.mark.parametrize(
    ("planned", "heard", "expected"),
    [
        (LossRange(0.1, 0.4, 6), 0, (0.4, 6, 0.25)),
        (LossRange(0.1, 0.4, 6), 0.2, (0.4, 6, 0.5)),
        (LossRange(0.1, 0.4, 6), 0.5, (0.5, 6, 1)),
        (LossRange(0, 0), 0, (0, 4, 0)),
        (None, 0.2, (0.2, 1, 1)),
    ],
)
def test_one_way_it_is_for_the_worse_of_the_planned_and_the_reported_loss(planned, heard, expected):
    subject = from_forecast(planned, loss=heard)
    assert (subject.loss, subject.burst_packets, subject.likelihood) == approx(expected)


@pytest.mark.parametrize(
    ("repair_s", "counted", "heard", "loss"),
    [(0.34, 25, 0.2, 0.3), (0.34, 60, 0.2, 0.2), (0.34, 0, 0.5, 0.5), (0.32, 0, 0.2, 0.2)],
)
def test_with_no_time_to_resend_it_starts_from_the_planned_loss(repair_s, counted, heard, loss):
    assert from_forecast(loss=heard, repair_s=repair_s, packets_counted=counted).loss == approx(
        loss
    )


@pytest.mark.parametrize(("span_s", "burst_s"), [(0.09, 0), (0.05, 0.03), (-1, 0.04)])
def test_an_ample_path_takes_a_burst_where_the_span_is_under_two_frames(span_s, burst_s):
    subject = from_forecast(closing_s=span_s + 0.06, may_burst=True)
    assert (subject.span_s, subject.burst_s) == approx((max(span_s, 0.002), burst_s))
    assert from_forecast(closing_s=span_s + 0.06).burst_s == 0


@pytest.mark.parametrize(
    ("rate_bps", "loss", "span_s", "repair_s", "size"),
    [
        (1e5, 0, 0.37, 0.05, 900),
        (1e5, 0.02, 0.35, 0.05, 850),
        (4e5, 0.021, 0.36, 0.05, 750),
        (4e5, 0.01, 0.36, 9, 750),
        (1e6, 0.3, 0.03, 0.05, 750),
        (1e5, 0.3, 0.36, 0.05, 600),
        (1e5, 0.3, 0.36, math.inf, 300),
        (1e6, 0.3, 0.35, math.inf, 500),
        (1.6e6, 0.3, 0.37, math.inf, 750),
        (1e6, 0, 0.35, math.inf, 1200),
    ],
)
def test_packets_are_smaller_where_loss_must_be_mended_quickly(
    rate_bps, loss, span_s, repair_s, size
):
    assert budget(rate_bps, loss, span_s, repair_s).packet_bytes == size


@pytest.mark.parametrize(
    ("loss", "resends", "needs_parity"),
    [
        (0.003, 0.8, False),
        (0.0031, 0.8, True),
        (0.0031, -1, True),
        (0.1, 2.33, False),
        (0.1, 2.31, True),
    ],
)
def test_parity_is_needed_if_resends_would_leave_over_three_in_a_thousand(
    loss, resends, needs_parity
):
    subject = budget(loss=loss, span_s=FRAME_S / 2 + resends * 0.015, repair_s=0.015)
    assert subject.needs_parity == needs_parity
    assert needs_parity or subject.useful_share == 1 - loss


@pytest.mark.parametrize(
    ("loss", "burst_packets", "likelihood", "share"),
    [
        (0.203, 3.6, 1, 0.797 / 1.37),
        (0.2, 64, 1, 0.8 / 2),
        (0.2, 64, 0.2, 0.8 / 1.56),
        (0.9, 64, 0, 0.3 / 1.45),
    ],
)
def test_one_way_its_margin_covers_how_the_loss_in_one_span_varies(
    loss, burst_packets, likelihood, share
):
    subject = budget(8e5, loss, 0.36, math.inf, burst_packets, likelihood=likelihood)
    assert subject.span_packets == 72 and subject.useful_share == approx(share)
    assert budget(1e3).span_packets == 1


def frames(subject, place, backlog_s=0.0, left_s=9.0):
    """The target and the limit, in frames' shares of the useful rate."""
    share_bytes = subject.rate_bps / 8 * subject.useful_share * FRAME_S
    return approx(
        [each / share_bytes for each in subject.frame_bytes(place, backlog_s, left_s)], abs=1e-3
    )


@pytest.mark.parametrize(("place", "weight"), [(4, 2), (5, 0.6), (6, 0.8), (7, 0.6)])
def test_with_time_to_spare_every_fourth_frame_is_larger(place, weight):
    assert frames(budget(), place, 1.5 * FRAME_S) == [weight, 2 * weight]
    assert frames(budget(is_congested=True), place) == [1, 2]


@pytest.mark.parametrize(
    ("loss", "repair_s", "kept_s"),
    [
        (0, 0.05, 0.05),
        (0, math.inf, 0.12),
        (0.02, 0.05, 0.05),
        (0.1, 0.05, 0.05 * (math.log(0.003, 0.1) - 0.5) + 1.5 * 4 * 0.003),
    ],
)
def test_the_time_to_spare_is_what_the_resends_and_a_long_burst_leave(loss, repair_s, kept_s):
    subject = budget(8e5, loss, kept_s + 1.5 * FRAME_S, repair_s, most_packet_bytes=300)
    assert frames(subject, 0) == [1.5 + 0.2 * 0.8, 2 * 1.66]


@pytest.mark.parametrize(("backlog_s", "size"), [(FRAME_S, 0.8), (2, 0.25)])
def test_each_frame_makes_up_for_a_fifth_of_a_backlog(backlog_s, size):
    assert frames(budget(is_congested=True), 1, backlog_s) == [size, 2 * size]


@pytest.mark.parametrize(
    ("place", "left_s", "burst_s", "sizes"),
    [
        (1, 0.0385, 0, [0.85, 1]),
        (1, 0.0185, 0.02, [0.85, 1]),
        (1, -1, 0, [0.85 * 0.2875, 0.2875]),
        (None, 0.1985, 0, [3, 5]),
        (None, 9, 0, [5, 10]),
    ],
)
def test_a_frame_fits_the_time_that_is_left_and_an_intra_frame_takes_more(
    place, left_s, burst_s, sizes
):
    subject = budget(is_congested=True, most_packet_bytes=300, burst_s=burst_s)
    assert frames(subject, place, 0.0, left_s) == sizes


def test_the_backlog_comes_off_the_time_that_is_left():
    assert frames(budget(most_packet_bytes=300), None, 0.1, 0.2985) == [3, 5]


@pytest.mark.parametrize(
    ("rate_bps", "span_s", "batch_s"),
    [(1.91e6, 0.36, 0.002), (1.92e6, 0.15, 0.005), (1.92e6, 9, 0.008)],
)
def test_only_a_stream_of_200_packets_a_second_has_long_batches(rate_bps, span_s, batch_s):
    assert budget(rate_bps, span_s=span_s, burst_s=0.01).shape(0.4) == approx(
        (0.4, 1200, 0.01, batch_s)
    )


def test_our_own_queue_and_sparse_feedback_leave_less_time_for_resends():
    subject = from_forecast(repair_s=0.05, queue_s=0.03, feedback_interval_s=0.1)
    assert (subject.span_s, subject.repair_s) == approx((0.31, 0.13))


def test_two_way_parity_is_sent_only_where_it_pays():
    assert budget(loss=0.05, repair_s=0.5, burst_packets=1).useful_share < 0.87
    assert budget(loss=0.05, span_s=0.05, repair_s=0.1, burst_packets=9).useful_share == 0.95


@pytest.mark.parametrize(("repair_s", "grace_s"), [(0.05, 0.1), (0.4, 0.29), (2, 0.75)])
def test_late_pieces_are_waited_for_beyond_their_first_resend(repair_s, grace_s):
    assert budget(repair_s=repair_s).grace_s == approx(grace_s)


def test_frames_that_are_shown_early_are_even_and_never_wait():
    assert frames(budget(is_shown_early=True), 4) == [1, 2]
