import pytest
from pytest import approx

from mdstream.session.paths.way_back import WayBack


class Returning:
    """Acknowledgements cross a way back that takes `pace_s` over each."""

    def __init__(self):
        self.subject, self.sent_s, self.heard_s = WayBack(), 0.0, 0.0

    def run(self, count, every_s=0.01, pace_s=0.0, delay_s=0.02, obeys=False):
        for _ in range(count):
            self.sent_s += max(every_s, self.subject.interval_s * obeys)
            self.heard_s = max(self.heard_s, self.sent_s + delay_s) + pace_s
            self.subject.heard(self.sent_s + 77, self.heard_s)
        return self.subject


def test_a_way_back_that_keeps_up_is_asked_for_nothing():
    subject = Returning().run(200, pace_s=0.009)
    assert (subject.interval_s, subject.is_crowded) == (0, False)


@pytest.mark.parametrize("late_count", [1, 50])
def test_one_that_pauses_or_grows_longer_is_asked_for_little(late_count):
    way = Returning()
    way.run(20)
    way.run(late_count, delay_s=0.2, obeys=True)
    assert way.run(50, obeys=True).interval_s < 0.017


def test_a_thin_one_is_asked_for_sparser_ones_until_they_come():
    way = Returning()
    assert way.run(5, pace_s=0.02).interval_s == 0
    subject = way.run(1, pace_s=0.02)
    assert subject.interval_s == approx((1.6 + 0.05 / 0.3) * 0.02) and subject.is_crowded
    assert not way.run(1, pace_s=0.02, obeys=True).is_crowded


@pytest.mark.parametrize("pace_s", [0.0125, 0.05, 0.2])
def test_the_queue_stays_short_and_the_way_back_is_still_used(pace_s):
    way, queues_s = Returning(), []
    for _ in range(1000):
        way.run(1, pace_s=pace_s, obeys=True)
        queues_s.append(way.heard_s - way.sent_s - 0.02 - pace_s)
    assert max(queues_s[100:]) < 0.04 + 2 * pace_s and way.sent_s < 1000 * 1.8 * pace_s


def test_the_receiver_is_never_asked_to_seem_gone():
    assert Returning().run(9, pace_s=1).interval_s == 0.4
