import math

import pytest
from pytest import approx

from mdstream.session.paths.competition import Competition

STEP_S = 0.125


class Flow:
    """Tells a `Competition` what a packet met, every eighth of a second."""

    def __init__(self, reaction_s=0.0):
        self.subject, self.now_s = Competition(reaction_s), 0.0

    def run(self, seconds=STEP_S, queue_s=0.0, share=1.0, rate_bps=1e6, trip_s=0.05, drain=0.0):
        for step in range(round(seconds / STEP_S)):
            self.now_s += STEP_S
            left_s = queue_s - drain * step * STEP_S
            self.subject.update(self.now_s, left_s, left_s > 0.06, share, rate_bps, trip_s)
        return self.subject

    def beside_tcp(self, queue_s=0.3):
        self.run(1)
        return self.run(1.75, queue_s, rate_bps=4e5)


def test_alone_there_is_no_cap_no_standing_queue_and_no_dip():
    for subject in (Competition(0.0), Flow().run(5), Flow().run(5, share=0.7)):
        assert (subject.cap_bps, subject.standing_s, subject.share) == (math.inf, 0, 1)
        assert not subject.is_on


@pytest.mark.parametrize(
    ("peak_s", "queue_s", "share", "is_cut"),
    [
        (0, 0.021, 0.9, True),
        (0, 0.02, 0.9, False),
        (0, 0.1, 1.0, False),
        (0.2, 0.141, 0.9, True),
        (0.2, 0.139, 0.9, False),
        (0.2, 0.106, 0.5, True),
        (0.2, 0.104, 0.5, False),
    ],
)
def test_loss_near_the_top_of_a_queue_cuts_the_cap_to_seven_tenths(peak_s, queue_s, share, is_cut):
    flow = Flow()
    flow.run(queue_s=peak_s)
    assert flow.run(queue_s=queue_s, share=share).cap_bps == (approx(7e5) if is_cut else math.inf)


@pytest.mark.parametrize(("later_s", "is_cut"), [(3.625, False), (3.75, True)])
def test_the_top_of_the_queue_is_forgotten_after_four_seconds(later_s, is_cut):
    flow = Flow()
    flow.run(queue_s=0.5)
    flow.run(later_s)
    assert (flow.run(queue_s=0.05, share=0.9).cap_bps < math.inf) == is_cut


@pytest.mark.parametrize(("reaction_s", "trip_s"), [(0, 0.55), (0.1, 0.35)])
def test_there_is_one_cut_in_a_round_trip_and_two_reactions(reaction_s, trip_s):
    flow = Flow(reaction_s)
    assert flow.run(0.625, 0.3, 0.99, trip_s=trip_s).cap_bps == approx(7e5, rel=0.05)
    assert flow.run(0.125, 0.3, 0.99, trip_s=trip_s).cap_bps == approx(4.9e5, rel=0.05)


@pytest.mark.parametrize(("trip_s", "counted_s"), [(0.5, 0.5), (0.001, 0.01)])
def test_the_cap_grows_as_renos_rate_would_but_only_for_what_arrives(trip_s, counted_s):
    flow = Flow()
    flow.run(queue_s=0.05, share=0.5)
    growth_bps = 3 * 0.3 / 1.7 * 9600 * STEP_S / counted_s**2
    assert flow.run(trip_s=trip_s).cap_bps == approx(7e5 + growth_bps * 0.625**3)


def test_a_silence_earns_a_second_of_growth_at_most():
    flow = Flow()
    flow.run(queue_s=0.05, share=0.5)
    flow.now_s += 9
    assert flow.run(trip_s=1.0).cap_bps == approx(7e5 + 3 * 0.3 / 1.7 * 9600)


@pytest.mark.parametrize(("rate_bps", "is_lifted"), [(3.6e5, False), (3.5e5, True)])
def test_a_cap_of_twice_the_rate_is_lifted(rate_bps, is_lifted):
    flow = Flow()
    flow.run(queue_s=0.05, share=0.9)
    assert (flow.run(rate_bps=rate_bps).cap_bps == math.inf) == is_lifted


