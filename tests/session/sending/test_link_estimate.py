import pytest
from pytest import approx

from mdstream.session.sending.link_estimate import SentHistory
from tests.session.fakes import report

CEILING_BPS = 1e6
AHEAD_S = 500.0
"""The receiver's clock, less the sender's."""


class Exchange:
    """A GOF of twelve packets of 1000 bytes is sent every eighth of a second, and reported."""

    def __init__(self, counted_from=0):
        self.history, self.now_s = SentHistory(CEILING_BPS, 0.125), 0.0
        self._number = self._received = self._bursts = 0
        self._from = counted_from

    def run(self, gofs, delays_s=(0.0,), lost=0):
        """`delays_s` has one for each path that works."""
        for _ in range(gofs):
            self._number += 1
            self._received += 12 - lost
            self._bursts += lost > 0
            sent_s, arrivals = self._number / 8, []
            for index in range(12):
                path = index % len(delays_s)
                self.history.sent(self._number, index, path, 1000, sent_s)
                arrivals.append((self._number, index, AHEAD_S + sent_s + delays_s[path]))
            self.now_s = sent_s + max(delays_s)
            message = report(
                AHEAD_S + sent_s,
                *arrivals[lost:],
                packets=self._from + self._received,
                size_bytes=self._from + 1000 * self._received,
                lost=self._from + 12 * self._number - self._received,
                bursts=self._from + self._bursts,
            )
            self.history.report(message, self.now_s)
        return self.history.estimate(self.now_s)


def history_of(gofs, gof_s=0.5):
    history = SentHistory(CEILING_BPS, gof_s)
    for number in range(gofs):
        history.sent(number, 0, 0, 100, 0.0)
    return history


def test_it_counts_all_that_was_sent():
    history = history_of(100)
    assert (history.packets_sent, history.bytes_sent) == (100, 10_000)


@pytest.mark.parametrize("counted_from", [0, 2**32 - 5])
def test_loss_and_bursts_come_from_running_totals_that_may_wrap(counted_from):
    estimate = Exchange(counted_from).run(9, lost=3)
    assert estimate.loss.loss == approx(3 / 12)
    assert estimate.loss.burst_packets == approx((8 * 3 + 4 * 4) / (8 + 4))
    assert estimate.rate.rate_bps == CEILING_BPS


def test_a_queue_on_any_path_cuts_the_rate_below_what_arrives():
    exchange = Exchange()
    assert exchange.run(8, (0.0, 0.0)).rate.queue_s == 0
    rate = exchange.run(2, (0.1, 0.0)).rate
    assert (rate.queue_s, rate.rate_bps) == approx((0.1, 0.78 * 12 * 8000 * 8))


def test_a_path_that_is_always_slower_is_no_queue():
    assert Exchange().run(8, (0.0, 0.3)).rate.rate_bps == CEILING_BPS


def test_a_path_that_has_been_dead_for_a_second_no_longer_holds_the_rate_down():
    exchange = Exchange()
    exchange.run(2, (0.0, 0.0))
    exchange.run(2, (0.0, 0.125))
    assert exchange.run(8).rate.queue_s == 0.125
    assert exchange.run(1).rate.queue_s == 0


def test_the_round_trip_is_the_quickest_packets_less_the_time_that_the_receiver_held_it():
    history = SentHistory(CEILING_BPS, 0.5)
    history.sent(0, 0, 0, 100, 1.0)
    history.sent(0, 1, 0, 100, 1.1)
    history.report(report(AHEAD_S + 1.3, (0, 0, AHEAD_S + 1.02), (0, 1, AHEAD_S + 1.2)), 1.33)
    assert history.estimate(1.33).round_trip_s == approx(0.02 + 0.03)


def test_a_packet_that_was_overtaken_does_not_take_the_count_of_those_sent_back():
    history = history_of(11)
    for time_s, number, packets in [(1.0, 0, 1), (1.1, 10, 8), (1.2, 5, 9)]:
        history.report(report(time_s, (number, 0, time_s), packets=packets), time_s)
    assert history.estimate(1.2).loss.loss == approx(0.2)


@pytest.mark.parametrize("arrivals", [[], [(0, 1, 0.0)], [(9, 0, 0.0)]])
def test_a_report_of_nothing_that_was_sent_is_ignored(arrivals):
    history = history_of(1)
    history.report(report(1.0, *arrivals), 1.0)
    assert history.estimate(1.0) is None


@pytest.mark.parametrize(("gof_s", "kept"), [(0.5, 40), (10.0, 4)])
def test_packets_are_remembered_for_twenty_seconds_and_four_gofs(gof_s, kept):
    history = history_of(kept + 1, gof_s)
    history.report(report(1.0, (0, 0, 1.0)), 1.0)
    assert history.estimate(1.0) is None
    history.report(report(1.0, (1, 0, 1.0)), 1.0)
    assert history.estimate(1.0)


@pytest.mark.parametrize(("gof_s", "silence_s"), [(0.5, 2), (5.0, 5)])
def test_the_estimate_lapses_after_two_seconds_or_one_gof_without_reports(gof_s, silence_s):
    history = history_of(1, gof_s)
    history.report(report(1.0, (0, 0, 1.0)), 1.0)
    assert history.estimate(1 + silence_s)
    assert history.estimate(1.01 + silence_s) is None


@pytest.mark.parametrize(("time_s", "reporter"), [(9.0, 2), (5.0, 1), (4.0, 1)])
def test_other_receivers_and_old_reports_are_ignored_until_the_first_falls_silent(time_s, reporter):
    history = history_of(1)
    first, other = report(5.0, (0, 0, 1.0)), report(time_s, (0, 0, 2.0), reporter=reporter)
    history.report(first, 1.0)
    history.report(other, 2.9)
    assert history.estimate(2.9).latest is first
    history.report(other, 3.1)
    assert history.estimate(3.1).latest is other
