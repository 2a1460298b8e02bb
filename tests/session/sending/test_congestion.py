from dataclasses import dataclass

import pytest
from pytest import approx

from mdstream.session.sending.congestion import PathDelay, Progress, RateControl

CEILING_BPS = 1e6
HEADROOM = 0.88


@dataclass
class Path:
    queue_s: float = 0.0
    rebased: bool = False

    def rebase(self):
        self.rebased = True


class Flow:
    """Scripted reports, with a clear path beside the one that may have a queue."""

    def __init__(self):
        self.control, self.path = RateControl(CEILING_BPS), Path()
        self.now_s, self._progress = 0.0, Progress(0.0, 50.0, 0, 0)
        self.run(0.25)

    def run(self, seconds, queue_s=0.0, bps=800_000, loss=0.0, stretch=1.0, step_s=0.125):
        """What is sent at `bps` takes `stretch` times as long to arrive. Gives the new rate."""
        self.path.queue_s, size = queue_s, bps / 8 * step_s
        for _ in range(round(seconds / step_s)):
            self.now_s += step_s
            steps = (step_s, stretch * step_s, size, size * (1 - loss))
            self._progress = Progress(*map(sum, zip(self._progress, steps, strict=True)))
            self.control.update(self._progress, [Path(), self.path], self.now_s)
        return self.control.rate_bps


def path_with(*delays_s):
    path = PathDelay()
    for delay_s in delays_s:
        path.add(delay_s, 0.0)
    return path


@pytest.mark.parametrize("offset_s", [-1000, 0, 1000])
def test_a_queue_is_the_delay_above_the_least_whatever_the_clocks_say(offset_s):
    assert path_with(offset_s).queue_s == 0
    assert path_with(offset_s + 0.1, offset_s, *[offset_s + 0.2] * 12).queue_s == approx(0.2)


def test_one_quick_packet_among_the_last_twelve_shows_that_there_is_no_queue():
    assert path_with(0.0, *[0.2] * 11).queue_s == 0


def test_what_jitter_can_explain_is_no_queue():
    assert path_with(0.0, *[0.2, 0.25] * 6).queue_s == approx(0.15)
    assert path_with(0.0, *[0.2, 0.5] * 6).queue_s == 0


@pytest.mark.parametrize("rebased", [False, True])
def test_the_least_delay_is_forgotten_after_thirty_seconds(rebased):
    path = path_with(0.0)
    if rebased:
        path.rebase()
    for now_s in range(1, 30):
        path.add(0.2, now_s)
    assert (path.queue_s, path.heard_s) == approx((0.2, 29))
    path.add(0.2, 30)
    assert path.queue_s == 0


def test_rebasing_takes_the_present_delay_as_the_paths_own():
    path = path_with(0.0, *[0.2] * 12)
    path.rebase()
    assert path.queue_s == 0
    for _ in range(12):
        path.add(0.3, 1.0)
    assert path.queue_s == approx(0.1)


def test_loss_alone_never_cuts_the_rate():
    assert Flow().run(5, loss=0.6) == CEILING_BPS


@pytest.mark.parametrize("stuck", Progress._fields)
def test_one_report_or_a_stretch_in_which_any_total_stood_still_shows_nothing(stuck):
    control = RateControl(CEILING_BPS)
    control.update(Progress(1, 1, 1, 1), [Path(0.5)], 0.0)
    control.update(Progress(2, 2, 2, 2)._replace(**{stuck: 1}), [Path(0.5)], 0.1)
    assert (control.rate_bps, control.queue_s) == (CEILING_BPS, 0)


@pytest.mark.parametrize(
    ("queue_s", "loss", "is_cut"),
    [
        (0.05, 0, False),
        (0.051, 0, True),
        (0.021, 0.09, False),
        (0.021, 0.11, True),
        (0.02, 0.5, False),
    ],
)
def test_a_queue_is_50_ms_or_20_ms_while_packets_are_lost(queue_s, loss, is_cut):
    assert (Flow().run(1, queue_s, loss=loss) < CEILING_BPS) == is_cut


@pytest.mark.parametrize(("queue_s", "share"), [(0.1, 0.78), (0.4, 0.48), (5, 0.25)])
def test_the_rate_is_cut_below_what_arrives_to_drain_the_queue_in_a_second(queue_s, share):
    flow = Flow()
    assert flow.run(0.125, queue_s) == approx(share * 800_000)
    assert flow.control.queue_s == queue_s


@pytest.mark.parametrize(
    ("link", "capacity_bps"),
    [
        ({}, 800_000),
        ({"stretch": 1.05}, 800_000),
        ({"loss": 0.4}, 800_000),
        ({"stretch": 1.25}, 320_000),
        ({"loss": 0.6}, 160_000),
    ],
)
def test_what_arrives_shows_the_capacity_only_while_more_is_sent(link, capacity_bps):
    flow = Flow()
    flow.run(0.125, 0.1)
    assert flow.run(1, 0.1, bps=400_000, **link) == approx(0.78 * capacity_bps)


def test_the_capacity_is_measured_over_the_last_four_tenths_of_a_second():
    flow = Flow()
    flow.run(2, bps=200_000)
    flow.run(0.25)
    assert flow.run(0.125, 0.1) == approx(0.78 * (3 * 800_000 + 200_000) / 4)


def test_with_sparse_reports_the_capacity_is_measured_between_the_last_two():
    flow = Flow()
    flow.run(2, step_s=1)
    assert flow.run(1, 0.1, bps=200_000, step_s=1) == approx(0.78 * 200_000)


def drained(bps=400_000):
    flow = Flow()
    flow.run(1, bps=bps)
    flow.run(0.125, 0.3, bps=bps)
    assert flow.run(0.125) == approx(HEADROOM * bps)
    return flow


def test_the_rate_climbs_slowly_until_past_the_capacity_and_then_quickly_to_the_ceiling():
    flow = drained()
    assert flow.run(6) == approx(HEADROOM * 400_000 * 1.03**6, rel=0.005)
    past_bps = flow.run(0.5)
    assert flow.run(1) == approx(1.22 * past_bps, rel=0.005)
    assert flow.run(5) == CEILING_BPS


def test_a_pause_in_the_reports_earns_only_a_seconds_climb():
    assert drained().run(9, step_s=9) == approx(HEADROOM * 400_000 * 1.03)


@pytest.mark.parametrize(("climbed_s", "is_cut"), [(1, False), (6, True), (20, False)])
def test_a_short_queue_counts_only_while_a_higher_rate_is_on_trial(climbed_s, is_cut):
    flow = drained()
    before_bps = flow.run(climbed_s, bps=400_000)
    assert (flow.run(0.125, 0.03, bps=400_000) < before_bps) == is_cut


@pytest.mark.parametrize(
    ("later_s", "is_route"), [(0.13, False), (0.15, True), (0.27, True), (0.29, False)]
)
def test_a_delay_that_two_seconds_at_a_lower_rate_do_not_change_is_a_longer_route(
    later_s, is_route
):
    flow = Flow()
    flow.run(1, 0.2)
    flow.run(1.125, later_s)
    assert not flow.path.rebased
    flow.run(0.125, later_s)
    assert flow.path.rebased == is_route


def test_a_queue_that_comes_back_is_timed_afresh():
    flow = Flow()
    for queue_s in (0.2, 0.0, 0.2):
        flow.run(1.5, queue_s)
    assert not flow.path.rebased