def dips_s(flow, seconds, **met):
    shares = [(flow.run(**met).share, flow.now_s) for _ in range(round(seconds / STEP_S))]
    assert {share for share, _ in shares} <= {1, 0.6}
    return [now_s for share, now_s in shares if share < 1]


def test_loss_on_a_long_path_brings_short_dips_that_look_for_a_hidden_queue_ever_more_seldom():
    found_s = dips_s(Flow(), 130, share=0.9, trip_s=0.11)
    assert found_s == [
        s + step * STEP_S for s in (2.125, 12.625, 63.125, 123.625) for step in range(3)
    ]


@pytest.mark.parametrize(
    "met",
    [
        {"share": 1.0, "trip_s": 0.3},
        {"share": 0.9, "trip_s": 0.11, "queue_s": 0.015},
        {"share": 0.9, "trip_s": 0.3, "queue_s": 0.07},
    ],
)
def test_there_is_no_dip_without_loss_or_room_for_a_queue_or_with_one_in_sight(met):
    assert dips_s(Flow(), 5, **met) == []


def test_a_queue_that_half_the_rate_does_not_shorten_is_anothers_and_we_take_half_of_our_rate():
    subject = Flow().beside_tcp()
    assert (subject.is_on, subject.cap_bps, subject.standing_s) == (True, 5e5, 0.3)


@pytest.mark.parametrize(
    ("reaction_s", "seconds", "met"),
    [
        (0, 1.625, {}),
        (0.25, 2.125, {}),
        (0, 3, {"rate_bps": 5e5}),
        (0, 3, {"queue_s": 2.1}),
        (0, 3, {"queue_s": 1.9, "drain": 0.16}),
        (0, 2, {"queue_s": 0.3, "drain": 0.07}),
    ],
)
def test_a_queue_is_ours_if_it_is_brief_untested_a_stall_or_draining(reaction_s, seconds, met):
    flow = Flow(reaction_s)
    flow.run(1)
    assert not flow.run(seconds, **{"queue_s": 0.3, "rate_bps": 4e5} | met).is_on


@pytest.mark.parametrize(
    ("reaction_s", "seconds", "queue_s", "drain"), [(0.25, 2.25, 0.3, 0), (0, 1.75, 1.9, 0.13)]
)
def test_one_that_lasts_or_drains_too_slowly_is_not(reaction_s, seconds, queue_s, drain):
    flow = Flow(reaction_s)
    flow.run(1)
    assert flow.run(seconds, queue_s, rate_bps=4e5, drain=drain).is_on


def test_an_outage_starts_the_test_again():
    flow = Flow()
    flow.run(1)
    flow.run(1, 0.3, rate_bps=4e5).interrupt()
    assert not flow.run(1.625, 0.3, rate_bps=4e5).is_on and flow.run(0.125, 0.3, rate_bps=4e5).is_on


def test_the_standing_queue_is_the_recent_peak_up_to_two_seconds():
    flow = Flow()
    flow.beside_tcp()
    assert [flow.run(queue_s=each).standing_s for each in (0.1, 0.5, 3)] == [0.3, 0.5, 2]


def test_competing_ends_when_the_queue_has_been_short_for_a_second_and_a_half():
    flow = Flow()
    flow.beside_tcp()
    assert flow.run(1.5, rate_bps=1e5).is_on and flow.subject.cap_bps == 5e5
    assert not flow.run().is_on and flow.subject.standing_s == 0


def test_the_queue_is_tested_again_after_twelve_seconds_and_then_our_whole_rate_is_kept():
    flow = Flow()
    flow.beside_tcp()
    assert flow.run(11.875, 0.3, rate_bps=2e5).is_on
    assert not flow.run(0.125, 0.3, rate_bps=2e5).is_on
    assert flow.run(1.625, 0.3, rate_bps=9e4).is_on and flow.subject.cap_bps == 2e5
