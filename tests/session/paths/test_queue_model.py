import pytest
from pytest import approx

from mdstream.session.paths.queue_model import State
from tests.session.paths.modelled import ModelledPath


@pytest.mark.parametrize(
    ("ceiling_bps", "reaction_s", "first_bps"), [(8e6, 0, 3e5), (2e5, 0, 2e5), (8e6, 0.5, 8e6)]
)
def test_only_a_sender_that_reacts_at_once_starts_low(ceiling_bps, reaction_s, first_bps):
    subject = ModelledPath(ceiling_bps, reaction_s).subject
    assert (subject.rate_bps, subject.state) == (first_bps, State.STARTUP)
    assert subject.is_limiting == (first_bps < ceiling_bps)


@pytest.mark.parametrize(("delay_s", "within_s"), [(0.02, 0.8), (0.15, 2.0)])
def test_it_reaches_a_high_ceiling_soon_where_the_link_allows(delay_s, within_s):
    path = ModelledPath(8e6, rate_bps=1e8, delay_s=delay_s).run(within_s)
    assert path.subject.rate_bps == 8e6 and path.states() == {State.STARTUP}
    assert path.run(1).subject.is_ample() and not path.subject.is_limiting


@pytest.mark.parametrize("rate_bps", [3e5, 1e6, 3e6])
@pytest.mark.parametrize("delay_s", [0.005, 0.05, 0.3])
def test_it_fills_a_link_and_holds_a_short_queue(rate_bps, delay_s):
    path = ModelledPath(rate_bps=rate_bps, delay_s=delay_s).run(10)
    assert path.rate(4) == approx(rate_bps, rel=0.06) and path.wait_s(4) < 0.04
    assert path.wait_s(10, max) < 0.25 + delay_s
    assert path.subject.is_limiting and not (path.subject.is_ample() or path.subject.is_full())


def test_it_follows_a_step_down_and_up_within_a_second():
    path = ModelledPath().run(3).run(0.25, rate_bps=3e5)
    assert path.subject.is_full()
    assert path.run(1).rate(0.3) == approx(3e5, rel=0.15) and path.wait_s(0.3) < 0.04
    assert path.run(1, rate_bps=1.2e6).rate(0.2) > 1.05e6


@pytest.mark.parametrize("step_s", [0.012, 0.025, 0.2])
def test_a_longer_route_is_found_by_a_dip_and_then_left_alone(step_s):
    path = ModelledPath().run(3).run(6, delay_s=0.02 + step_s)
    assert State.PROBE_DELAY in path.states(6) and State.COMPETING not in path.states(2)
    assert path.subject.standing_queue_s == approx(step_s, abs=0.009)
    assert path.rate(2) > 9e5 and path.wait_s(2) < 0.04
    assert path.run(6, delay_s=0.02).subject.standing_queue_s < 0.009


def test_a_queue_that_was_there_before_the_first_packet_is_drained():
    assert ModelledPath(queued_s=1.5, rate_bps=4e5).run(14).wait_s() < 0.04


def test_jitter_is_not_taken_for_a_queue():
    assert ModelledPath(jitter_s=0.04, delay_s=0.05).run(10).rate(5) > 7e5


def test_a_link_that_shows_no_rate_is_still_tried_higher():
    path = ModelledPath(jitter_s=0.04, rate_bps=5e5).run(4).run(6, rate_bps=1e8)
    assert State.PROBE_RATE in path.states(6) and path.rate() > 2e6


@pytest.mark.parametrize("loss", [0.05, 0.3, 0.5])
def test_random_loss_does_not_lower_the_rate(loss):
    path = ModelledPath(1e6, rate_bps=1e8, loss=loss).run(12)
    assert path.rate(10) > 9.7e5


@pytest.mark.parametrize("loss", [0, 0.02])
def test_a_policer_is_offered_little_more_than_it_passes_until_it_is_gone(loss):
    path = ModelledPath(2e6, rate_bps=1e8, policer_bps=5e5, loss=loss).run(20)
    assert 4.3e5 < path.rate(17) < 6.5e5 and State.POLICED in path.states(1)
    assert not path.subject.is_ample()
    assert path.run(17, policer_bps=1e9).rate() == 2e6


def test_beside_a_flow_that_lengthens_the_queue_it_follows_loss_until_the_queue_stands_still():
    path = ModelledPath(1e6, rate_bps=1e8).run(2).run(8, others_s=0.04)
    assert State.COMPETING in path.states(1) and path.rate() > 4e5
    assert path.subject.standing_queue_s == approx(0.32 + 0.05, abs=0.03)
    before_bps = path.rate()
    assert path.run(3, loss=0.05).rate(0.3) < 0.6 * before_bps
    assert State.COMPETING not in path.run(12, loss=0, others_s=0).states(2)
    assert path.rate() == 1e6


def test_a_slow_sender_is_never_tried_for_a_policer_and_climbs_gently():
    assert ModelledPath(1e6, 0.5, rate_bps=1e8, loss=0.6).run(8).rate(8) == 1e6
    path = ModelledPath(2e6, 0.5, rate_bps=4e5).run(10).run(1.5, rate_bps=1e8)
    assert path.rate(0.2) < 7e5 and path.run(10).rate(0.2) == 2e6


def test_a_source_that_uses_little_of_the_rate_is_not_tried_for_a_policer():
    path = ModelledPath(2e6, rate_bps=1e8).run(1).run(1, source_bps=5e5).run(10, loss=0.35)
    assert State.POLICED not in path.states()
